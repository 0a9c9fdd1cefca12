"""Loading users' code that is named as `module:attribute`."""

import importlib
import sys
from pathlib import Path
from typing import Any

from tofcore.errors import InputError


def load_attribute(name: str) -> Any:
    """Import `module:attribute`, looking in the current folder as well as the environment."""
    module_name, _, attribute = name.rpartition(":")
    if not module_name or not attribute:
        raise InputError(f"{name!r} is not of the form module:name")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        folder, module_name = (folder / module_name).parent, Path(module_name).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot import {module_name!r}: {cause}") from error
    if not hasattr(module, attribute):
        raise InputError(f"module {module_name!r} has no {attribute!r}")
    return getattr(module, attribute)
