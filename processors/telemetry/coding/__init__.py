"""Arithmetic coders for counts, in integers only, so that any machine decodes alike.

Every call starts afresh, and one kernel both writes and reads, which keeps the two from drifting
apart. Each constant and table here is part of the format: stored packets need them as they are.
"""

from pathlib import Path

from tofcore.jit import Function, kernel_of, kernel_part

_ENTRY = kernel_of(Path(__file__).parent.glob("*.py"))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls."""
    return _ENTRY(function)


def part(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no array."""
    return kernel_part(function)
