"""Messages are written with the command line's flags. From Python, they name keywords instead."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAG = re.compile(
    r"(?<![^\s(])(?<!install )--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)"
    r"(?: (?!or\b|and\b)(?P<value>[\w\[][\w,/:%\[\]+-]*(?<![,:])))?"
)
_BEFORE_AN_EXAMPLE = re.compile(r"\b(as in|pass|try|use|add|with|or) $")
_SWITCHES = {
    f"no-{name}": f"{name.replace('-', '_')}=False"
    for name in ("recalibrate", "time-corrections", "detector-corrections")
} | {name: f"{name}=True" for name in ("recalibrate", "force", "simulate")}
_in_a_command: ContextVar[bool] = ContextVar("in_a_command", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """In the block, messages stay as the command line needs them."""
    token = _in_a_command.set(True)
    try:
        yield
    finally:
        _in_a_command.reset(token)


def worded(message: str) -> str:
    """Return a message for whoever is calling.

    >>> worded("--bin-ns gives it; if they are counts, pass --values counts or --force")
    "bin_ns= gives it; if they are counts, pass values='counts' or force=True"
    """

    def keyword(found: re.Match[str]) -> str:
        name, value = found["name"], found["value"]
        is_example = _BEFORE_AN_EXAMPLE.search(message[: found.start()][-10:])
        if value and is_example and name not in _SWITCHES:
            return f"{name.replace('-', '_')}={value!r}"
        return _SWITCHES.get(name, name.replace("-", "_") + "=") + (f" {value}" if value else "")

    return message if _in_a_command.get() else _FLAG.sub(keyword, message)


@contextmanager
def _worded_errors() -> Iterator[None]:
    from tofcore import InputError

    try:
        yield
    except InputError as error:
        error.args = (worded(str(error)),)
        raise


def naming_keywords(function: Function) -> Function:
    """Word the errors of a function, or of a generator, for whoever is calling."""
    if not inspect.isgeneratorfunction(function):
        return _worded_errors()(function)

    @functools.wraps(function)
    def generator(*arguments: Any, **keywords: Any) -> Iterator[Any]:
        with _worded_errors():
            yield from function(*arguments, **keywords)

    return cast(Function, generator)
