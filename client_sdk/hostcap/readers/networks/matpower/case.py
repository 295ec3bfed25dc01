"""MATPOWER cases as feeders, with what pandapower's to_mpc and PowerModels add to the format."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.readers.networks.bands import note_missing_bands, stated_band
from hostcap.readers.networks.equivalents import Busbars
from hostcap.readers.networks.matpower.matlab import Variable
from hostcap.readers.networks.matpower.ohms import from_ohms, implausible_drop
from hostcap.readers.networks.matpower.tables import (
    COLUMNS,
    ISOLATED,
    SLACK,
    VOLTAGE_HOLDING,
    Row,
    rows_of,
)
from hostcap.readers.networks.network import HOLDS_VOLTAGE, Network
from hostcap.readers.networks.parts import by_voltage_law
from hostcap.readers.reading import Reading, refusal, some, summarised

# Fields that change the power flow: MATPOWER's own, then pandapower's.
_NOT_MODELLED = (
    *("dcline", "bus3p", "buslink"),
    *("bus_dc", "branch_dc", "source_dc", "svc", "ssc", "tcsc", "vsc"),
    *("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"),
)
_KNOWN = (*COLUMNS, *_NOT_MODELLED, "branch_g", "gencost", "dclinecost", "areas")
# What to_mpc writes for a branch with no max_loading_percent, now and in older versions.
_FILLER_RATINGS = (100.0, 250.0)
# MATPOWER's own cases write 9900 and 9999 for no limit.
_UNLIMITED_MVA = 9900.0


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
    rows = {name: rows_of(source, fields, name, faults) for name in COLUMNS}
    raise_faults(summarised(faults))
    _note_unread_tables(source, fields, reading)
    exported = "bus_dc" in fields or "internal" in fields
    has_fillers = exported or any((row["Vmin"], row["Vmax"]) == (0, 2) for row in rows["bus"])

    # MATPOWER takes an isolated bus out of service, with all that is connected to it.
    isolated = {row.bus("bus_i") for row in rows["bus"] if row["type"] == ISOLATED}
    bus_rows = [row for row in rows["bus"] if row["type"] != ISOLATED]
    gen_rows = [row for row in rows["gen"] if row.bus("bus") not in isolated]
    branches = _branches(rows["branch"], _conductances(source, fields, len(rows["branch"])))
    branches = _without_filler_ratings(source, branches, has_fillers, reading)
    branches = [each for each in branches if not isolated & {each.from_bus, each.to_bus}]
    sources = _sources(bus_rows, gen_rows, reading)
    own = Reading()
    feeder = Feeder(
        base_mva=base_mva,
        buses=_buses(source, bus_rows, reading),
        branches=[*branches, *_switches(rows["switch"], branches, sources, isolated, own)],
        sources=sources,
        loads=[load for row in bus_rows for load in _loads(row, exported)],
        generators=[
            *_generators(bus_rows, gen_rows, fixed_generators, own),
            *(
                Generator(row.bus("bus"), active_mw=-row["ps"], reactive_mvar=-row["qs"])
                for row in rows["storage"]
                if row["status"] and row.bus("bus") not in isolated
            ),
        ],
    )
    reading.faults += summarised(own.faults)
    if exported and (netted := [load.bus for load in feeder.loads if load.active_mw < 0]):
        text = f"to_mpc writes plants as negative load, as at buses {some(netted)}"
        reading.note(
            source, f"{text}, so they follow the load's profile; its JSON keeps them apart"
        )
    if impedance_unit == "ohm":
        feeder = from_ohms(source, feeder, fields["branch"], faults)
        raise_faults(summarised(faults))
    elif impedance_unit is None:
        reading.faults += implausible_drop(source, feeder, fields["branch"])
    return Network(source=source, feeder=feeder, bus_rows=[row.bus("bus_i") for row in rows["bus"]])


def _base_mva(source: str, fields: Mapping[str, Variable]) -> float:
    missing = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise refusal(source, f"is not a whole MATPOWER case: it lacks {', '.join(missing)}")
    for name in _NOT_MODELLED:
        if name in fields and (matrix := fields[name].matrix) is not None and matrix.any():
            raise refusal(source, f"mpc.{name} is not modelled", fields[name].line)
    base = fields["baseMVA"]
    if base.matrix is None or base.matrix.size != 1 or not 1e-9 < base.matrix.item() < 1e12:
        raise refusal(source, "baseMVA must be one positive number", base.line)
    return float(base.matrix.item())


def _note_unread_tables(source: str, fields: Mapping[str, Variable], reading: Reading) -> None:
    """Other programs add tables of their own, which may be part of the network."""
    if unread := [
        f"mpc.{name}"
        for name, table in fields.items()
        if name not in _KNOWN and table.matrix is not None and table.matrix.size > 1
    ]:
        reading.note(source, f"these tables are not read: {some(unread)}")


def _buses(source: str, rows: list[Row], reading: Reading) -> list[Bus]:
    bands = [stated_band(row["Vmin"], row["Vmax"]) for row in rows]
    pairs = list(zip(rows, bands, strict=True))
    missing = sum(len(band) < 2 for row, band in pairs if row["type"] != SLACK)
    note_missing_bands(source, missing, reading)
    return [
        Bus(
            row.bus("bus_i"),
            base_kv=row["baseKV"],
            shunt_mw=row["Gs"],
            shunt_mvar=row["Bs"],
            # No limit applies at a slack bus, so a filler there alone is left as it is.
            **(band if missing else {"min_voltage_pu": row["Vmin"], "max_voltage_pu": row["Vmax"]}),
        )
        for row, band in pairs
    ]


def _loads(row: Row, exported: bool) -> list[Load]:
    if not (row["Pd"] or row["Qd"]):
        return []
    load = Load(row.bus("bus_i"), active_mw=row["Pd"], reactive_mvar=row["Qd"])
    if not exported or len(row.further) != 5:
        return [load]
    # to_mpc keeps the shares of constant current and impedance where MATPOWER has its prices.
    current_p, impedance_p, _, current_q, impedance_q = row.further
    return by_voltage_law(load, complex(current_p, current_q), complex(impedance_p, impedance_q))


def _conductances(source: str, fields: Mapping[str, Variable], count: int) -> list[float]:
    """to_mpc's branch_g: the iron loss of transformers, and the leakage of lines."""
    table = fields.get("branch_g")
    if table is None or table.matrix is None or not table.matrix.any():
        return [0.0] * count
    if table.matrix.size != count:
        raise refusal(source, "mpc.branch_g must have one number for each branch", table.line)
    return [float(value) for value in table.matrix.ravel()]


def _branches(rows: list[Row], conductances: list[float]) -> list[Branch]:
    seen: Counter[str] = Counter()
    branches = []
    for row, conductance in zip(rows, conductances, strict=True):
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
                conductance_pu=conductance,
                rating_mva=0.0 if row["rateA"] == math.inf else row["rateA"],
                tap_ratio=row["ratio"] or 1.0,
                shift_degree=row["angle"],
                open=row["status"] == 0,
            )
        )
    return branches


def _without_filler_ratings(
    source: str, branches: list[Branch], has_fillers: bool, reading: Reading
) -> list[Branch]:
    def is_filler(rating: float) -> bool:
        from_pandapower = rating in _FILLER_RATINGS or math.isnan(rating)
        return rating >= _UNLIMITED_MVA or (has_fillers and from_pandapower)

    if fillers := [each.rating_mva for each in branches if is_filler(each.rating_mva)]:
        text = (
            f"{len(fillers):,} branches have the filler {fillers[0]:g} for rateA, and so no rating"
        )
        advice = "; to_mpc writes ratings only where max_loading_percent is set" * has_fillers
        reading.note(source, text + advice)
    return [replace(b, rating_mva=0.0) if is_filler(b.rating_mva) else b for b in branches]


def _switches(
    rows: list[Row],
    branches: list[Branch],
    sources: list[Source],
    isolated: set[str],
    reading: Reading,
) -> list[Branch]:
    """A switch that closes a loop is refused: a case lists switches so that some can be opened."""
    joined, switches = Busbars(), []
    for branch in branches if rows else ():
        if not branch.open:
            joined.join(branch.from_bus, branch.to_bus)
    for each in sources:
        joined.join(sources[0].bus, each.bus)
    for number, row in enumerate(rows, start=1):
        ends, closed = (row.bus("fbus"), row.bus("tbus")), bool(row["state"] and row["status"])
        if isolated.intersection(ends):
            continue
        if closed and not joined.join(*ends):
            flaw = (
                f"the closed switch between buses {ends[0]} and {ends[1]} makes a loop; set its "
                "state to 0, or if the loop is meant, write it as a row of mpc.branch"
            )
            reading.faults.append(Fault(row.place, flaw))
        rating = row["thermal_rating"] if row["thermal_rating"] < _UNLIMITED_MVA else 0.0
        switches.append(
            Branch(
                f"switch {number}",
                *ends,
                resistance_pu=0.0,
                reactance_pu=0.0,
                rating_mva=rating,
                open=not closed,
            )
        )
    return switches


def _sources(bus_rows: list[Row], gen_rows: list[Row], reading: Reading) -> list[Source]:
    at_bus = defaultdict(list)
    for row in gen_rows:
        at_bus[row.bus("bus")].append(row)
    sources = []
    for row in bus_rows:
        if row["type"] == SLACK:
            bus = row.bus("bus_i")
            set_points = {each["Vg"] for each in at_bus[bus] if each["status"] > 0}
            if len(set_points) > 1:
                reading.faults.append(Fault(row.place, f"slack bus {bus} has several set points"))
            elif at_bus[bus] and not set_points:
                flaw = f"the generator of slack bus {bus} is out of service"
                reading.faults.append(Fault(row.place, flaw))
            voltage = max(set_points, default=row["Vm"])
            sources.append(Source(bus, voltage_pu=voltage, angle_degree=row["Va"]))
    return sources


def _generators(
    bus_rows: list[Row], gen_rows: list[Row], fixed: bool, reading: Reading
) -> list[Generator]:
    bus_type = {row.bus("bus_i"): row["type"] for row in bus_rows}
    generators = []
    for row in gen_rows:
        bus = row.bus("bus")
        if row["status"] <= 0 or bus_type.get(bus) == SLACK:
            continue
        if bus_type.get(bus) == VOLTAGE_HOLDING and not fixed:
            flaw = f"the generator at bus {bus} {HOLDS_VOLTAGE}"
            reading.faults.append(Fault(row.place, flaw))
        generators.append(Generator(bus, active_mw=row["Pg"], reactive_mvar=row["Qg"]))
    return generators
