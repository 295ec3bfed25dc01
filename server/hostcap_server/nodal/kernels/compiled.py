"""Kernels that allocate nothing, so that Numba need not count references to their arrays.

They pass dozens of arrays to each other, and threads would contend for each array's count.
"""

from typing import Any, cast

from hostcap_server.kernels.compiled import Function, kernel


def entry(function: Function) -> Function:
    """A kernel that Python calls."""
    return _with_options(kernel(function))


def inner(function: Function) -> Function:
    """A kernel that only kernels call."""
    return _with_options(kernel(function), no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A small kernel, which becomes part of each kernel that calls it."""
    return _with_options(kernel(function), no_cpython_wrapper=True, forceinline=True)


def _with_options(compiled: Function, **options: bool) -> Function:
    cast(Any, compiled).targetoptions.update(options, _nrt=False, no_cfunc_wrapper=True)
    return compiled
