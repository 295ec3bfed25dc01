"""What one bus may export in each month and hour, and what a plant gains over a flat limit."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hostcap import size_limits
from hostcap.clock import CELLS, Times, cells_of, duration_hours
from hostcap.errors import Fault, InvalidInputError
from hostcap.flexible import ExportLimits
from hostcap.risk import Model, Risk
from hostcap.study import Floats, Site
from hostcap_server.analyses.flexible.curtail import describe
from hostcap_server.analyses.flexible.factors import FREE, UNSOLVED, largest_factors
from hostcap_server.analyses.flexible.gauge import Gauge
from hostcap_server.evaluation.limits import Limits
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.threads import Job
from hostcap_server.search.problem import Problem

_FIRST_MW, _GROWTH = 0.02, 4
_DIGITS = 5
# Beside a steady export, plants of these sizes are replayed, as multiples of the usual plant's.
_REPLAYED_SIZES = (0.5, 1.0, 2.0, 1e6)
_MOST_REPLAYS = 60


def export_limits(
    job: Job,
    problem: Problem,
    risk: Risk,
    model: Model,
    times: Times,
    installed_mw: Floats,
    plant_mw: float | None,
) -> ExportLimits:
    """The problem is at level 1, and its last site is the plant. `risk` has the cells' levels."""
    started = time.perf_counter()
    network, plant = problem.network, problem.network.sites[-1]
    table = _Table(job, problem, risk, model, times, installed_mw)
    if not table.sun.any():
        flaw = f"solar profile {plant.profile!r} has no output in any scenario that has weight"
        raise InvalidInputError.of(Fault("new plant", flaw))
    table.grow()
    if network.has_memory:
        table.lower_until_replays_hold(plant_mw)

    weights, sun = network.scenarios.weights, table.sun[network.scenarios.columns]
    most_mw = table.by_column()[network.scenarios.columns]
    plant_mw = table.usual_plant_mw() if plant_mw is None else plant_mw
    flat_mw, available = float(most_mw[sun > 0].min()), plant_mw * float(weights @ sun)
    table_share, flat_share = (
        float(weights @ np.minimum(plant_mw * sun, each)) / (available or 1.0)
        for each in (most_mw, flat_mw)
    )
    hours = duration_hours(times)
    limits = table.as_rows(table.limit, FREE).tolist()
    return ExportLimits(
        bus=plant.bus,
        limit_mw=table.as_rows(table.mw, np.nan),
        limits=tuple(tuple(describe(problem.limits, each) for each in row) for row in limits),
        blocked=tuple(map(tuple, table.as_rows(table.blocked, False).tolist())),
        flat_mw=flat_mw,
        plant_mw=plant_mw,
        table_share=table_share,
        flat_share=flat_share,
        available_mwh=None if hours is None else available * hours,
        profile=plant.profile,
        power_factor=plant.power_factor,
        model=model,
        solve_seconds=time.perf_counter() - started,
        tolerated=problem.tolerated,
        notes=tuple(
            f"The table may not hold for site {site.name} at this bus, whose power factor, phases "
            "or control differ from those that it was made for."
            for site in network.sites[:-1]
            if site.bus == plant.bus and _injects_otherwise(site, plant)
        ),
    )


def _injects_otherwise(site: Site, plant: Site) -> bool:
    is_partial = 0 < len(site.phases) < 3
    return site.power_factor != plant.power_factor or is_partial or bool(site.control)


class _Table:
    """Arrays are by group of the gauge, and a group is a cell that has scenarios.

    The plant is 1 MW in the gauge and shines day and night, so a group's factor is its MW.
    """

    def __init__(
        self, job: Job, problem: Problem, risk: Risk, model: Model, times: Times, installed: Floats
    ) -> None:
        network, capacity_mw = problem.network, np.append(installed, 1.0)
        self._cell_of_column = cells_of(times[network.scenario_of_column])
        columns, weights = network.scenarios.columns, network.scenarios.weights
        order = np.argsort(self._cell_of_column[columns], kind="stable")
        self._cells, starts = np.unique(self._cell_of_column[columns[order]], return_index=True)
        is_plant = np.arange(len(capacity_mw)) == len(installed)
        own = Gauge.of(job, problem.evaluator(model), capacity_mw, is_plant)
        self.sun, steady = np.zeros((2, len(self._cell_of_column)))
        self.sun[columns], steady[columns] = (
            own.output.per_mw(columns)[own.output.row_of_site[-1]],
            1.0,
        )
        self._gauge = replace(
            own,
            output=own.output.with_last(steady),
            scenarios=ScenarioSet(columns[order], weights[order]),
            starts=np.append(starts, len(order)),
            tails=Limits(network.limits(risk), risk).tail,
        )
        self.mw, self.limit = np.zeros(len(starts)), np.full(len(starts), FREE)
        self.blocked = np.zeros(len(starts), np.bool_)

    def grow(self) -> None:
        """Raise each cell from 0, with the controls as they stand when the bus exports nothing."""
        gauge, groups = self._gauge.after_run(self.mw), np.arange(len(self.mw))
        watched = gauge.passed(self.mw, groups)
        idle = gauge.excess(watched, self.mw, groups)
        self.blocked[:] = (idle > 0).any(axis=0)
        self.limit[self.blocked] = np.append(watched, UNSOLVED)[idle.argmax(axis=0)[self.blocked]]
        growing, mw = groups[~self.blocked], _FIRST_MW
        while len(growing):
            found = largest_factors(gauge, growing, np.full(len(growing), mw))
            self.mw[growing], self.limit[growing] = _rounded_down(found.factor), found.limit
            growing = growing[(found.limit == FREE) & (mw < size_limits.CAPACITY_MW)]
            mw = min(mw * _GROWTH, size_limits.CAPACITY_MW)

    def lower_until_replays_hold(self, plant_mw: float | None) -> None:
        """Controls remember earlier exports, so run whole years in row order under the table."""
        usual = self.usual_plant_mw()
        sizes = [None, *(usual * each for each in _REPLAYED_SIZES), *filter(None, [plant_mw])]
        for tried in range(_MOST_REPLAYS):
            # A tap may have moved many hours earlier, so each round looks further back.
            if not sum(self._replay(size, reach=1 + tried // 2) for size in sizes):
                return
        raise ArithmeticError("the export limits and the controls did not settle")

    def usual_plant_mw(self) -> float:
        """The size whose peak is the highest cell with sun."""
        return float(self.by_column()[self.sun > 0].max() / self.sun.max())

    def by_column(self) -> Floats:
        return np.take(self.as_rows(self.mw, 0.0), self._cell_of_column)

    def as_rows(self, by_group: Any, elsewhere: object) -> Any:
        table = np.full(CELLS, elsewhere, by_group.dtype)
        table[self._cells] = by_group
        return table.reshape(12, 24)

    def _replay(self, plant_mw: float | None, reach: int) -> bool:
        """Lower the cells that fail with that plant, or a steady export; false if none does."""
        gauge, groups = self._gauge, np.flatnonzero(~self.blocked)
        if plant_mw is not None:
            used = np.minimum(plant_mw * self.sun / np.maximum(self.by_column(), 1e-300), 1.0)
            gauge = replace(gauge, output=gauge.output.with_last(used))
        found = largest_factors(gauge.after_run(self.mw), groups, self.mw[groups])
        lowered = found.factor < self.mw[groups]
        # What fails even with no export in its own hour comes of the hours before.
        stuck = np.unique(np.concatenate([groups[:0], *found.uncured.values()]))
        lowered[stuck] = False
        self.mw[groups[lowered]] = _rounded_down(found.factor[lowered])
        self.limit[groups[lowered]] = found.limit[lowered]
        for limit, places in found.uncured.items():
            earlier = self._exporting_before(groups[places], reach)
            self.mw[earlier], self.limit[earlier] = _rounded_down(0.9 * self.mw[earlier]), limit
        return bool(lowered.any() or len(stuck))

    def _exporting_before(self, groups: Indices, reach: int) -> Indices:
        """Those groups, and for each the last `reach` hours of its month before it that export."""
        table = self.as_rows(self.mw, 0.0)
        cells = self._cells[groups].tolist()
        for month, hour in map(divmod, list(cells), [24] * len(cells)):
            hours = (hour - np.arange(1, 24)) % 24
            cells += (24 * month + hours[table[month, hours] > 0][:reach]).tolist()
        return np.searchsorted(self._cells, np.unique(cells))


def _rounded_down(mw: Floats) -> Floats:
    """To a few digits, and to whole watts, as a table is read by people and copied by hand."""
    per_mw = 10 ** np.clip(_DIGITS - np.ceil(np.log10(np.maximum(mw, 1e-9))), 0, 6)
    return np.asarray(np.floor(mw * per_mw) / per_mw)
