"""The compiled part of fitting: shapes, the likelihood, its maximum, and the choice of a model.

Loops are written out, and wrappers inlined, because array expressions and each level of calls
add seconds to the first compilation.
"""

from pathlib import Path
from typing import cast

import numba

from tofcore import line_shape
from tofcore.jit import Function, kernel_of

_FAST = {"reassoc", "contract", "arcp"}
_PART = {
    "error_model": "numpy",
    "fastmath": _FAST,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_FOLDER = Path(__file__).parent
_SOURCES = (*_FOLDER.glob("*.py"), _FOLDER.parent / "lines.py", Path(line_shape.__file__))
_ENTRY = kernel_of(_SOURCES, fastmath=_FAST, no_cfunc_wrapper=True)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and that may call parts from any file of this folder."""
    return _ENTRY(function)


def part(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no array."""
    return cast(Function, numba.njit(**_PART, _nrt=False)(function))


def allocating_part(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes or returns arrays."""
    return cast(Function, numba.njit(**_PART, _nrt=True)(function))


def inlined_part(function: Function) -> Function:
    """Let the one kernel that calls a function compile it as part of itself."""
    return cast(Function, numba.njit(inline="always")(function))
