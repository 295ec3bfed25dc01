"""Kernels that become part of their caller."""

from typing import cast

import numba

from hostcap_server.kernels.compiled import Function


def inline(function: Function) -> Function:
    """As `kernel`, for a function that only kernels call, and that makes no array.

    Numba would count the references to each array at each call, which costs more than a step of
    these loops does.
    """
    compile_inline = numba.njit(
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"},
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )
    return cast(Function, compile_inline(function))
