"""Compiling the nodal kernels, which allocate nothing and call each other many levels deep.

Numba would count references to each of their dozens of arrays, and threads would contend for the
counts. It would also optimise and assemble a kernel again at every level that calls it.
This extends classes that are internal to Numba, which is why its version is bounded.
"""

from typing import Any, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from hostcap_server.kernels.compiled import Function, kernel

_UNCOUNTED = {"_nrt": False, "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """A kernel that Python calls."""
    compiled = kernel(function)
    cast(Any, compiled).targetoptions.update(_UNCOUNTED)
    return compiled


def inner(function: Function, *, forceinline: bool = False) -> Function:
    """A kernel that only kernels call. It becomes machine code as a part of an entry."""
    options = _UNCOUNTED | {"no_cpython_wrapper": True, "forceinline": forceinline}
    compiler = numba.njit(
        pipeline_class=_ToLink, error_model="numpy", fastmath={"contract", "nsz"}, **options
    )
    return cast(Function, compiler(function))


def inlined(function: Function) -> Function:
    """A small inner kernel, which is copied into each one that calls it."""
    return inner(function, forceinline=True)


class _ToLink(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Unassembled(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Numba knows a kernel by a built-in function, and nothing calls this one.
        handle = object().__sizeof__
        context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


class _Unassembled(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
