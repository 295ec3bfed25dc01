"""MATPOWER cases (format version 2) as feeders."""

import math
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.readers.matlab import Assignment, matrix_rows, number, read_fields
from hostcap.readers.text import place, refusal

ImpedanceUnit = Literal["pu", "ohm"]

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


def read_network(
    path: str | os.PathLike[str],
    *,
    impedance_unit: ImpedanceUnit = "pu",
    source_voltage_pu: float | None = None,
) -> Feeder:
    """Read a MATPOWER case whose tables are plain numbers.

    Buses are named by their numbers, and branches like "3-1". With `impedance_unit="ohm"`, r and
    x are in ohms. `source_voltage_pu` replaces the set point of every slack bus.
    """
    path = Path(path)
    if impedance_unit not in ("pu", "ohm"):
        problem = f"must be 'pu' or 'ohm', not {impedance_unit!r}"
        raise InvalidInputError.of(Fault("impedance_unit", problem))
    fields = read_fields(path)
    base_mva = _base_mva(path, fields)
    faults: list[Fault] = []
    bus_rows, gen_rows, branch_rows = (_table(path, fields, name, faults) for name in _COLUMNS)
    raise_faults(faults)

    # MATPOWER takes an isolated bus out of service, with all that is connected to it.
    isolated = {row.bus("bus_i") for row in bus_rows if row["type"] == _ISOLATED}
    bus_rows = [row for row in bus_rows if row["type"] != _ISOLATED]
    gen_rows = [row for row in gen_rows if row["status"] > 0 and row.bus("bus") not in isolated]
    buses = [_bus(row) for row in bus_rows]
    branches = [
        branch
        for branch in _branches(branch_rows)
        if not isolated & {branch.from_bus, branch.to_bus}
    ]
    if impedance_unit == "ohm":
        branches = _from_ohms(path, branches, buses, base_mva, faults)
    sources, generators = _generation(bus_rows, gen_rows, source_voltage_pu, faults)
    raise_faults(faults)
    loads = [
        Load(row.bus("bus_i"), active_mw=row["Pd"], reactive_mvar=row["Qd"])
        for row in bus_rows
        if row["Pd"] or row["Qd"]
    ]
    return Feeder(
        base_mva=base_mva,
        buses=buses,
        branches=branches,
        sources=sources,
        loads=loads,
        generators=generators,
    )


def _base_mva(path: Path, fields: dict[str, Assignment]) -> float:
    missing = [f"mpc.{name}" for name in ("baseMVA", *_COLUMNS) if name not in fields]
    if missing:
        raise refusal(path, f"is not a whole MATPOWER case: it lacks {', '.join(missing)}")
    if "dcline" in fields and fields["dcline"].value.strip("[] \t\n"):
        raise refusal(path, "DC lines are not modelled", fields["dcline"].line)
    base = fields["baseMVA"]
    value = number(base.value)
    if value is None or not 0 < value < math.inf:
        problem = f"baseMVA must be a plain positive number, not {base.value[:40]!r}"
        raise refusal(path, problem, base.line)
    return value


def _table(path: Path, fields: dict[str, Assignment], name: str, faults: list[Fault]) -> list[_Row]:
    columns, rows = _COLUMNS[name].split(), []
    for line, values in matrix_rows(path, f"mpc.{name}", fields[name], faults):
        row = _Row(place(path, line), dict(zip(columns, values, strict=False)))
        if len(values) < len(columns):
            problem = f"mpc.{name} needs {len(columns)} columns, but has {len(values)}"
            faults.append(Fault(row.place, problem))
            break
        faults += [
            Fault(row.place, f"{column} must be a whole number, not {row[column]:g}")
            for column in ("bus_i", "type", "bus", "fbus", "tbus", "status")
            if column in columns and not row[column].is_integer()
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
    path: Path, branches: list[Branch], buses: list[Bus], base_mva: float, faults: list[Fault]
) -> list[Branch]:
    base_kv = {bus.name: bus.base_kv for bus in buses}
    converted = []
    for branch in branches:
        # An unknown bus is reported with the feeder's other faults, later.
        levels = {base_kv[end] for end in (branch.from_bus, branch.to_bus) if end in base_kv} or {1}
        if len(levels) > 1 or not 1e-6 < min(levels) < 1e6:
            found = " and ".join(f"{level:g}" for level in sorted(levels))
            problem = f"ohms need one baseKV above 0 at both ends, but it has {found}"
            faults.append(Fault(f"{path}, branch {branch.name}", problem))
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


def _generation(
    bus_rows: list[_Row], gen_rows: list[_Row], voltage_pu: float | None, faults: list[Fault]
) -> tuple[list[Source], list[Generator]]:
    bus_type = {row.bus("bus_i"): row["type"] for row in bus_rows}
    set_points: dict[str, float] = {}
    generators = []
    for row in gen_rows:
        bus = row.bus("bus")
        if bus_type.get(bus) == _SLACK:
            if set_points.setdefault(bus, row["Vg"]) != row["Vg"] and voltage_pu is None:
                faults.append(Fault(row.place, f"slack bus {bus} has no single set point Vg"))
        elif bus_type.get(bus) == _VOLTAGE_HOLDING:
            problem = (
                f"the generator at bus {bus} holds its voltage, which is not modelled; "
                "give the bus type 1 to treat it as a fixed injection"
            )
            faults.append(Fault(row.place, problem))
        else:
            generators.append(Generator(bus, active_mw=row["Pg"], reactive_mvar=row["Qg"]))
    sources = [
        Source(
            row.bus("bus_i"),
            voltage_pu=(
                set_points.get(row.bus("bus_i"), row["Vm"]) if voltage_pu is None else voltage_pu
            ),
        )
        for row in bus_rows
        if row["type"] == _SLACK
    ]
    return sources, generators
