"""Compiling kernels with Numba, and keeping the machine code between runs."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])
# Pass np.True_ or np.False_ for a constant: a literal would compile the kernel once for each value.
Flag = bool | np.bool_


def _cache_directory() -> Path:
    # Numba sees an edit only in a kernel's own file, not in the kernels that it calls.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return platformdirs.user_cache_path("hostcap") / f"kernels-{digest[:16]}"


def kernel(function: Function) -> Function:
    """Compile a function to run without the GIL. Division by zero gives NaN or infinity."""
    # Sums may be reordered to vectorise, but NaN stays meaningful: it marks a failed scenario.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written
        return cast(Function, numba.njit(**options)(function))


def load_numba() -> None:
    """Do the imports that the first kernel would, but not SciPy's BLAS, which none of them uses."""
    blas, modules = "scipy.linalg.cython_blas", cast(dict[str, Any], sys.modules)
    modules.setdefault(blas, None)  # Numba then takes it for missing
    try:
        numba.core.registry.cpu_target.target_context.refresh()
    finally:
        if modules[blas] is None:
            del modules[blas]


_cache_root = numba.config.CACHE_DIR  # set by NUMBA_CACHE_DIR
numba.config.CACHE_DIR = str(
    Path(_cache_root) / _cache_directory().name if _cache_root else _cache_directory()
)
