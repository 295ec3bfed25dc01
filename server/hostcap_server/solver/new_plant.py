"""A plant that a request adds to a study, beside what is installed at the study's sites."""

from collections.abc import Sequence
from dataclasses import replace

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.study import Floats, Site, Study
from hostcap.v1.analysis_pb2 import HeadroomRequest
from hostcap.v1.flexible_pb2 import ExportLimitsRequest
from hostcap.v1.risk_pb2 import Configuration
from hostcap.wire.capacities import as_point
from hostcap_server.evaluation.network import Network
from hostcap_server.networks import build_network
from hostcap_server.validation import power_factor_faults


def read_plant(
    request: HeadroomRequest | ExportLimitsRequest, buses: Sequence[str], network: Network
) -> tuple[Site, list[str], list[Fault]]:
    """The plant, the buses to try it at (by default all that can take one), and any faults."""
    fed = dict.fromkeys(network.plant_buses())
    plant = Site(
        "",
        next(iter(fed), network.sites[0].bus),
        max_mw=size_limits.CAPACITY_MW,
        profile=request.profile or network.solar_profiles[0],
        power_factor=request.power_factor if request.HasField("power_factor") else 1.0,
    )
    faults = list(power_factor_faults("new plant", plant.power_factor))
    if plant.profile not in network.solar_profiles:
        faults.append(Fault("new plant", f"unknown solar profile {plant.profile!r}"))
    sources = {source.bus for source in network.feeder.sources}
    faults += [
        Fault(
            f"bus {bus}",
            "is a source's, which no limit restricts" if bus in sources else "is unknown",
        )
        for bus in buses
        if bus not in fed
    ]
    return plant, list(dict.fromkeys(buses) or fed), faults


def read_installed(message: Configuration, network: Network) -> Floats:
    installed = as_point(dict(message.capacity_mw), network.site_names)
    raise_faults(
        [
            Fault(f"site {site.name}", f"has {mw:g} MW installed, above its max_mw")
            for site, mw in zip(network.sites, installed, strict=True)
            if mw > site.max_mw
        ]
    )
    return installed


def network_with(study: Study, plant: Site) -> Network:
    """The network whose last site is the plant."""
    weights = study.scenarios.weights
    if not study.scenarios.solar[plant.profile][
        slice(None) if weights is None else weights > 0
    ].any():
        raise_faults([Fault("new plant", f"solar profile {plant.profile!r} has no output")])
    return build_network(replace(study, sites=[*study.sites, plant]))
