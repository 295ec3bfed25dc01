"""Choosing the power flow for a study."""

from hostcap.circuit import Circuit
from hostcap.errors import Fault, InvalidInputError
from hostcap.study import Study
from hostcap_server.evaluation.network import Network
from hostcap_server.radial.network import RadialNetwork


def build_network(study: Study) -> Network:
    """The network of a valid study."""
    if isinstance(study.feeder, Circuit) or any(site.control for site in study.sites):
        flaw = "has a circuit or smart inverters, which the radial power flow does not take"
        raise InvalidInputError.of(Fault("study", flaw))
    return RadialNetwork(study)
