"""The output that the sites' volt-watt curves hold back."""

from collections.abc import Sequence

import numpy as np

from hostcap.study import Floats, Site
from hostcap_server.kernels.threads import Job
from hostcap_server.nodal.flows import Flows
from hostcap_server.nodal.injections import limited_pairs, pair_base
from hostcap_server.nodal.limits import Meters
from hostcap_server.nodal.model import Model

# Node voltages that are held at once: 64 MB.
_MOST_VOLTAGES = 2**22


def volt_watt_caps(
    job: Job, model: Model, meters: Meters, flows: Flows, sites: Sequence[Site]
) -> Floats:
    """Sites × columns: the most output per MW that each curve allows; infinite where unsolved."""
    buses, count = {bus.name: bus for bus in model.circuit.buses}, len(flows.columns)
    caps, step = np.full((len(sites), count), np.inf), max(_MOST_VOLTAGES // model.nodes.count, 1)
    for part in (slice(start, start + step) for start in range(0, count, step)):
        volts, solved = flows[part].volts(job, meters.gauges)
        for row, site in zip(caps, sites, strict=True):
            if (inverter := site.inverter()) and inverter.volt_watt:
                bus = buses[site.bus]
                pairs = limited_pairs(bus, site.phases)
                ends = np.array([[model.nodes.number(bus.name, n) for n in pair] for pair in pairs])
                across = np.abs(volts[:, ends[:, 0]] - volts[:, ends[:, 1]]) / pair_base(bus)
                allowed = np.interp(across.mean(axis=1), *np.transpose(inverter.volt_watt))
                row[part] = np.where(solved, allowed, np.inf)
    return caps
