"""Libraries that only some users install."""

from importlib import import_module
from typing import Any

from tofcore.errors import InputError


def import_extra(module: str, extra: str, needed_for: str) -> Any:
    """Import a module, or say which extra of this package brings it, or why it fails to load."""
    try:
        return import_module(module)
    except Exception as error:  # a library that does not fit its neighbours may raise anything
        package = f"'cosima-quicklook[{extra}]'"
        if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
            cause = f"{error.name}, which is not installed: pip install {package}"
        else:
            cause = (
                f"{module}, which is installed but fails to load ({type(error).__name__}: "
                f"{error!s:.300}); its version may not fit: pip install --upgrade {package}"
            )
        raise InputError(f"{needed_for} needs {cause}") from error
