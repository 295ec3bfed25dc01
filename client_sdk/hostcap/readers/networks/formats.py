"""Reading a network of any kind."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Feeder
from hostcap.readers.files import decode, is_folder, read_bytes, too_large
from hostcap.readers.networks.bus_line_tables import tabled_network
from hostcap.readers.networks.matpower.case import matpower_network
from hostcap.readers.networks.matpower.mat_file import load_case
from hostcap.readers.networks.matpower.matlab import run_case
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.pandapower.json_file import load_net
from hostcap.readers.networks.pandapower.net import pandapower_network
from hostcap.readers.networks.pandapower.simbench_grid import is_simbench_code, load_grid
from hostcap.readers.reading import Reading, refusal, some
from hostcap.readers.study.settings import NetworkOptions, setting_problems
from hostcap.readers.tables.opening import as_path, open_table
from hostcap.readers.tables.workbook import sheet_table

NetworkSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_BUSES, _LINES = ("buses", "bus", "nodes"), ("lines", "line", "branches")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet")


def read_network(
    path: NetworkSource,
    *,
    impedance_unit: Literal["pu", "ohm"] | None = None,
    source_voltage_pu: float | None = None,
    min_voltage_pu: float | None = None,
    max_voltage_pu: float | None = None,
    fixed_generators: bool = False,
) -> Feeder:
    """Read a feeder. The options are the study file's keys of the same names.

    `path` is a MATPOWER case (.m or .mat), a pandapower net or its JSON file, a SimBench code, or
    bus and line tables: their folder, their workbook, or {"buses": ..., "lines": ...}.
    """
    options = NetworkOptions(
        impedance_unit, source_voltage_pu, min_voltage_pu, max_voltage_pu, fixed_generators
    )
    reading = Reading()
    with reading.collecting():
        network = open_network(path, options, reading)
    raise_faults(reading.faults)
    return network.feeder


def open_network(source: NetworkSource, options: NetworkOptions, reading: Reading) -> Network:
    """The network. Faults that still leave a feeder to check are left in `reading`."""
    given = {key: value for key, value in vars(options).items() if value is not None}
    raise_faults([Fault("network", flaw) for _, flaw in setting_problems(given)])
    network = _read(source, options, reading)
    feeder = network.feeder
    limits: dict[str, Any] = {
        key: float(given[key]) for key in ("min_voltage_pu", "max_voltage_pu") if key in given
    }
    if limits:
        feeder = replace(feeder, buses=[replace(bus, **limits) for bus in feeder.buses])
    if options.source_voltage_pu is not None:
        voltage_pu = float(options.source_voltage_pu)
        feeder = replace(
            feeder, sources=[replace(s, voltage_pu=voltage_pu) for s in feeder.sources]
        )
    return replace(network, feeder=feeder)


def _read(source: NetworkSource, options: NetworkOptions, reading: Reading) -> Network:
    data = b""
    if isinstance(source, str | os.PathLike) and not is_simbench_code(source):
        path = as_path(source)
        if is_folder(path) or _is_table(path, (*_BUSES, *_LINES)):
            source = _tables_at(path)
        else:
            data = read_bytes(path, size_limits.FILE_BYTES)
            if not data.startswith(b"PK\x03\x04"):
                return _read_file(str(path), data, options, reading)
    name = str(source) if isinstance(source, str | os.PathLike) else "network"
    _check_has_own_units(name, options)
    if data:
        sheets = (sheet_table(name, data, each, or_only_sheet=False) for each in (_BUSES, _LINES))
        return tabled_network(*sheets)
    if isinstance(source, Mapping) and source.keys() == {"buses", "lines"}:
        tables = (open_table(source[roles[0]], roles, reading, ["Ω"]) for roles in (_BUSES, _LINES))
        return tabled_network(*tables)
    net = load_grid(name) if isinstance(source, str | os.PathLike) else source
    if not (isinstance(net, Mapping) and "bus" in net and "ext_grid" in net):
        raise refusal(name, "must be a path, a SimBench code, a pandapower net, or buses and lines")
    return pandapower_network(name, net, reading, fixed_generators=options.fixed_generators)


def _read_file(name: str, data: bytes, options: NetworkOptions, reading: Reading) -> Network:
    if data.startswith(b"\x80") or name.lower().endswith((".p", ".pkl", ".pickle")):
        raise refusal(name, "is a pickle, which could run code; save the net with to_json")
    is_mat_file = data.startswith((b"MATLAB ", b"Octave")) and b"\0" in data
    # Outside its comments a case is ASCII, so the code page is of no concern.
    text = "" if is_mat_file else decode(name, data, Reading())
    if not (is_mat_file or text.strip()):
        raise refusal(name, "is empty")
    if text.lstrip().startswith("{") or name.lower().endswith(".json"):
        _check_has_own_units(name, options)
        net = load_net(name, decode(name, data, reading))
        return pandapower_network(name, net, reading, fixed_generators=options.fixed_generators)
    if len(data) > size_limits.CASE_BYTES:
        raise too_large(name, size_limits.CASE_BYTES)
    if name.lower().endswith((".csv", ".tsv")):
        raise refusal(name, "a network's tables must be named like buses.csv and lines.csv")
    return matpower_network(
        name,
        load_case(name, data) if is_mat_file else run_case(name, text),
        reading,
        impedance_unit=options.impedance_unit,
        fixed_generators=options.fixed_generators,
    )


def _check_has_own_units(name: str, options: NetworkOptions) -> None:
    if options.impedance_unit == "pu":
        raise refusal(name, 'has its impedances in ohms; impedance_unit = "pu" is for MATPOWER')


def _is_table(path: Path, stems: tuple[str, ...]) -> bool:
    return path.name.lower().split(".")[0] in stems and path.suffix.lower() in _TABLE_SUFFIXES


def _tables_at(path: Path) -> dict[str, Path]:
    """The bus and line tables in a folder, or one of them and the other beside it."""
    try:
        folder = path if is_folder(path) else path.parent
        files = sorted(folder.iterdir())
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None
    tables = {}
    for stems in (_BUSES, _LINES):
        found = [path] if _is_table(path, stems) else [f for f in files if _is_table(f, stems)]
        if len(found) != 1:
            has = some(file.name for file in found) or "none"
            raise refusal(folder, f"needs one table named like {stems[0]}.csv, but has {has}")
        tables[stems[0]] = found[0]
    return tables
