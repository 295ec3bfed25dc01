"""Compiling kernels with Numba, and keeping the machine code between runs."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs

from hostcap_server.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# Pass np.True_ or np.False_ for a constant: a literal would compile the kernel once for each value.
Flag = bool | np.bool_


_CACHE_ROOT = numba.config.CACHE_DIR  # set by NUMBA_CACHE_DIR


@cache
def _digest_of_sources(package: Path) -> str:
    """Of all that a kernel may use: its own package, those that it is part of, and this one.

    Numba sees an edit only in a kernel's own file, not in the kernels that it calls.
    """
    kernels = Path(__file__).parent
    around = [each for each in package.parents if kernels.parent in each.parents]
    if package.name == kernels.name:  # such a package takes nothing from those round it
        around = []
    sources = sorted({path for each in (package, *around, kernels) for path in each.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function to run without the GIL. Division by zero gives NaN or infinity."""
    # Sums may be reordered to vectorise, but NaN stays meaningful: it marks a failed scenario.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    compiled = numba.njit(**options)(function)
    sources = _digest_of_sources(Path(function.__code__.co_filename).parent)
    root = Path(_CACHE_ROOT or platformdirs.user_cache_path("hostcap"))
    numba.config.CACHE_DIR = str(root / f"kernels-{sources}")
    with contextlib.suppress(RuntimeError):  # no folder can be written, so it runs uncached
        compiled._cache = KernelCache(function, sources)
    return cast(Function, compiled)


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


def load_numba() -> None:
    """Do the imports that the first kernel would, but not SciPy's BLAS, which none of them uses."""
    blas, modules = "scipy.linalg.cython_blas", cast(dict[str, Any], sys.modules)
    modules.setdefault(blas, None)  # Numba then takes it for missing
    try:
        numba.core.registry.cpu_target.target_context.refresh()
    finally:
        if modules[blas] is None:
            del modules[blas]
