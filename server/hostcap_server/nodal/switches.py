"""Taps and capacitor steps: the positions that controls remember, and the levels that they set."""

import numpy as np

from hostcap.circuit import Circuit, Regulator
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.nodal.kernels.tables import STAMP, SWITCH, TAP_UNIT, Positions
from hostcap_server.nodal.nodes import Nodes, Primitive


def tap_position(tap: float) -> int:
    return round(tap / TAP_UNIT)


class Switches:
    """`owners` names each slot's control, and `initial` has its position before the first scenario.

    `elements` are those whose admittance changes.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.owners: list[str] = []
        self.mode_slots: dict[str, int] = {}
        self.capacitor_slots: dict[str, int] = {}
        self._initial: list[int] = []
        self._taps: dict[tuple[str, int], tuple[int, int]] = {}
        self._steps: dict[str, int] = {}
        table = []
        for regulator in circuit.regulators:
            if (winding := (regulator.element, regulator.tap_terminal)) not in self._taps:
                position = tap_position(regulator.tap)
                table.append((self._add(regulator.name, position), True, position))
                self._taps[winding] = table[-1][0], len(table)
            if regulator.reverse:
                self.mode_slots[regulator.name] = self._add(regulator.name, 0)
        for bank in circuit.capacitors:
            slot = self.capacitor_slots[bank.name] = self._add(bank.name, bank.closed_steps)
            for number, step in enumerate(bank.steps):
                table.append((slot, False, number))
                self._steps[step] = len(table)
        self.table: Records = np.array(table, SWITCH)
        self.initial: Positions = np.array(self._initial, np.int32)
        self.elements = dict.fromkeys([*(name for name, _ in self._taps), *self._steps])

    def tap_slot(self, regulator: Regulator) -> int:
        return self._taps[regulator.element, regulator.tap_terminal][0]

    def tap_level(self, regulator: Regulator) -> int:
        return self._taps[regulator.element, regulator.tap_terminal][1]

    def levels(self, positions: Positions) -> Floats:
        """Level 0 and the switches' levels at these positions."""
        at, reference = positions[self.table["slot"]], self.table["reference"]
        return np.append(
            1.0, np.where(self.table["is_tap"], reference / at.clip(1), at > reference)
        )

    def levels_of(self, name: str, primitive: Primitive) -> tuple[Indices, Indices]:
        """By conductor, the levels that multiply an element's rows, and its columns."""
        rows = np.zeros(len(primitive.nodes), np.int64)
        if name in self._steps:
            return rows + self._steps[name], rows
        if name in self.elements:
            for terminal, offset in enumerate(primitive.offsets):
                rows[offset:] = self._taps.get((name, terminal), (0, 0))[1]
        return rows, rows

    def stamps(self, nodes: Nodes) -> Records:
        found = []
        for name in self.elements:
            primitive = nodes.elements[name]
            by_row, by_column = self.levels_of(name, primitive)
            for row, column in zip(*np.nonzero(primitive.admittance), strict=True):
                ends, gain = primitive.nodes[[row, column]], primitive.admittance[row, column]
                if nodes.ground not in ends:
                    found.append((0, *ends, by_row[row], by_column[column], gain))
        return np.array(found, STAMP)

    def _add(self, owner: str, position: int) -> int:
        self.owners.append(owner)
        self._initial.append(position)
        return len(self.owners) - 1
