"""Libraries that only some users install."""

from importlib import import_module
from typing import Any

from tofcore.errors import InputError


def import_extra(module: str, extra: str, needed_for: str) -> Any:
    """Import a module, or say which extra of this package brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for} needs {error.name or module}, which is not installed: "
            f"pip install 'cosima-quicklook[{extra}]'"
        ) from error
