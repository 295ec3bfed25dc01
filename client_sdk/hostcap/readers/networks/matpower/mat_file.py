"""The fields of a case that was saved as a MAT-file."""

import io
import struct
import warnings
import zlib

import numpy as np

from hostcap import size_limits
from hostcap.readers.files import too_large
from hostcap.readers.networks.matpower.matlab import Variable
from hostcap.readers.reading import library_errors, optional_library, refusal

_HEADER_BYTES = 128
_COMPRESSED = 15


def load_case(source: str, data: bytes) -> dict[str, Variable]:
    if data.startswith(b"MATLAB 7.3"):
        raise refusal(source, "is a version 7.3 MAT-file; save it with the option -v7")
    scipy_io = optional_library("scipy.io", "mat", source)
    with library_errors(source, "is a damaged MAT-file"), warnings.catch_warnings(action="error"):
        _check_size(source, data)
        content = scipy_io.loadmat(io.BytesIO(data))
        cases = [
            value
            for value in content.values()
            if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ())
        ]
        if len(cases) > 1 or any(case.size != 1 for case in cases):
            raise refusal(source, "holds several cases; save one")
        for case in cases:
            content = {name: case[name].item() for name in case.dtype.names or ()}
    return {name: _variable(value) for name, value in content.items()}


def _variable(value: object) -> Variable:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 2:
        return Variable(value.astype(np.float64))
    return Variable(None)


def _check_size(source: str, data: bytes) -> None:
    layout = "<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II"
    position, left = _HEADER_BYTES, size_limits.CASE_BYTES
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(layout, data, position)
        position += 8 + length
        if kind == _COMPRESSED:
            left -= len(zlib.decompressobj().decompress(data[position - length : position], left))
            if left <= 0:
                raise too_large(source, size_limits.CASE_BYTES)
