"""MATPOWER's two kinds of file: the MATLAB function and the MAT-file."""

from hostcap import size_limits
from hostcap.readers.files import decode, too_large
from hostcap.readers.networks.given import Given
from hostcap.readers.networks.matpower.case import matpower_network
from hostcap.readers.networks.matpower.mat_file import load_case
from hostcap.readers.networks.matpower.matlab import run_case
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading, refusal


def recognises(given: Given) -> bool:
    return given.has_suffix(".m", ".mat") or _is_mat_file(given) or "baseMVA" in given.text


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    if len(given.data) > size_limits.CASE_BYTES:
        raise too_large(given.name, size_limits.CASE_BYTES)
    if _is_mat_file(given):
        fields = load_case(given.name, given.data)
    # Outside its comments a case is ASCII, so no note on its encoding is wanted.
    elif (text := decode(given.name, given.data, Reading())).strip():
        fields = run_case(given.name, text)
    else:
        raise refusal(given.name, "is empty")
    return matpower_network(
        given.name,
        fields,
        reading,
        impedance_unit=options.impedance_unit,
        fixed_generators=options.fixed_generators,
    )


def _is_mat_file(given: Given) -> bool:
    return given.data.startswith((b"MATLAB ", b"Octave")) and b"\0" in given.data
