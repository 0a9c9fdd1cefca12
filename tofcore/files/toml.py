"""Reading users' TOML files into checked models, with messages that name the key."""

import copy
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tofcore.errors import InputError, suggest
from tofcore.files.reading import check_code_page, read_text

MAX_TOML_BYTES = 4 * 2**20
MAX_KEY_PARTS = 8
"""The parser's time and memory grow with the square of the parts of a dotted key."""
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?+|'[^'\n]*+'?+)"""
_TOKEN = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?|#.*"
    rf"|{_PART}(?P<too_deep>(?:[ \t]*+\.[ \t]*+{_PART}){{{MAX_KEY_PARTS}}})?"
)
Model = TypeVar("Model", bound=BaseModel)
_AS_TYPED = str.maketrans("\u00a0“”„‘’−", ' """\'\'-')


def read_toml(path: Path) -> dict[str, Any]:
    """Return the table in a TOML file, also if a word processor has curled its quotes."""
    text = read_text(path, MAX_TOML_BYTES)
    check_code_page(path, "save it as UTF-8")
    try:
        try:
            return _parse(text, path)
        except tomllib.TOMLDecodeError:
            return _parse(text.translate(_AS_TYPED), path)
    except RecursionError as error:
        raise InputError("not valid TOML: nested too deeply", path) from error
    except InputError:
        raise
    except ValueError as error:
        raise _syntax_error(str(error), text, path) from error


def _parse(text: str, path: Path) -> dict[str, Any]:
    if deep := next((token for token in _TOKEN.finditer(text) if token["too_deep"]), None):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"a key has more than the limit of {MAX_KEY_PARTS} parts", path, line)
    return tomllib.loads(text)


def _syntax_error(message: str, text: str, path: Path) -> InputError:
    if not (place := re.search(r" \(at line (\d+), column \d+\)", message)):
        return InputError(f"not valid TOML: {message:.200}", path)
    line = text.split("\n")[int(place[1]) - 1].strip()
    cause = f"not valid TOML: {message[: place.start()]:.200}, in {line!r:.120}"
    if re.search(r"=\s*[-+]?\d+,\d", line):
        cause += "; numbers take a decimal point and no comma"
    elif re.search(r"=\s*(?!true|false)[A-Za-z]", line):
        cause += "; text needs quotes"
    return InputError(cause, path, int(place[1]))


def validate(model: type[Model], keys: Mapping[str, Any], path: Path | None = None) -> Model:
    """Build a model, or say which key of the file at `path` is wrong and why.

    The model's own keys and choices may be written in any letter case.
    """
    while True:
        try:
            return model.model_validate(keys)
        except ValidationError as error:
            problems = error.errors()
        keys = copy.deepcopy(dict(keys))
        if not sum(_mend_case(model, keys, problem) for problem in problems):
            # A mistyped key also shows up as a missing one; the typo is the cause.
            first = min(problems, key=lambda found: found["type"] != "extra_forbidden")
            raise _complaint(model, first, path)


def _mend_case(model: type[BaseModel], keys: dict[str, Any], problem: Mapping[str, Any]) -> bool:
    """Put a key or a choice in lower case, and say whether that changed anything."""
    try:
        *above, key = problem["loc"]
        table = reduce(getitem, above, keys)
        value = table[key]
    except (LookupError, TypeError, ValueError):
        return False
    if problem["type"] == "literal_error" and isinstance(value, str):
        table[key] = value.lower()
        return value != table[key] and repr(table[key]) in problem["msg"]
    lower = str(key).lower()
    if problem["type"] != "extra_forbidden" or lower in table:
        return False
    if mended := lower in _keys_beside(model, problem["loc"]):
        table[lower] = table.pop(key)
    return mended


def _complaint(model: type[BaseModel], problem: Mapping[str, Any], path: Path | None) -> InputError:
    where = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
    key = str(problem["loc"][-1]) if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        cause = f"unknown key {where!r}: {suggest(key, _keys_beside(model, problem['loc']))}"
    elif problem["type"] == "missing":
        cause = f"the key {where!r} is missing"
    elif problem["type"] == "value_error":
        cause = f"{where}: {problem['ctx']['error']}".removeprefix(": ")
    else:
        cause = f"{where}: {problem['msg'].replace('Input ', '')}, not {problem['input']!r:.80}"
    return InputError(cause, path, _line_of(key, path))


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := typing.get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _line_of(key: str, path: Path | None) -> int | None:
    """Return the line that sets a key, if only one does."""
    if path is None or path.suffix.lower() != ".toml" or not key:
        return None
    sets_key = re.compile(rf"(^|[\s{{,]){re.escape(key)}\s*=", re.IGNORECASE)
    lines = read_text(path, MAX_TOML_BYTES).split("\n")
    found = [number for number, line in enumerate(lines, 1) if sets_key.search(line)]
    return found[0] if len(found) == 1 else None
