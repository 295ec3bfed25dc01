"""A balanced feeder on the nodal power flow, as a circuit of one phase that carries all the power.

Every bus gets the base of 1 kV to ground, so that a siemens is a p.u. on 1 MVA and a kA is a p.u.
of current, whether or not the feeder states its voltages.
"""

import cmath
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import inf, radians, sqrt

import numpy as np

from hostcap import circuit
from hostcap.circuit import Circuit, Element, Terminal
from hostcap.errors import Fault
from hostcap.feeder import Branch, Feeder, TapChanger
from hostcap.results import PowerFlow
from hostcap.risk import LimitKind, Risk
from hostcap.study import Study
from hostcap_server.evaluation.limits import End, Row
from hostcap_server.kernels.threads import Job
from hostcap_server.models import Need
from hostcap_server.nodal.kernels.tables import Kind
from hostcap_server.nodal.limits import Meters
from hostcap_server.nodal.model import Model
from hostcap_server.nodal.network import NodalNetwork
from hostcap_server.nodal.power_flow import circuit_power_flow
from hostcap_server.radial.topology import source_side_ends, tree_obstacles, walk

_PHASE, _TO_GROUND = (1,), ((1, 0),)
# A switch gets this share of the impedance between it and the source. More would move the
# voltages, and with less their rounding would.
_SWITCH_SHARE = 5e-8
_LEAST_IMPEDANCE = 1e-10


class BalancedNetwork(NodalNetwork):
    """Its limits have the names and the units that they have on a tree."""

    def __init__(self, study: Study) -> None:
        meters_of = partial(_BalancedMeters, branches={b.name: b for b in study.feeder.branches})
        super().__init__(replace(study, feeder=as_circuit(study.feeder)), meters_of)
        self.feeder = study.feeder

    def limits(self, risk: Risk) -> Iterable[Row]:
        return (row._replace(phase="") for row in super().limits(risk))

    def lacks(self, need: Need) -> list[Fault]:
        inverters = [
            Fault(f"site {s.name}", "has a smart inverter") for s in self.sites if s.control
        ]
        return [*tree_obstacles(self.feeder), *inverters] or super().lacks(need)

    def fixed_elements(self) -> Mapping[str, object]:
        feeder = self.feeder
        return {
            "base_mva": feeder.base_mva,
            **{f"bus {bus.name}": bus for bus in feeder.buses},
            **{f"branch {branch.name}": branch for branch in feeder.branches},
            **{f"source at bus {source.bus}": source for source in feeder.sources},
            **{f"tap changer of branch {each.branch}": each for each in feeder.tap_changers},
        }


class _BalancedMeters(Meters):
    def __init__(self, model: Model, branches: Mapping[str, Branch]) -> None:
        self._branches = branches
        super().__init__(model)

    def _ratings(self, element: Element) -> Iterator[Row]:
        """A current is measured as the MVA that it carries at its end's rated voltage."""
        if not element.terminals[0].rating_a:
            yield from super()._ratings(element)
            return
        rating = self._branches[element.name].rating_mva
        quantity = self._found.add(
            Kind.SQUARE,
            [
                (self._forms.current(element.name, at, 0), (), (1e3 * rating / end.rating_a) ** 2)
                for at, end in enumerate(element.terminals)
            ],
        )
        yield Row(LimitKind.THERMAL, element.name, rating, "MVA", quantity, end=End.BOTH)


def balanced_power_flow(job: Job, feeder: Feeder) -> PowerFlow:
    flow, idle = (
        circuit_power_flow(job, as_circuit(feeder)),
        dict.fromkeys(feeder.branch_names, 0.0),
    )
    # As on a tree, what a bus's shunt consumes is load and not a loss.
    shunts_mw = sum(bus.shunt_mw * flow.voltage_pu[bus.name] ** 2 for bus in feeder.buses)
    return replace(
        flow,
        loss_mw=flow.loss_mw - shunts_mw,
        active_mw={**idle, **flow.active_mw},
        reactive_mvar={**idle, **flow.reactive_mvar},
        node_voltage_pu={},
    )


def as_circuit(feeder: Feeder) -> Circuit:
    """A branch's first terminal is its end nearer the source, or in a loop its `from_bus`."""
    near, to_source = source_side_ends(feeder), _impedances_to_source(feeder)
    elements = {
        branch.name: _element(branch, feeder.base_mva, near.get(branch.name), to_source)
        for branch in feeder.branches
        if not branch.open
    }
    shunts = [
        # No branch can have this name, which holds a control character.
        Element(
            f"shunt\n{bus.name}",
            [Terminal(bus.name, _PHASE)],
            phases=1,
            admittance=[complex(bus.shunt_mw, bus.shunt_mvar)],
        )
        for bus in feeder.buses
        if bus.shunt_mw or bus.shunt_mvar
    ]
    return Circuit(
        buses=[
            circuit.CircuitBus(
                bus.name,
                min_voltage_pu=bus.min_voltage_pu,
                max_voltage_pu=bus.max_voltage_pu,
                base_kv=sqrt(3),
                phases=_PHASE,
            )
            for bus in feeder.buses
        ],
        elements=[*elements.values(), *shunts],
        sources=[
            circuit.CircuitSource(
                source.bus,
                name=f"source at bus {source.bus}",
                voltage_pu=source.voltage_pu,
                terminals=[Terminal(source.bus, _PHASE)],
                emf_kv=[cmath.rect(1, radians(source.angle_degree))],
            )
            for source in feeder.sources
        ],
        loads=[
            circuit.CircuitLoad(
                load.bus,
                name=f"load at bus {load.bus}",
                active_mw=load.active_mw,
                reactive_mvar=load.reactive_mvar,
                profile=load.profile,
                pairs=_TO_GROUND,
                base_kv=1.0,
                model=circuit.LoadModel.EXPONENTIAL,
                coefficients=(load.voltage_exponent, load.voltage_exponent),
                min_voltage_pu=0.0,
                max_voltage_pu=inf,
                low_voltage_pu=0.0,
            )
            for load in feeder.loads
        ],
        generators=[
            circuit.CircuitGenerator(
                plant.bus,
                name=f"generator at bus {plant.bus}",
                active_mw=plant.active_mw,
                reactive_mvar=plant.reactive_mvar,
                profile=plant.profile,
                pairs=_TO_GROUND,
                base_kv=1.0,
                min_voltage_pu=0.0,
                max_voltage_pu=inf,
            )
            for plant in feeder.generators
        ],
        regulators=[
            _regulator(changer, elements[changer.branch])
            for changer in feeder.tap_changers
            if changer.branch in elements
        ],
    )


def _impedances_to_source(feeder: Feeder) -> dict[str, float]:
    """By bus, along one path, in p.u. on 1 MVA."""
    found: dict[str, float] = {}
    for visit in walk(feeder)[0]:
        found[visit.bus] = 0.0
        if visit.branch and visit.parent:
            own = abs(complex(visit.branch.resistance_pu, visit.branch.reactance_pu))
            found[visit.bus] = found[visit.parent] + own / feeder.base_mva
    return found


def _element(
    branch: Branch, base_mva: float, near: str | None, to_source: Mapping[str, float]
) -> Element:
    impedance = complex(branch.resistance_pu, branch.reactance_pu) / base_mva
    least = max(_SWITCH_SHARE * to_source[branch.from_bus], _LEAST_IMPEDANCE)
    series = 1 / (impedance if abs(impedance) >= least else 1j * least)
    own = series + complex(branch.conductance_pu, branch.charging_pu) * base_mva / 2
    tap = cmath.rect(branch.tap_ratio, radians(branch.shift_degree))
    admittance = np.array([[own / abs(tap) ** 2, -series / tap.conjugate()], [-series / tap, own]])
    terminals = [
        Terminal(bus, _PHASE, rating_a=1e3 * branch.rating_mva / rated_pu)
        if rated_pu
        else Terminal(bus, _PHASE, rating_mva=branch.rating_mva if near in (bus, None) else 0.0)
        for bus, rated_pu in (
            (branch.from_bus, branch.rated_from_pu),
            (branch.to_bus, branch.rated_to_pu),
        )
    ]
    if near == branch.to_bus:
        terminals, admittance = terminals[::-1], admittance[::-1, ::-1]
    return Element(branch.name, terminals, phases=1, admittance=admittance.ravel().tolist())


def _regulator(changer: TapChanger, element: Element) -> circuit.Regulator:
    buses = [terminal.bus for terminal in element.terminals]
    tapped = buses.index(changer.tapped_bus)
    held = tapped if changer.bus == changer.tapped_bus else 1 - tapped
    least_v, most_v = 1e3 * changer.min_voltage_pu, 1e3 * changer.max_voltage_pu
    return circuit.Regulator(
        name=changer.branch,
        element=element.name,
        terminal=held,
        tap_terminal=tapped,
        # It takes one step whenever it is out of its band. On so low a base none seems too large.
        base_kv=1e-3,
        max_steps_at_once=1,
        tap=changer.tap,
        min_tap=changer.min_tap,
        max_tap=changer.max_tap,
        tap_step=changer.tap_step,
        sensor=circuit.Sensor(bus=buses[held], pairs=_TO_GROUND),
        remote=None if changer.bus in buses else circuit.Sensor(bus=changer.bus, pairs=_TO_GROUND),
        forward=circuit.Setpoint(voltage_v=(least_v + most_v) / 2, band_v=most_v - least_v),
    )
