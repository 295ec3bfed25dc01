"""Choosing the power flow for a study."""

from hostcap.study import Study
from hostcap_server.evaluation.network import Network
from hostcap_server.radial.network import RadialNetwork


def build_network(study: Study) -> Network:
    """The network of a valid study."""
    return RadialNetwork(study)
