"""A table of lines, and of the loads beside them, in ohms, kW and amperes."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from hostcap.errors import Fault
from hostcap.feeder import Branch, Bus, Load
from hostcap.readers.names import Names
from hostcap.readers.networks.ratings import rated, rating_mva
from hostcap.readers.reading import quoted
from hostcap.readers.tables.records import Record, Schema


def headers(stems: str, **units: float) -> dict[str, float]:
    return {f"{stem}_{unit}": factor for stem in stems.split() for unit, factor in units.items()}


KV_COLUMN = {"kv": 1} | headers("base voltage nominal vn", kv=1, v=1e-3)
LOAD_COLUMNS: dict[str, Mapping[str, float]] = {
    "load_mw": headers("load p pl pd active_power", kw=1e-3, mw=1) | {"kw": 1e-3},
    "load_mvar": headers("load q ql qd reactive_power", kvar=1e-3, mvar=1) | {"kvar": 1e-3},
    "power_factor": {"power_factor": 1, "pf": 1},
}
LINES = Schema(
    texts={
        "name": ("name", "line", "id", "line_id"),
        "from_bus": ("from_bus", "from"),
        "to_bus": ("to_bus", "to"),
        "status": ("status", "closed", "in_service"),
    },
    numbers={
        "r": headers("r resistance", ohm=1, ohms=1),
        "x": headers("x reactance", ohm=1, ohms=1),
        "r_per_km": headers("r resistance", ohm_per_km=1, ohms_per_km=1),
        "x_per_km": headers("x reactance", ohm_per_km=1, ohms_per_km=1),
        "length_km": headers("length", km=1, m=1e-3),
        "charging_s": headers("b charging", us=1e-6, μs=1e-6),
        "rating_ka": headers("rating ampacity max_i imax", a=1e-3, amps=1e-3, ka=1),
        "rating_mva": headers("rating", kva=1e-3, mva=1),
    },
    required=("from_bus", "to_bus"),
    never_blank=("status",),
)
_IS_OPEN = dict.fromkeys(("closed", "1", "true", "yes"), False)
_IS_OPEN |= dict.fromkeys(("open", "0", "false", "no"), True)


def load_of(record: Record, bus: str, faults: list[Fault]) -> Load:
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
    return Load(bus, active_mw=active, reactive_mvar=reactive or 0.0, profile=profile)


def branches_of(
    records: list[Record], buses: Mapping[str, Bus], faults: list[Fault]
) -> list[Branch]:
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
