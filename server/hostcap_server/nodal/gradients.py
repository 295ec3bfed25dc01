"""Gradients by the sites' capacities, with the regulators answering as if their taps were smooth.

Over a small change a discrete tap does nothing, but over a step of a search it keeps its voltage in
the band. So each regulator that has room is taken to hold what it senses.
"""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Flags, Indices
from hostcap_server.kernels.lanes import LANES
from hostcap_server.kernels.threads import Job
from hostcap_server.nodal.flows import Flows, new_state, room_for_trip
from hostcap_server.nodal.kernels.adjoint import LINEAR_ROWS, Adjoint, differentiate
from hostcap_server.nodal.kernels.phasors import lane_rows, phasor_rows
from hostcap_server.nodal.kernels.tables import Gauges, Kind
from hostcap_server.nodal.model import Model

# The error that iterations may leave in the voltages, and as a share in the multipliers.
_EXACT, _STEERING = (1e-10, 1e-8), (1e-5, 1e-3)
# Derivatives, and nodes × transposed solves, in one task.
_MOST_PARTIALS, _TASK_SIZE = 2_000_000, 400_000
# Keeps regulators that hold the same voltage from making the system singular.
_RIDGE = 1e-6


def weighted_gradients(
    job: Job,
    model: Model,
    gauges: Gauges,
    flows: Flows,
    quantities: Indices,
    weights: Floats,
    held: Indices,
    growing: Flags | None = None,
) -> Floats:
    """Quantities × sites: the gradients of Σ weight · value, for weights by quantity and column.

    `held` has each regulator's quantity, and is empty to keep all taps still. `growing`, sites ×
    columns, is false where an export limit keeps more capacity from adding output.
    """
    grid, sites = flows.grid, flows.sizes.shape[1] - 1
    asked, count = np.concatenate([quantities, held]), len(quantities)
    derivatives = 1 + sites + 1 + len(grid.switches)
    regulators = model.circuit.regulators[: len(held)]
    taps = np.array([1 + sites + model.switches.tap_level(each) for each in regulators], np.int64)
    # The taps stay still when the sites trip, so they hardly change the step.
    follows_taps = gauges.quantities["kind"][quantities] != Kind.STEP
    tolerances = _STEERING if len(grid.switches) else _EXACT

    def run(part: slice) -> Floats:
        own = flows[part]
        width = len(own.columns)
        wanted = np.zeros((len(asked), -(-width // LANES) * LANES))
        wanted[:count, :width] = weights[:, part]
        wanted[count:, :width] = free = _have_room(model, own)[: len(held)]
        partials = np.zeros((len(asked), derivatives, wanted.shape[1]))
        state, tripped = new_state(grid), room_for_trip(grid, gauges, quantities)
        room = state, _new_adjoint(flows, len(state.levels)), tripped
        where = own.columns, own.positions
        differentiate(grid, gauges, *room, flows.sizes, tolerances, *where, asked, wanted, partials)
        partials = partials[:, :, :width]
        if growing is not None:
            partials[:, 1 : 1 + sites] *= growing[:, part]
        weighted = partials[:count] * weights[:, None, part]
        gradient = weighted[:, 1 : 1 + sites].sum(axis=2)
        if len(held):
            response = _tap_response(partials[count:, taps], partials[count:, 1 : 1 + sites], free)
            gradient += follows_taps[:, None] * np.einsum(
                "qtc,cts->qs", weighted[:, taps], response
            )
        return np.asarray(gradient)

    most = min(_MOST_PARTIALS // derivatives, _TASK_SIZE // len(grid.start)) // max(len(asked), 1)
    step = LANES * max(1, min(most, len(flows.columns) // 4) // LANES)
    parts = [slice(first, first + step) for first in range(0, len(flows.columns), step)]
    return sum(job.map(run, parts), np.zeros((count, sites)))


def _new_adjoint(flows: Flows, levels: int) -> Adjoint:
    nodes, inverters = len(flows.grid.start), len(flows.grid.inverters)
    return Adjoint(
        multipliers=phasor_rows(nodes),
        seed=phasor_rows(nodes),
        linear=phasor_rows(LINEAR_ROWS * len(flows.grid.branches)),
        slopes=phasor_rows(inverters),
        worth=lane_rows(inverters),
        pending=lane_rows(inverters),
        partials=lane_rows(flows.sizes.shape[1] + levels),
    )


def _have_room(model: Model, flows: Flows) -> Flags:
    """Regulators × columns: whether it holds its forward side, with a tap to spare either way."""
    table, positions = model.controls.regulators, flows.positions
    taps = positions[:, table["tap_slot"]]
    turned = (table["turns"] > 0) & (positions[:, table["mode_slot"]] > 0)
    idle = turned & ((table["cogeneration"] == 0) | (table["to_neutral"] > 0))
    return np.asarray((taps > table["lowest"]) & (taps < table["highest"]) & ~idle).T


def _tap_response(by_taps: Floats, by_sites: Floats, free: Flags) -> Floats:
    """Columns × taps × sites: the moves that keep what the free regulators sense as it is."""
    matrix = np.nan_to_num(by_taps.transpose(2, 0, 1)) * free.T[:, None, :]
    normal = matrix.transpose(0, 2, 1) @ matrix + _RIDGE * np.eye(len(free))
    moved = matrix.transpose(0, 2, 1) @ by_sites.transpose(2, 0, 1)
    return np.asarray(-np.linalg.solve(normal, moved), np.float64)
