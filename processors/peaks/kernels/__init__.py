"""The compiled part of fitting: shapes, the likelihood, its maximum, and the choice of a model.

Loops are written out, and wrappers inlined, because array expressions and each level of calls
add seconds to the first compilation.
"""

from pathlib import Path
from typing import cast

import numba

from tofcore import line_shape
from tofcore.jit import Function, kernel_of, kernel_part

_FAST = {"reassoc", "contract", "arcp"}
_FOLDER = Path(__file__).parent
_SOURCES = (*_FOLDER.glob("*.py"), _FOLDER.parent / "lines.py", Path(line_shape.__file__))
_ENTRY = kernel_of(_SOURCES, fastmath=_FAST, no_cfunc_wrapper=True)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and that may call parts from any file of this folder."""
    return _ENTRY(function)


def part(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no array."""
    return kernel_part(function, fastmath=_FAST)


def allocating_part(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes or returns arrays."""
    return kernel_part(function, fastmath=_FAST, _nrt=True)


def inlined_part(function: Function) -> Function:
    """Let the one kernel that calls a function compile it as part of itself."""
    return cast(Function, numba.njit(inline="always")(function))
