"""Why a scenario did not settle, in words."""

import numpy as np

from hostcap_server.nodal.flows import Flows
from hostcap_server.nodal.kernels.tables import Complexes, Grid
from hostcap_server.nodal.laws import shape_at
from hostcap_server.nodal.model import Model

# In p.u. A flow that has moved no further than the first from its start is not near a collapse.
_CALM, _AT_THE_EDGE = 0.25, 0.01


def trouble_in(model: Model, flows: Flows, volts: Complexes) -> str:
    """For one column, with the voltages that its last iteration left."""
    moved = np.abs(volts - model.start)[: model.nodes.count]
    jump = _jumping_load(model, flows.grid, volts) if moved.max() < _CALM else ""
    if (slot := int(flows.trouble[0])) >= 0:
        hunting = (
            f"{model.switches.owners[slot]} does not come to rest; its band may be narrower than"
            " the effect of one step, or another control may work against it"
        )
        return f"{hunting}. Or {jump}" if jump else hunting
    if jump:
        return f"the power flow does not converge, perhaps since {jump}"
    bus, node = model.nodes.names[int(np.nan_to_num(moved, nan=0.0).argmax())]
    steep = ", or an inverter's curve is too steep" if len(flows.grid.inverters) else ""
    return (
        f"the power flow does not converge, worst at bus {bus}, node {node}: the power there is"
        f" near or past what the feeder can carry{steep}"
    )


def _jumping_load(model: Model, grid: Grid, volts: Complexes) -> str:
    """Some models jump at the ends of their range, and a flow can swing across that for ever."""
    branches, laws = grid.branches, grid.laws[grid.branches["law"]]
    across = np.abs(volts[branches["one"]] - volts[branches["other"]])
    voltage = across * np.sqrt(branches["per_squared_base"])
    is_high = np.abs(voltage - laws["most"]) < np.abs(voltage - laws["least"])
    edge = np.clip(np.where(is_high, laws["most"], laws["least"]), 0.01, 10.0)
    step = np.abs(shape_at(laws, edge + 1e-9) - shape_at(laws, edge - 1e-9))
    jumps = (step > 1e-4) & (np.abs(voltage - edge) < _AT_THE_EDGE)
    if not jumps.any():
        return ""
    worst = int(
        (jumps * step * np.hypot(branches["conductance"], branches["susceptance"])).argmax()
    )
    bus, _ = model.nodes.names[min(branches["one"][worst], branches["other"][worst])]
    return (
        f"a load at bus {bus} is at the end of its model's voltage range, {edge[worst]:g} p.u.,"
        " where its power jumps: widen the loads' Vminpu and Vmaxpu"
    )
