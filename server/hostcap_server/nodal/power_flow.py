"""One AC power flow of a circuit."""

from collections import defaultdict
from dataclasses import replace
from statistics import fmean

import numpy as np

from hostcap.circuit import Circuit, CircuitBus
from hostcap.errors import PowerFlowDivergedError
from hostcap.results import PowerFlow
from hostcap.risk import LimitKind, Risk
from hostcap.study import Scenarios, Study
from hostcap_server.kernels.threads import Job
from hostcap_server.nodal.flows import FINE
from hostcap_server.nodal.injections import limited_pairs, pair_base
from hostcap_server.nodal.kernels.tables import TAP_UNIT
from hostcap_server.nodal.network import NodalNetwork


def circuit_power_flow(job: Job, circuit: Circuit) -> PowerFlow:
    """The power flow of a valid circuit at its nominal powers, once its controls are at rest."""
    network = NodalNetwork(Study(feeder=circuit, sites=(), scenarios=Scenarios(solar={" ": [1.0]})))
    nodes, switches, gauges = network.model.nodes, network.model.switches, network.meters.gauges
    flows = replace(network.flows(job, np.empty(0), np.zeros(1, np.int64)), tolerance=FINE)
    (volts,), (solved,) = flows.volts(job, gauges)
    if not solved:
        raise PowerFlowDivergedError(network.trouble(job, np.empty(0), 0))

    positions = flows.positions[0]
    levels, into, loss = switches.levels(positions), {}, 0.0
    for name, primitive in nodes.elements.items():
        by_row, by_column = switches.levels_of(name, primitive)
        own = volts[primitive.nodes]
        power = own * (levels[by_row] * (primitive.admittance @ (levels[by_column] * own))).conj()
        into[name] = complex(np.add.reduceat(power, primitive.offsets)[0])
        loss += float(power.real.sum())

    rated = [row for row in network.limits(Risk(nu=1, gamma=1)) if row.kind is LimitKind.THERMAL]
    squares = flows.values(job, gauges, np.array([row.quantity for row in rated], np.int64))[:, 0]
    loading: dict[str, float] = defaultdict(float)
    for row, size in zip(rated, np.sqrt(squares).tolist(), strict=True):
        loading[row.element] = max(loading[row.element], size / row.bound)

    def mean_voltage(bus: CircuitBus) -> float:
        pairs = [[nodes.number(bus.name, node) for node in pair] for pair in limited_pairs(bus)]
        return fmean([abs(volts[a] - volts[b]) for a, b in pairs] or [0.0]) / pair_base(bus)

    place = {bus.name: at for at, bus in enumerate(circuit.buses)}
    listed = sorted(nodes.names, key=lambda name: (place[name[0]], name[1]))
    return PowerFlow(
        voltage_pu={bus.name: mean_voltage(bus) for bus in circuit.buses},
        active_mw={name: into[name].real for name in circuit.branch_names},
        reactive_mvar={name: into[name].imag for name in circuit.branch_names},
        loss_mw=loss,
        node_voltage_pu={
            f"{bus}.{n}": float(abs(volts[nodes.number(bus, n)])) for bus, n in listed
        },
        loading=dict(loading),
        taps={
            each.name: round(int(positions[switches.tap_slot(each)]) * TAP_UNIT, 8)
            for each in circuit.regulators
        },
        closed_steps={name: int(positions[at]) for name, at in switches.capacitor_slots.items()},
    )
