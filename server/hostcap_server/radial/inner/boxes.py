"""One sweep that bounds every configuration of a box.

The lossless solution gets the least demand that the box allows at each site. The rest of the most
is then added as if it were a loss, which the envelope's bounds already allow for.
"""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Records
from hostcap_server.radial.inner.base_case import respond_to
from hostcap_server.radial.probes import Part


def box_demand(sites: Records, lower_mw: Floats, upper_mw: Floats) -> Records:
    """Given one MW of each site as DEMAND, what stands for the sites anywhere in the box."""
    least, rest = sites.copy(), sites.copy()
    rest["node"] = ~sites["node"]
    for power in ("active", "reactive"):
        ends = sites[power] * lower_mw, sites[power] * upper_mw
        least[power], rest[power] = np.minimum(*ends), np.abs(ends[1] - ends[0])
    return np.concatenate([least[upper_mw > 0], rest[upper_mw > lower_mw]])


def demand_only_lowers_voltage(nodes: Records, sites: Records) -> bool:
    """Whether no active or reactive demand at a site raises a voltage, as the proof needs.

    Only absorbing shunts could make it do so.
    """
    if not nodes["absorbing"].any():
        return True
    active, reactive = sites.copy(), sites[sites["reactive"] != 0]
    active["active"], active["reactive"] = 1.0, 0.0
    reactive["active"], reactive["reactive"] = 0.0, 1.0
    return all(
        (respond_to(nodes, part)[Part.LOSSLESS_W] <= 0).all()
        for part in np.array_split(np.concatenate([active, reactive]), 1 + len(sites) // 64)
    )
