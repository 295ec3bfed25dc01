"""Numba's cache of machine code, made so that a fault in it costs time and nothing else.

This extends classes that are internal to Numba, which is why its version is bounded.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):
    """One kernel's cache. `sources` is a digest of all the code that the kernel may call."""

    def __init__(self, function: Callable[..., Any], sources: str) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), sources
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, ValueError) as error:  # ValueError: a damaged index names no valid file
            _warn_once(getattr(error, "strerror", None) or str(error))


class _CheckedFiles(IndexDataCacheFile):
    """An index and its data files. What is damaged counts as missing, and is written anew.

    Numba would run damaged machine code. It would also run the code of another signature, which a
    data file holds if two processes wrote at once or the disk filled after the index was saved.
    So each data file carries its key and a checksum.
    """

    def save(self, key: object, data: object) -> None:
        content = self._dump((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: object) -> object:
        try:
            checksum, content = super().load(key)
            if checksum != hashlib.sha256(content).digest():
                return None
            stamp, saved_key, data = pickle.loads(content)
        except Exception:  # unpickling damaged bytes can raise anything
            return None
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _load_index(self) -> dict[object, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


@cache
def _warn_once(cause: str) -> None:
    logging.getLogger("hostcap").warning(
        "the compiled kernels cannot be saved (%s), so each start compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that has room",
        cause,
    )
