"""A load table's columns, as multipliers or meter readings, put to the feeder's loads."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hostcap.circuit import Circuit, CircuitLoad
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Load
from hostcap.readers.names import Names, split_unit, units_named
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.parts import with_voltage_laws_of
from hostcap.readers.profiles.dates import HOUR
from hostcap.readers.profiles.profile_table import Profiles
from hostcap.readers.reading import Reading, quoted, some
from hostcap.study import Floats

LOAD_UNITS = ("multiplier", "kW", "MW")
MOST_MULTIPLIER = 10.0
_METERED = re.compile(r"([km]?)(w|var)(h?)")
_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0}
_MULTIPLIERS = {"": 1.0, "pu": 1.0, "multiplier": 1.0, "%": 100.0}
_MISSING_DATA_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)


@dataclass(frozen=True, slots=True)
class _Target:
    """What a column describes: a bus, a class of loads, or all of them."""

    kind: str
    name: str

    def __str__(self) -> str:
        return "the feeder" if self.kind == "all" else f"{self.kind} {self.name}"


# A target's columns, by quantity: "multiplier", "w" (in MW) or "var" (in Mvar).
_Columns = dict[str, Floats]


def load_profiles(
    table: Profiles,
    network: Network,
    classes: Mapping[str, Sequence[str | int]],
    unit: str | None,
    reading: Reading,
    *,
    spare_columns: bool = False,
) -> tuple[list[Load], dict[str, Floats]]:
    """The loads, and the profiles that they follow.

    With `spare_columns`, a table without a header need not be as wide as the bus table is long.
    """
    faults: list[Fault] = []
    loads = _classified(network, classes, faults)
    class_names = {*classes, *(load.profile for load in loads if load.profile)}
    headers = _headers(table, network, spare_columns)
    columns = _columns(table, headers, network, Names(class_names), unit, faults)
    if len(columns) == 1 and not classes:
        ((only, quantities),) = columns.items()
        if only.kind == "unknown" or (only.kind == "bus" and "multiplier" in quantities):
            columns = {_Target("all", only.name): quantities}
    everything = [target for target in columns if target.kind == "all"]

    served: dict[_Target, list[Load]] = {target: [] for target in columns}
    unserved = {}
    for load in loads:
        choices = (_Target("bus", load.bus), _Target("class", load.profile), *everything)
        if target := next((each for each in choices if each in columns), None):
            served[target].append(load)
        else:
            unserved[load.bus] = load.profile
    flaws = [
        f"the column {quoted(target.name)} is an unknown bus or load class"
        for target in columns
        if target.kind == "unknown"
    ]
    flaws += [
        f"bus {bus} has a load but no column" + (f", nor has its class {name}" if name else "")
        for bus, name in unserved.items()
    ]
    raise_faults(faults + [table.body.header_fault(flaw) for flaw in flaws[:100]])

    in_service = {bus.name for bus in network.feeder.buses}
    followed: list[Load] = []
    profiles: dict[str, Floats] = {}
    for target, quantities in columns.items():
        if "multiplier" in quantities:
            name = _free_name(target.name, profiles)
            profiles[name] = quantities["multiplier"]
            followed += [replace(load, profile=name) for load in served[target]]
        elif target.kind != "bus" or target.name in in_service:
            if isinstance(network.feeder, Circuit) and not served[target]:
                flaw = f"{target} has a column, but no load in {network.source} to give its phases"
                raise table.body.header_refusal(flaw)
            followed += _metered(target, quantities, served[target], profiles, table, reading)
    # The order of columns must not change the study.
    position = {bus: at for at, bus in enumerate(network.bus_rows)}
    followed.sort(key=lambda load: position.get(load.bus, -1))
    return followed, profiles or {"unused": np.ones(len(table.order))}


def _classified(
    network: Network, classes: Mapping[str, Sequence[str | int]], faults: list[Fault]
) -> list[Load]:
    class_of: dict[str, str] = {}
    for name, members in classes.items():
        for member in members:
            bus = network.buses.find_bus(str(member))
            if bus is None:
                faults.append(Fault("load_classes", f"{name} has the unknown bus {member!r}"))
            elif class_of.setdefault(bus, name) != name:
                faults.append(Fault("load_classes", f"bus {bus} is in {class_of[bus]} and {name}"))
    loads = network.feeder.loads
    return [replace(load, profile=class_of.get(load.bus, load.profile)) for load in loads]


def _headers(table: Profiles, network: Network, spare_columns: bool) -> list[str]:
    """Without a header, there is one column, or one for each row of the bus table."""
    count, rows = len(table.columns), len(network.bus_rows)
    if table.named:
        return list(table.columns)
    if count == 1:
        return ["all buses"]
    if count != rows and not spare_columns:
        flaw = f"has no header and {count} columns, but the bus table has {rows} rows"
        raise table.body.table.refusal(table.body.after + 1, flaw)
    return list(network.bus_rows[:count])


def _columns(
    table: Profiles,
    headers: list[str],
    network: Network,
    classes: Names,
    stated_unit: str | None,
    faults: list[Fault],
) -> dict[_Target, _Columns]:
    def known(name: str) -> _Target | None:
        if found := classes.find(name):
            return _Target("class", found)
        return _Target("bus", found) if (found := network.buses.find_bus(name)) else None

    columns: dict[_Target, _Columns] = defaultdict(dict)
    flaws: list[str] = []
    by_row: list[tuple[int, str]] = []
    units = set()
    for header, values in zip(headers, table.columns.values(), strict=False):
        name, unit = (header, "") if known(header) else split_unit(header)
        units.add(unit)
        unit = unit or (stated_unit or "").lower()
        if _METERED.fullmatch(unit) and not known(name):
            name = re.sub(r"(?i)^[pq]($|[\s_-]+|(?=\d))|[\s_-]+[pq]$", "", name)
            name = "load" if not name or (name == header and split_unit(header)[1]) else name
        target, column = known(name) or _Target("unknown", name), f"column {quoted(header)}"
        if metered := _METERED.fullmatch(unit):
            quantity, divisor = metered[2], _PER_MEGA[metered[1]]
            if metered[3] and not (table.timeline and table.timeline.step):
                flaws.append(f"{column} is energy, and needs even times to become power")
            elif metered[3] and table.timeline:
                divisor *= table.timeline.step / HOUR
            if values.min() in _MISSING_DATA_CODES:
                flaw = f"{column} is {values.min():g}, a code for missing data"
                by_row.append((int(values.argmin()), flaw))
        elif unit in _MULTIPLIERS:
            quantity, divisor = "multiplier", _MULTIPLIERS[unit]
            if not unit and target.kind == "unknown" and units_named(header):
                flaws.append(f'{column} speaks of a unit; put it last, as in "12 (kW)"')
            elif not unit and max(values.max(), -values.min()) > MOST_MULTIPLIER:
                row = int(np.abs(values).argmax())
                flaw = (
                    f"{column} is {values[row]:g}, too large for a multiplier; "
                    'write its unit in the header, as "12 (kW)", or set load_unit'
                )
                by_row.append((row, flaw))
        else:
            flaws.append(f"{column} must be a multiplier, or in kW, MW, kvar or Mvar")
            continue
        if quantity in columns[target] or (
            "multiplier" in (quantity, *columns[target]) and columns[target]
        ):
            flaws.append(f"{column} is a second column for {quoted(target.name)}")
        columns[target][quantity] = values if divisor == 1 else values / divisor
    if "" in units and not stated_unit:
        if any(map(_METERED.fullmatch, units)):
            flaws.append("only some columns have a unit; mark multipliers (pu), or set load_unit")
        elif not any(units) and units_named(table.body.title):
            flaws.append("the title speaks of kW or MW, but no column does; set load_unit")
    faults += [*map(table.body.header_fault, flaws), *table.body.faults_at(by_row[:20])]
    return dict(columns)


def _metered(
    target: _Target,
    quantities: _Columns,
    loads: list[Load],
    profiles: dict[str, Floats],
    table: Profiles,
    reading: Reading,
) -> list[Load]:
    """Loads whose nominal power is their peak. A total is shared out by nominal active power."""
    nominal_mw = sum(load.active_mw for load in loads)
    if "w" not in quantities:
        raise table.body.header_refusal(f"{target} has reactive power, but no kW or MW column")
    peaks = {quantity: float(np.abs(values).max()) for quantity, values in quantities.items()}
    if target.kind == "bus":
        shares = [(target.name, 1.0)]
    elif nominal_mw > 0 and 0.1 <= peaks["w"] / nominal_mw <= 10:
        shares = [(load.bus, load.active_mw / nominal_mw) for load in loads]
        buses = some(dict.fromkeys(load.bus for load in loads))
        text = f"{quoted(target.name)} is the total of buses {buses}, shared by nominal load"
        reading.note(table.body.table.source, text)
    else:
        flaw = (
            f"{quoted(target.name)} peaks at {peaks['w']:g} MW, too far from the nominal "
            f"{nominal_mw:g} MW of {target} to be its total"
        )
        raise table.body.header_refusal(flaw)
    if "var" not in quantities and not nominal_mw and peaks["w"]:
        flaw = f"{target} has no nominal load to take a power factor from; add a kvar column"
        raise table.body.header_refusal(flaw)

    if wired := [load for load in loads if isinstance(load, CircuitLoad)]:
        return [*_metered_in_circuit(target, quantities, wired, profiles)]
    metered = []
    for quantity, peak in peaks.items():
        if not peak:
            continue
        name = _free_name(target.name if quantity == "w" else f"{target.name} reactive", profiles)
        profiles[name] = quantities[quantity] / peak
        if quantity == "var":
            active, reactive = 0.0, peak
        elif "var" in quantities:
            active, reactive = peak, 0.0
        else:
            active, reactive = peak, peak * sum(load.reactive_mvar for load in loads) / nominal_mw
        metered += [
            Load(bus, active_mw=active * share, reactive_mvar=reactive * share, profile=name)
            for bus, share in shares
        ]
    return with_voltage_laws_of(loads, metered)


def _metered_in_circuit(
    target: _Target, quantities: _Columns, loads: list[CircuitLoad], profiles: dict[str, Floats]
) -> list[CircuitLoad]:
    """Each load keeps its phases and its model, and without a kvar column its power factor."""
    names, peaks = {}, {}
    for quantity, values in quantities.items():
        name = _free_name(target.name if quantity == "w" else f"{target.name} reactive", profiles)
        names[quantity], peaks[quantity] = name, float(np.abs(values).max())
        profiles[name] = values / (peaks[quantity] or 1)
    nominal_mw, metered = sum(load.active_mw for load in loads), []
    for load in loads:
        share = load.active_mw / nominal_mw if nominal_mw else 1 / len(loads)
        if "var" in peaks:
            reactive = peaks["var"] * share
        else:
            reactive = load.reactive_mvar * peaks["w"] / (nominal_mw or 1)
        metered.append(
            replace(
                load,
                active_mw=peaks["w"] * share,
                reactive_mvar=reactive,
                profile=names["w"],
                reactive_profile=names.get("var", ""),
            )
        )
    return metered


def _free_name(name: str, taken: Mapping[str, Floats]) -> str:
    while name in taken:
        name += "'"
    return name
