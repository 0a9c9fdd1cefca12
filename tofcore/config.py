"""Reading users' TOML files into checked models, with messages that name the key."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tofcore.errors import InputError, suggest
from tofcore.text import read_text

MAX_TOML_BYTES = 4 * 2**20
Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the table in a TOML file."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError("not valid TOML: nested too deeply", path) from error
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}", path) from error


def validate(model: type[Model], keys: Mapping[str, Any], path: Path | None = None) -> Model:
    """Build a model, or say which key of the file at `path` is wrong and why."""
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A mistyped key also shows up as a missing one; the typo is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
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
    raise InputError(cause, path, _line_of(key, path))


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
    sets_key = re.compile(rf"(^|[\s{{,]){re.escape(key)}\s*=")
    lines = read_text(path, MAX_TOML_BYTES).split("\n")
    found = [number for number, line in enumerate(lines, 1) if sets_key.search(line)]
    return found[0] if len(found) == 1 else None
