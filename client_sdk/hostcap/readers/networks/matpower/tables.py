"""The tables of a MATPOWER case, as rows of named numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hostcap import size_limits
from hostcap.errors import Fault
from hostcap.readers.networks.matpower.matlab import Variable
from hostcap.readers.reading import check_count, place

CONSTANT_POWER, VOLTAGE_HOLDING, SLACK, ISOLATED = 1, 2, 3, 4
# The columns that each table must have, by their own names. The last two are PowerModels'.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "switch": "fbus tbus psw qsw state thermal_rating status",
    "storage": "bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency "
    "discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status",
}
_WHOLE = ("bus_i", "type", "bus", "fbus", "tbus", "status", "state")
_FINITE = (
    *("Pd", "Qd", "Gs", "Bs", "baseKV", "Vmin", "Pg", "Qg", "Vg"),
    *("r", "x", "b", "ratio", "ps", "qs"),
)


@dataclass(frozen=True, slots=True)
class Row:
    """`further` has the numbers beyond the named columns."""

    place: str
    values: dict[str, float]
    further: list[float]

    def __getitem__(self, column: str) -> float:
        return self.values[column]

    def bus(self, column: str) -> str:
        return str(int(self[column]))


def rows_of(
    source: str, fields: Mapping[str, Variable], name: str, faults: list[Fault]
) -> list[Row]:
    if name not in fields:
        return []
    columns, table = COLUMNS[name].split(), fields[name]
    if table.matrix is None or (table.matrix.size and table.matrix.shape[1] < len(columns)):
        flaw = f"mpc.{name} must be a table of numbers with at least {len(columns)} columns"
        faults.append(Fault(place(source, table.line), flaw))
        return []
    most = size_limits.BUSES if name == "bus" else size_limits.ELEMENTS
    check_count(source, f"rows in mpc.{name}", len(table.matrix), most)
    rows = []
    for at, values in enumerate(table.matrix.tolist() if table.matrix.size else []):
        where = f"{source}, row {at + 1} of mpc.{name}"
        row = Row(
            place(source, table.row_lines[at]) if table.row_lines else where,
            dict(zip(columns, values, strict=False)),
            values[len(columns) :],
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
        if name == "bus" and row["type"] not in range(CONSTANT_POWER, ISOLATED + 1):
            faults.append(Fault(row.place, f"the bus type {row['type']:g} is not 1, 2, 3 or 4"))
        rows.append(row)
    return rows
