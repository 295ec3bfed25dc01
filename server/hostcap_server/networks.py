"""Choosing the power flow for a study.

The nodal one is imported on first use, since SciPy would add to every service's start.
"""

from hostcap.circuit import Circuit
from hostcap.feeder import Feeder
from hostcap.results import PowerFlow
from hostcap.study import Study
from hostcap_server.evaluation.network import Network
from hostcap_server.kernels.threads import Job
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.radial.power_flow import nominal_power_flow
from hostcap_server.radial.topology import tree_obstacles


def build_network(study: Study) -> Network:
    """The network of a valid study."""
    if isinstance(study.feeder, Circuit):
        from hostcap_server.nodal.network import NodalNetwork

        return NodalNetwork(study)
    if any(site.control for site in study.sites) or tree_obstacles(study.feeder):
        from hostcap_server.nodal.balanced import BalancedNetwork

        return BalancedNetwork(study)
    return RadialNetwork(study)


def power_flow(job: Job, feeder: Feeder) -> PowerFlow:
    """The power flow of a valid feeder, with every load and generator at its nominal power."""
    if isinstance(feeder, Circuit):
        from hostcap_server.nodal.power_flow import circuit_power_flow

        return circuit_power_flow(job, feeder)
    if tree_obstacles(feeder):
        from hostcap_server.nodal.balanced import balanced_power_flow

        return balanced_power_flow(job, feeder)
    return nominal_power_flow(feeder)
