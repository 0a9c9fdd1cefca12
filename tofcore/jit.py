"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with numba on first use, releasing the GIL, and cache it on disk.

    numba checks only the kernel's own file for changes, so a kernel must call only kernels of
    the same file.
    """

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        # Where no folder is writable numba refuses to cache; compiling each time still works.
        with contextlib.suppress(RuntimeError):
            compiled.enable_caching()
        return cast(Function, compiled)

    return compile_lazily
