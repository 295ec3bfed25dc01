"""A table of buses and a table of lines, in ohms, kW and amperes, as a feeder."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.readers.names import Names
from hostcap.readers.networks.given import Given
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.ratings import rated, rating_mva
from hostcap.readers.reading import Reading, quoted, refusal, some
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.records import Record, Schema, read_records
from hostcap.readers.tables.table import Table
from hostcap.readers.tables.workbook import sheet_table

_BUS_STEMS, _LINE_STEMS = ("buses", "bus", "nodes"), ("lines", "line", "branches")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet")


def _headers(stems: str, **units: float) -> dict[str, float]:
    return {f"{stem}_{unit}": factor for stem in stems.split() for unit, factor in units.items()}


_BUSES = Schema(
    texts={
        "name": ("bus", "name", "id", "bus_id", "node"),
        "load_class": ("load_class", "class"),
        "generation_profile": ("generation_profile",),
    },
    numbers={
        "kv": {"kv": 1} | _headers("base voltage nominal vn", kv=1, v=1e-3),
        "source_voltage_pu": {"source_voltage_pu": 1, "source_pu": 1},
        "load_mw": _headers("load p", kw=1e-3, mw=1) | {"kw": 1e-3},
        "load_mvar": _headers("load q", kvar=1e-3, mvar=1) | {"kvar": 1e-3},
        "power_factor": {"power_factor": 1, "pf": 1},
        "generation_mw": _headers("generation", kw=1e-3, mw=1),
        "generation_mvar": _headers("generation", kvar=1e-3, mvar=1),
        "shunt_mvar": _headers("capacitor", kvar=1e-3, mvar=1),
        "min_voltage_pu": _headers("min_voltage vmin", pu=1),
        "max_voltage_pu": _headers("max_voltage vmax", pu=1),
        "x": dict.fromkeys(("x", "longitude", "lon"), 1),
        "y": dict.fromkeys(("y", "latitude", "lat"), 1),
    },
    required=("name", "kv"),
)
_LINES = Schema(
    texts={
        "name": ("name", "line", "id", "line_id"),
        "from_bus": ("from_bus", "from"),
        "to_bus": ("to_bus", "to"),
        "status": ("status", "closed", "in_service"),
    },
    numbers={
        "r": _headers("r resistance", ohm=1, ohms=1),
        "x": _headers("x reactance", ohm=1, ohms=1),
        "r_per_km": _headers("r resistance", ohm_per_km=1, ohms_per_km=1),
        "x_per_km": _headers("x reactance", ohm_per_km=1, ohms_per_km=1),
        "length_km": _headers("length", km=1, m=1e-3),
        "charging_s": _headers("b charging", us=1e-6, μs=1e-6),
        "rating_ka": _headers("rating ampacity max_i", a=1e-3, amps=1e-3, ka=1),
        "rating_mva": _headers("rating", kva=1e-3, mva=1),
    },
    required=("from_bus", "to_bus"),
    never_blank=("status",),
)
_IS_OPEN = dict.fromkeys(("closed", "1", "true", "yes"), False)
_IS_OPEN |= dict.fromkeys(("open", "0", "false", "no"), True)


def recognises(given: Given) -> bool:
    if given.path is None:
        return isinstance(given.source, Mapping) and given.source.keys() == {"buses", "lines"}
    files = given.neighbours if given.is_folder else [given.path]
    return (
        any(_is_table(file, (*_BUS_STEMS, *_LINE_STEMS)) for file in files)
        or given.has_suffix(".csv", ".tsv")
        or given.data.startswith(b"PK\x03\x04")
    )


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    both = _BUS_STEMS, _LINE_STEMS
    if isinstance(given.source, Mapping):
        sources = [given.source[stems[0]] for stems in both]
    elif given.is_folder or any(_is_table(Path(given.name), stems) for stems in both):
        sources = [_table_path(given, stems) for stems in both]
    elif given.data.startswith(b"PK\x03\x04"):
        sheets = (sheet_table(given.name, given.data, each, or_only_sheet=False) for each in both)
        return _network(*sheets)
    else:
        raise refusal(given.name, "a network's tables must be named like buses.csv and lines.csv")
    pairs = zip(sources, both, strict=True)
    return _network(*(open_table(source, stems, reading, ["Ω"]) for source, stems in pairs))


def _is_table(path: Path, stems: tuple[str, ...]) -> bool:
    return path.name.lower().split(".")[0] in stems and path.suffix.lower() in _TABLE_SUFFIXES


def _table_path(given: Given, stems: tuple[str, ...]) -> Path:
    """The given file if it is this table, or else the one in the folder or beside the file."""
    path = Path(given.name)
    files = [path] if _is_table(path, stems) else given.neighbours
    found = [file for file in files if _is_table(file, stems)]
    if len(found) != 1:
        has = some(file.name for file in found) or "none"
        flaw = f"needs one table named like {stems[0]}.csv, but has {has}"
        raise refusal(path if given.is_folder else path.parent, flaw)
    return found[0]


def _network(bus_table: Table, line_table: Table) -> Network:
    faults: list[Fault] = []
    bus_records = read_records(bus_table, _BUSES, size_limits.BUSES, faults)
    all_buses_read = not faults
    line_records = read_records(line_table, _LINES, size_limits.ELEMENTS, faults)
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
            loads.append(_load(record, faults))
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
        raise_faults(faults)
    if not sources:
        flaw = "has no source: give the substation's bus a source_voltage_pu, such as 1.0"
        faults.append(Fault(bus_table.source, flaw))
    branches = _branches(line_records, buses, faults)
    raise_faults(faults)
    feeder = Feeder(
        buses=list(buses.values()),
        branches=branches,
        sources=sources,
        loads=loads,
        generators=generators,
    )
    return Network(source=bus_table.source, feeder=feeder, bus_rows=list(buses))


def _load(record: Record, faults: list[Fault]) -> Load:
    active, reactive = record.numbers.get("load_mw", 0.0), record.numbers.get("load_mvar")
    factor = record.numbers.get("power_factor")
    if (reactive is None) == (factor is None):
        faults.append(
            record.fault("a load needs either load_kvar (which may be 0) or power_factor")
        )
    elif factor is not None and not 0.01 <= factor <= 1:
        faults.append(record.fault(f"power_factor must be above 0 and at most 1, not {factor:g}"))
    elif factor is not None:
        reactive = active * math.tan(math.acos(factor))
    profile = record.texts.get("load_class", "")
    return Load(
        record.texts["name"], active_mw=active, reactive_mvar=reactive or 0.0, profile=profile
    )


def _branches(records: list[Record], buses: dict[str, Bus], faults: list[Fault]) -> list[Branch]:
    names = Names(buses)
    seen: Counter[str] = Counter()
    branches = []
    for record in records:
        written = record.texts["from_bus"], record.texts["to_bus"]
        start, end = map(names.find, written)
        if start is None or end is None:
            unknown = quoted(written[start is not None])
            faults.append(record.fault(f"the bus table has no bus {unknown}"))
            continue
        kv, numbers = buses[start].base_kv, record.numbers
        if not math.isclose(kv, buses[end].base_kv):
            flaw = (
                f"the line joins {kv:g} kV and {buses[end].base_kv:g} kV; "
                "a feeder with transformers needs a MATPOWER case or a pandapower net"
            )
            faults.append(record.fault(flaw))
        status = record.texts.get("status", "closed").lower()
        if status not in _IS_OPEN:
            faults.append(record.fault(f"the status {quoted(status)} is not open or closed"))
        name = record.texts.get("name", f"{start}-{end}")
        seen[name] += 1
        branch = Branch(
            name if seen[name] == 1 else f"{name}#{seen[name]}",
            start,
            end,
            resistance_pu=_ohms(record, "r", faults) / kv**2,
            reactance_pu=_ohms(record, "x", faults) / kv**2,
            charging_pu=numbers.get("charging_s", 0.0) * kv**2,
            open=_IS_OPEN.get(status, False),
        )
        branches.append(_with_rating(branch, numbers, kv))
    return branches


def _with_rating(branch: Branch, numbers: Mapping[str, float], kv: float) -> Branch:
    power, current = numbers.get("rating_mva", 0.0), rating_mva(numbers.get("rating_ka", 0.0), kv)
    # A limit on power that is this far below also keeps the current, down to 0.9 p.u.
    if not current or 0 < power <= 0.9 * current:
        return replace(branch, rating_mva=power)
    return rated(branch, min(current, power or current))


def _ohms(record: Record, part: str, faults: list[Fault]) -> float:
    numbers, per_km = record.numbers, f"{part}_per_km"
    if part in numbers and per_km not in numbers:
        return numbers[part]
    if part not in numbers and per_km in numbers and "length_km" in numbers:
        return numbers[per_km] * numbers["length_km"]
    faults.append(
        record.fault(f"a line needs either {part}_ohm, or {part}_ohm_per_km and length_km")
    )
    return 0.0
