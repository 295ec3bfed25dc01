"""A table of buses and a table of lines, in ohms, kW and amperes, as a feeder."""

from collections.abc import Mapping
from pathlib import Path

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Bus, Feeder, Generator, Source
from hostcap.readers.networks.given import Given, is_table
from hostcap.readers.networks.line_table import (
    KV_COLUMN,
    LINES,
    LOAD_COLUMNS,
    branches_of,
    headers,
    load_of,
)
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading, quoted, refusal, some, summarised
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.records import Schema, read_records
from hostcap.readers.tables.table import Table
from hostcap.readers.tables.workbook import sheet_table

_BUS_STEMS, _LINE_STEMS = ("buses", "bus", "nodes"), ("lines", "line", "branches")


_BUSES = Schema(
    texts={
        "name": ("bus", "name", "id", "bus_id", "node"),
        "load_class": ("load_class", "class"),
        "generation_profile": ("generation_profile",),
    },
    numbers={
        "kv": KV_COLUMN,
        "source_voltage_pu": {"source_voltage_pu": 1, "source_pu": 1},
        **LOAD_COLUMNS,
        "generation_mw": headers("generation", kw=1e-3, mw=1),
        "generation_mvar": headers("generation", kvar=1e-3, mvar=1),
        "shunt_mvar": headers("capacitor", kvar=1e-3, mvar=1),
        "min_voltage_pu": headers("min_voltage vmin", pu=1),
        "max_voltage_pu": headers("max_voltage vmax", pu=1),
        "x": dict.fromkeys(("x", "longitude", "lon"), 1),
        "y": dict.fromkeys(("y", "latitude", "lat"), 1),
    },
    required=("name", "kv"),
)


def recognises(given: Given) -> bool:
    if given.path is None:
        return isinstance(given.source, Mapping) and given.source.keys() == {"buses", "lines"}
    files = given.neighbours if given.is_folder else [given.path]
    return any(is_table(file, (*_BUS_STEMS, *_LINE_STEMS)) for file in files) or given.is_workbook


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    both = _BUS_STEMS, _LINE_STEMS
    if isinstance(given.source, Mapping):
        sources = [given.source[stems[0]] for stems in both]
    elif given.is_folder or any(is_table(Path(given.name), stems) for stems in both):
        sources = [_table_path(given, stems) for stems in both]
    else:
        sheets = (sheet_table(given.name, given.data, each, or_only_sheet=False) for each in both)
        return _network(*sheets)
    pairs = zip(sources, both, strict=True)
    return _network(*(open_table(source, stems, reading, ["Ω"]) for source, stems in pairs))


def _table_path(given: Given, stems: tuple[str, ...]) -> Path:
    """The given file if it is this table, or else the one in the folder or beside the file."""
    path = Path(given.name)
    files = [path] if is_table(path, stems) else given.neighbours
    found = [file for file in files if is_table(file, stems)]
    if len(found) != 1:
        has = some(file.name for file in found) or "none"
        flaw = f"needs one table named like {stems[0]}.csv, but has {has}"
        raise refusal(path if given.is_folder else path.parent, flaw)
    return found[0]


def _network(bus_table: Table, line_table: Table) -> Network:
    faults: list[Fault] = []
    bus_records = read_records(bus_table, _BUSES, size_limits.BUSES, faults)
    all_buses_read = not faults
    line_records = read_records(line_table, LINES, size_limits.ELEMENTS, faults)
    buses: dict[str, Bus] = {}
    sources, loads, generators = [], [], []
    for record in bus_records:
        name, numbers = record.texts["name"], record.numbers
        if name in buses:
            faults.append(record.fault(f"bus {quoted(name)} is defined twice"))
        if not 0.01 <= numbers["kv"] <= 1200:
            faults.append(record.fault(f"{numbers['kv']:g} is not a voltage in kV"))
            numbers["kv"] = 1.0
        optional = ("min_voltage_pu", "max_voltage_pu", "shunt_mvar", "x", "y")
        given = {key: numbers[key] for key in optional if key in numbers}
        buses[name] = Bus(name, base_kv=numbers["kv"], **given)
        if numbers.get("source_voltage_pu"):
            sources.append(Source(name, voltage_pu=numbers["source_voltage_pu"]))
        if numbers.get("load_mw") or numbers.get("load_mvar"):
            loads.append(load_of(record, name, faults))
        if numbers.get("generation_mw") or numbers.get("generation_mvar"):
            generators.append(
                Generator(
                    name,
                    active_mw=numbers.get("generation_mw", 0.0),
                    reactive_mvar=numbers.get("generation_mvar", 0.0),
                    profile=record.texts.get("generation_profile", ""),
                )
            )
    if not all_buses_read:
        raise_faults(summarised(faults))
    if not sources:
        flaw = "has no source: give the substation's bus a source_voltage_pu, such as 1.0"
        faults.append(Fault(bus_table.source, flaw))
    branches = branches_of(line_records, buses, faults)
    raise_faults(summarised(faults))
    feeder = Feeder(
        buses=list(buses.values()),
        branches=branches,
        sources=sources,
        loads=loads,
        generators=generators,
    )
    return Network(source=bus_table.source, feeder=feeder, bus_rows=list(buses))
