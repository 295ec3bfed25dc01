"""`PlantBounds` for a balanced tree."""

from itertools import pairwise

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.limits import Limits
from hostcap_server.evaluation.plant_bounds import PlantBounds, Recording, Trials
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import LANES, aligned_zeros
from hostcap_server.kernels.physics import Physics
from hostcap_server.kernels.threads import Job
from hostcap_server.radial import sweep
from hostcap_server.radial.plant.calm import new_calm, shunt_reach
from hostcap_server.radial.plant.path import CHANGE
from hostcap_server.radial.plant.response import RESPONSE
from hostcap_server.radial.plant.trials import TRIAL, Case, Scratch, Tally, try_plants
from hostcap_server.radial.plant.values import COVERED, LOSSLESS
from hostcap_server.radial.quantities import MEASURES, Measure
from hostcap_server.radial.tree import Tree

# How far a squared voltage may fall, as a share of the base case's: nearly to a collapse.
_LOWEST_SHARE = 0.4
# Each part of a scan has a table of surpluses, so they are few.
_PARTS = 8
# Trials × nodes × scenarios in one call of the kernel, so that a cancellation is soon noticed.
_CALL_SIZE = 20_000_000


class TreeBounds(PlantBounds):
    """The base case's `demand` starts with the `installed` sites. `plant` is one MW as DEMAND."""

    def __init__(
        self,
        tree: Tree,
        buses: list[str],
        profiles: Floats,
        demand: Records,
        installed: int,
        plant: Records,
        limits: Limits,
    ) -> None:
        self._nodes, self._plant, self._quantities = tree.nodes, plant, limits.quantity
        self._node_of_bus = np.array([tree.node_of_bus[bus] for bus in buses], np.int64)
        self.covered = np.isin(limits.quantity % MEASURES, COVERED)
        is_load = bool((profiles[:, plant["profile"]] < 0).any())
        lowers = is_load or plant["reactive"] > 0
        physics = int(Physics.CONSERVATIVE)  # which leaves the true and the lossless solution
        self._case = Case(tree.nodes, profiles, demand, installed, physics, plant, _LOWEST_SHARE)
        self._fall_and_rise = 0.6 if lowers else 0.1, 0.1 if is_load else 1.0
        self._shunt_reach = shunt_reach(tree.nodes)
        by_node = np.argsort(limits.quantity // MEASURES, kind="stable")
        firsts = np.arange(len(tree.nodes) + 1) * MEASURES
        self._by_node = by_node, np.searchsorted(np.sort(limits.quantity), firsts)
        impedance = tree.nodes["r"] + 1j * tree.nodes["x"]
        for node, parent in enumerate(tree.nodes["parent"].tolist()):
            impedance[node] += impedance[parent] if parent >= 0 else 0
        self._path_z_squared = np.abs(impedance) ** 2
        self._lossless: tuple[Indices, Records] = np.empty(0, np.int64), None

    def scan(
        self,
        job: Job,
        physics: Physics,
        scenarios: ScenarioSet,
        trials: Trials,
        recording: Recording,
        thresholds: Floats,
    ) -> tuple[Flags, Floats]:
        nodes, table = self._nodes, np.zeros(len(trials.bus), TRIAL)
        table["node"] = at = self._node_of_bus[trials.bus]
        if not np.isin(at, self._lossless[0]).all():
            self._lossless = np.unique(at), self._lossless_changes(np.unique(at))
        known, lossless = self._lossless
        table["lossless"] = np.searchsorted(known, at)
        ends = np.searchsorted(recording.trial, np.arange(len(table) + 1))
        table["first_record"], table["end_record"] = ends[:-1], ends[1:]
        table["mw"], table["side"] = trials.mw, trials.side
        table["path_z_squared"] = self._path_z_squared[at]
        recorded, proven = self._quantities[recording.limit], np.ones(len(table), np.bool_)
        # The conservative model's upper voltage is the lossless one, whatever the losses are.
        is_affine = (recorded % MEASURES == Measure.HIGH_VOLTAGE) & (physics is not Physics.EXACT)
        table["needs_losses"] = trials.side > 0
        table["needs_losses"][recording.trial[~is_affine]] = True
        table["needs_losses"][: len(thresholds)] = True
        step = LANES * max(1, _CALL_SIZE // (LANES * len(nodes) * (len(table) + 4)))

        def run(part: tuple[int, int]) -> Floats:
            surplus, alive = np.zeros_like(thresholds), proven.copy()
            tally = Tally(self._quantities, *self._by_node, thresholds, surplus)
            calm = new_calm(self._shunt_reach, *self._fall_and_rise, thresholds)
            state = (aligned_zeros(len(nodes), kind) for kind in (sweep.STATE, RESPONSE, CHANGE))
            scratch = Scratch._make([*state, np.zeros(len(nodes), np.int64), np.zeros(LANES)])
            asked = self._case, np.bool_(physics is Physics.EXACT), scratch, calm, tally, table
            for start in range(*part, step):
                job.checkpoint()
                some = scenarios[start : min(start + step, part[1])]
                rows = recorded, recording.rows, start
                try_plants(*asked, lossless, some.columns, some.weights, *rows, alive)
            proven[~alive] = False
            return surplus

        blocks = -(-len(scenarios) // LANES)
        count = 2 if scenarios.is_sample else _PARTS
        edges = [min(LANES * (blocks * k // count), len(scenarios)) for k in range(count + 1)]
        surplus, *others = job.map(run, list(pairwise(edges)))
        for each in others:
            surplus += each
        return proven, surplus

    def _lossless_changes(self, at: Indices) -> Records:
        """Plants × nodes. That power flow is linear, so these are its solution with no source."""
        nodes, changes = self._nodes.copy(), np.zeros((len(at), len(self._nodes)), LOSSLESS)
        nodes["source_w"] = 0.0
        for start in range(0, len(at), LANES):
            count = min(LANES, len(at) - start)
            plants = np.repeat(self._plant, count)
            plants["node"], plants["profile"] = at[start : start + count], np.arange(count)
            state = aligned_zeros(len(nodes), sweep.STATE)
            _solve(nodes, state, plants, np.eye(LANES), int(Physics.LOSSLESS))
            for name in ("w", "p", "q"):
                changes[name][start : start + count] = state[name].T[:count]
        return changes


@kernel
def _solve(nodes: Records, state: Records, demands: Records, block: Floats, physics: int) -> None:
    """`solve_block` without its result, which only a kernel can take."""
    sweep.solve_block(nodes, state, demands, block, physics)
