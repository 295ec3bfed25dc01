"""`PlantEstimates` for a circuit."""

from functools import partial

import numpy as np

from hostcap.study import Floats, Site
from hostcap_server.evaluation.limits import Limits
from hostcap_server.evaluation.plant_estimates import PlantEstimates, Values
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.threads import Job
from hostcap_server.nodal.flows import Flows
from hostcap_server.nodal.injections import limited_pairs
from hostcap_server.nodal.kernels.tables import TAP_UNIT, Complexes, Kind
from hostcap_server.nodal.limits import Meters
from hostcap_server.nodal.model import Model
from hostcap_server.nodal.plant.kernel import BAND, Base, Plant, estimate_values
from hostcap_server.nodal.plant.linearised import FormTable, Linearised

# The circuit is linearised at this many levels of load.
_GROUPS = 4


class CircuitEstimates(PlantEstimates):
    """`flows` is the base case on the sample. `output` and `load_mw` go by place in it."""

    def __init__(
        self,
        job: Job,
        model: Model,
        meters: Meters,
        limits: Limits,
        plant: Site,
        flows: Flows,
        sample: ScenarioSet,
        output: Floats,
        load_mw: Floats,
    ) -> None:
        self.sample, self.output, gauges = sample, output, meters.gauges
        self._nodes, self._quantities = model.nodes, limits.quantity
        self._is_step = gauges.quantities["kind"][limits.quantity] == Kind.STEP
        self.base = flows.values(job, gauges, limits.quantity)
        self._volts = volts = flows.volts(job, gauges)[0]
        switches = np.array([model.switches.levels(each) for each in flows.positions])
        levels = np.hstack([switches, flows.grid.profiles[flows.columns]])

        lit = np.flatnonzero(output) if output.any() else np.arange(len(output))
        groups = np.array_split(lit[np.argsort(load_mw[lit])], min(_GROUPS, len(lit)))
        self.typical = np.array([own[np.abs(output[own]).argmax()] for own in groups])
        group = np.zeros(len(sample), np.int64)
        for number, own in enumerate(groups):
            group[own] = number
        cuts = np.column_stack([gauges.parts[name] for name in ("first", "middle", "end")])
        cuts = cuts.astype(np.int64)
        forms = FormTable(gauges.terms, cuts[:, :2].ravel(), cuts[:, 1:].ravel(), volts.shape[1])
        self._linearised = [
            Linearised(model, flows.grid, flows.sizes[0], forms, volts[middle], levels[middle])
            for middle in (own[len(own) // 2] for own in groups)
        ]
        tap_levels = [model.switches.tap_level(each) for each in model.circuit.regulators]
        distinct, tap = np.unique(np.array(tap_levels, np.int64), return_inverse=True)
        by_taps = [each.by_taps(distinct.tolist()) for each in self._linearised]
        self._volts_by_taps = np.array([moved for moved, _ in by_taps])
        reactive = np.sqrt(1 - plant.power_factor**2) / plant.power_factor
        self._base = Base(
            quantities=gauges.quantities,
            gains=np.ascontiguousarray(gauges.parts["gain"]),
            forms=_measured(forms, volts, levels),
            by_taps=np.array([measured for _, measured in by_taps]),
            group=group,
            power=output.astype(np.complex128) * complex(1, reactive),
            held=meters.held,
            tap=tap,
            bands=_bands(job, model, meters, flows, switches[:, tap_levels]),
        )
        # All limits are estimated at these few places, so their values lie close together.
        self._typical_base = self._base._replace(
            forms=np.ascontiguousarray(self._base.forms[:, self.typical]),
            group=group[self.typical],
            power=self._base.power[self.typical],
            bands=self._base.bands[self.typical],
        )

    def at(self, bus: str) -> tuple[Values, Values]:
        nodes = self._nodes
        ends = [[nodes.number(bus, n) for n in pair] for pair in limited_pairs(nodes.buses[bus])]
        one, other = np.array([pair for pair in ends if pair[0] != nodes.ground] or ends).T
        across = np.zeros((nodes.count + 1, len(one)), np.complex128)
        across[one, np.arange(len(one))] += 1
        across[other, np.arange(len(one))] -= 1
        across = across[:-1]
        currents = np.kron(across, [1, 1j]).astype(np.complex128)
        responses = [each.by_currents(currents) for each in self._linearised]
        touched = np.flatnonzero(across.any(axis=1))
        moved = np.array([volts[touched] for volts, _ in responses])
        plant = Plant(
            volts=np.ascontiguousarray(self._volts[:, one] - self._volts[:, other]),
            volts_by_inputs=across[touched].T @ np.dstack([moved, self._volts_by_taps[:, touched]]),
            by_currents=np.array([measured for _, measured in responses]),
        )
        typical = plant._replace(volts=plant.volts[self.typical])
        return (
            partial(self._values, self._base, plant, np.arange(len(self.sample))),
            partial(self._values, self._typical_base, typical, self.typical),
        )

    def _values(
        self, base: Base, plant: Plant, places: Indices, mw: float, limits: Indices
    ) -> Floats | None:
        rows = np.empty((len(limits), len(places)))
        if not estimate_values(base, plant, float(mw), self._quantities[limits], rows):
            return None
        if len(steps := np.flatnonzero(self._is_step[limits])):
            rows[steps] += self.base[np.ix_(limits[steps], places)]
        return rows


def _measured(forms: FormTable, volts: Complexes, levels: Floats) -> Complexes:
    """Forms × scenarios."""
    return np.column_stack([forms.at(own) @ at for own, at in zip(levels, volts, strict=True)])


def _bands(job: Job, model: Model, meters: Meters, flows: Flows, levels: Floats) -> Records:
    """Scenarios × regulators. One that is out of its band already holds what it has."""
    sensed = np.sqrt(np.abs(flows.values(job, meters.gauges, meters.held))).T
    bands, table = np.zeros(sensed.shape, BAND), model.controls.regulators
    half = table["forward"]["band"] / 2 / table["forward"]["voltage"]
    bands["low"], bands["high"] = np.minimum(1 - half, sensed), np.maximum(1 + half, sensed)
    # A level is the inverse of a tap.
    reference = levels * flows.positions[:, table["tap_slot"]]
    bands["least"] = reference / table["highest"] - levels
    bands["most"] = reference / table["lowest"] - levels
    bands["past"] = table["step"] * TAP_UNIT / 2
    return bands
