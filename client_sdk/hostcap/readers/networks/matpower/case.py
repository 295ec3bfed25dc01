"""MATPOWER cases as feeders."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.readers.networks.matpower.matlab import Variable
from hostcap.readers.networks.network import HOLDS_VOLTAGE, Network, feeding_branches
from hostcap.readers.reading import MOST_FAULTS, Reading, check_count, place, refusal

# Fields that change the power flow. All but the first are pandapower's additions to the format.
_NOT_MODELLED = (
    *("dcline", "bus_dc", "branch_dc", "svc", "ssc", "tcsc", "vsc", "branch_g"),
    *("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"),
)
# No feeder loses this much of its voltage at nominal load: it is close to collapse.
_IMPLAUSIBLE_DROP_PU = 0.3
_WHOLE = ("bus_i", "type", "bus", "fbus", "tbus", "status")
_FINITE = ("Pd", "Qd", "Gs", "Bs", "baseKV", "Vmin", "Pg", "Qg", "Vg", "r", "x", "b", "ratio")
# The leading columns of each table, by MATPOWER's own names.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
}
_CONSTANT_POWER, _VOLTAGE_HOLDING, _SLACK, _ISOLATED = 1, 2, 3, 4


@dataclass(frozen=True, slots=True)
class _Row:
    place: str
    values: dict[str, float]

    def __getitem__(self, column: str) -> float:
        return self.values[column]

    def bus(self, column: str) -> str:
        return str(int(self[column]))


def matpower_network(
    source: str,
    fields: dict[str, Variable],
    reading: Reading,
    *,
    impedance_unit: str | None,
    fixed_generators: bool,
) -> Network:
    """Buses are named by their numbers, and branches like "3-1"."""
    base_mva = _base_mva(source, fields)
    faults: list[Fault] = []
    all_buses, gen_rows, branch_rows = (_table(source, fields, name, faults) for name in _COLUMNS)
    raise_faults(faults[:MOST_FAULTS])

    # MATPOWER takes an isolated bus out of service, with all that is connected to it.
    isolated = {row.bus("bus_i") for row in all_buses if row["type"] == _ISOLATED}
    bus_rows = [row for row in all_buses if row["type"] != _ISOLATED]
    gen_rows = [row for row in gen_rows if row.bus("bus") not in isolated]
    buses = [_bus(row) for row in bus_rows]
    branches = [
        branch
        for branch in _branches(branch_rows)
        if not isolated & {branch.from_bus, branch.to_bus}
    ]
    if impedance_unit == "ohm":
        branches = _from_ohms(source, branches, buses, base_mva, faults)
    raise_faults(faults[:MOST_FAULTS])
    feeder = Feeder(
        base_mva=base_mva,
        buses=buses,
        branches=branches,
        sources=_sources(bus_rows, gen_rows, reading),
        loads=[
            Load(row.bus("bus_i"), active_mw=row["Pd"], reactive_mvar=row["Qd"])
            for row in bus_rows
            if row["Pd"] or row["Qd"]
        ],
        generators=_generators(bus_rows, gen_rows, fixed_generators, reading),
    )
    if impedance_unit is None and (drop := _largest_drop(feeder)) > _IMPLAUSIBLE_DROP_PU:
        flaw = (
            f"at nominal load its voltage would fall by {drop:.2g} p.u., so r and x look like "
            'ohms (or the loads like kW); set impedance_unit to "ohm", or to "pu" if they are not'
        )
        reading.faults.append(Fault(place(source, fields["branch"].line), flaw))
    return Network(source=source, feeder=feeder, bus_rows=[row.bus("bus_i") for row in all_buses])


def _base_mva(source: str, fields: dict[str, Variable]) -> float:
    missing = [f"mpc.{name}" for name in ("baseMVA", *_COLUMNS) if name not in fields]
    if missing:
        raise refusal(source, f"is not a whole MATPOWER case: it lacks {', '.join(missing)}")
    for name in _NOT_MODELLED:
        if name in fields and (matrix := fields[name].matrix) is not None and matrix.any():
            raise refusal(source, f"mpc.{name} is not modelled", fields[name].line)
    base = fields["baseMVA"]
    if base.matrix is None or base.matrix.size != 1 or not 1e-9 < base.matrix.item() < 1e12:
        raise refusal(source, "baseMVA must be one positive number", base.line)
    return float(base.matrix.item())


def _table(source: str, fields: dict[str, Variable], name: str, faults: list[Fault]) -> list[_Row]:
    columns, table = _COLUMNS[name].split(), fields[name]
    if table.matrix is None or (table.matrix.size and table.matrix.shape[1] < len(columns)):
        flaw = f"mpc.{name} must be a table of numbers with at least {len(columns)} columns"
        faults.append(Fault(place(source, table.line), flaw))
        return []
    most = size_limits.BUSES if name == "bus" else size_limits.ELEMENTS
    check_count(source, f"rows in mpc.{name}", len(table.matrix), most)
    rows = []
    for at, values in enumerate(table.matrix.tolist() if table.matrix.size else []):
        where = f"{source}, row {at + 1} of mpc.{name}"
        row = _Row(
            place(source, table.row_lines[at]) if table.row_lines else where,
            dict(zip(columns, values, strict=False)),
        )
        faults += [
            Fault(row.place, f"{column} must be a {kind} number, not {row[column]:g}")
            for kind, names, test in (
                ("whole", _WHOLE, float.is_integer),
                ("finite", _FINITE, math.isfinite),
            )
            for column in names
            if column in row.values and not test(row[column])
        ]
        if name == "bus" and row["type"] not in range(_CONSTANT_POWER, _ISOLATED + 1):
            faults.append(Fault(row.place, f"the bus type {row['type']:g} is not 1, 2, 3 or 4"))
        rows.append(row)
    return rows


def _bus(row: _Row) -> Bus:
    return Bus(
        row.bus("bus_i"),
        min_voltage_pu=row["Vmin"],
        max_voltage_pu=row["Vmax"],
        base_kv=row["baseKV"],
        shunt_mw=row["Gs"],
        shunt_mvar=row["Bs"],
    )


def _branches(rows: list[_Row]) -> list[Branch]:
    """A phase shift is dropped: in a tree it changes no magnitude and no flow."""
    seen: Counter[str] = Counter()
    branches = []
    for row in rows:
        name = f"{row.bus('fbus')}-{row.bus('tbus')}"
        seen[name] += 1
        branches.append(
            Branch(
                name if seen[name] == 1 else f"{name}#{seen[name]}",
                row.bus("fbus"),
                row.bus("tbus"),
                resistance_pu=row["r"],
                reactance_pu=row["x"],
                charging_pu=row["b"],
                rating_mva=0.0 if row["rateA"] == math.inf else row["rateA"],
                tap_ratio=row["ratio"] or 1.0,
                open=row["status"] == 0,
            )
        )
    return branches


def _from_ohms(
    source: str, branches: list[Branch], buses: list[Bus], base_mva: float, faults: list[Fault]
) -> list[Branch]:
    base_kv = {bus.name: bus.base_kv for bus in buses}
    converted = []
    for branch in branches:
        # An unknown bus is reported with the feeder's other faults, later.
        levels = {base_kv[end] for end in (branch.from_bus, branch.to_bus) if end in base_kv} or {1}
        if len(levels) > 1 or not 1e-6 < min(levels) < 1e6:
            found = " and ".join(f"{level:g}" for level in sorted(levels))
            flaw = f"ohms need one baseKV above 0 at both ends, but it has {found}"
            faults.append(Fault(f"{source}, branch {branch.name}", flaw))
            continue
        base_ohm = levels.pop() ** 2 / base_mva
        converted.append(
            replace(
                branch,
                resistance_pu=branch.resistance_pu / base_ohm,
                reactance_pu=branch.reactance_pu / base_ohm,
            )
        )
    return converted


def _sources(bus_rows: list[_Row], gen_rows: list[_Row], reading: Reading) -> list[Source]:
    at_bus = defaultdict(list)
    for row in gen_rows:
        at_bus[row.bus("bus")].append(row)
    sources = []
    for row in bus_rows:
        if row["type"] == _SLACK:
            bus = row.bus("bus_i")
            set_points = {each["Vg"] for each in at_bus[bus] if each["status"] > 0}
            if len(set_points) > 1:
                reading.faults.append(Fault(row.place, f"slack bus {bus} has several set points"))
            elif at_bus[bus] and not set_points:
                flaw = f"the generator of slack bus {bus} is out of service"
                reading.faults.append(Fault(row.place, flaw))
            sources.append(Source(bus, voltage_pu=max(set_points, default=row["Vm"])))
    return sources


def _generators(
    bus_rows: list[_Row], gen_rows: list[_Row], fixed: bool, reading: Reading
) -> list[Generator]:
    bus_type = {row.bus("bus_i"): row["type"] for row in bus_rows}
    generators = []
    for row in gen_rows:
        bus = row.bus("bus")
        if row["status"] <= 0 or bus_type.get(bus) == _SLACK:
            continue
        if bus_type.get(bus) == _VOLTAGE_HOLDING and not fixed:
            flaw = f"the generator at bus {bus} {HOLDS_VOLTAGE}"
            reading.faults.append(Fault(row.place, flaw))
        generators.append(Generator(bus, active_mw=row["Pg"], reactive_mvar=row["Qg"]))
    return generators


def _largest_drop(feeder: Feeder) -> float:
    """The lossless voltage drop at nominal load, in p.u.; 0 unless the feeder is radial."""
    feeding = feeding_branches((source.bus for source in feeder.sources), feeder.branches)
    tree = {bus: fed for bus, fed in feeding.items() if fed}
    if len(tree) != sum(not branch.open for branch in feeder.branches):
        return 0.0
    demand: dict[str, complex] = defaultdict(complex)
    for load in feeder.loads:
        demand[load.bus] += complex(load.active_mw, load.reactive_mvar)
    for plant in feeder.generators:
        demand[plant.bus] -= complex(plant.active_mw, plant.reactive_mvar)
    for bus, (parent, _) in reversed(tree.items()):
        demand[parent] += demand[bus]
    drop: dict[str, float] = defaultdict(float)
    for bus, (parent, branch) in tree.items():
        own = branch.resistance_pu * demand[bus].real + branch.reactance_pu * demand[bus].imag
        drop[bus] = drop[parent] + own / feeder.base_mva
    return max(drop.values(), default=0.0)
