"""How kernels are compiled."""

import contextlib
import sys
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


class _LeanCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which imports half of scipy.

    Cached code needs only numba's runtime. A compilation still sets up all that it needs.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh = lambda: rtsys.initialize(target_context)
        try:
            return super().load_overload(sig, target_context)
        finally:
            del target_context.refresh


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with numba on first use, releasing the GIL, and cache it on disk.

    numba checks only the kernel's own file for changes, so a kernel must call only kernels of
    the same file, or else be a `kernel_of` the others.
    """

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        # Where no folder is writable numba refuses to cache; compiling each time still works.
        # With NUMBA_DISABLE_JIT there is nothing to cache.
        with contextlib.suppress(RuntimeError, AttributeError):
            compiled.enable_caching()
            compiled._cache.__class__ = _LeanCache
        return cast(Function, compiled)

    return compile_lazily


def kernel_of(sources: Iterable[Path], **options: Any) -> Callable[[Function], Function]:
    """Compile kernels that call into these files, and cache them under a checksum of them all."""
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sorted(sources)))

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += f"_{checksum:08x}"
        return kernel(**options)(function)

    return compile_lazily


def kernel_part(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It can make no array, unless `_nrt` is set."""
    inner = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **inner | options)(function))


class _CompileNotice(event.Listener):
    """Says once, in a program that keeps logs, why nothing seems to happen."""

    given = False

    def on_start(self, compilation: event.Event) -> None:
        structlog = sys.modules.get("structlog")
        if not self.given and structlog and structlog.is_configured():
            self.given = True
            structlog.get_logger().info("compiling kernels; later runs find them cached")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
