"""Curtailment and export limits, as calls that both clients make."""

from hostcap.client.calls import SOLVER, Call, setting
from hostcap.flexible import Curtailment, ExportLimits
from hostcap.results import StudyInfo
from hostcap.risk import Model, Risk
from hostcap.v1 import flexible_pb2 as pb
from hostcap.wire import flexible as wire
from hostcap.wire.capacities import Capacities, as_point, encode_configuration
from hostcap.wire.common import typed

_EVERY_SCENARIO = Risk(nu=1, gamma=1)


def curtail(
    info: StudyInfo,
    capacity_mw: Capacities,
    risk: Risk | None,
    model: Model | str | None,
    include_factors: bool,
) -> Call[Curtailment]:
    request = pb.CurtailRequest(
        **setting(info, risk or _EVERY_SCENARIO, model),
        configuration=encode_configuration(as_point(capacity_mw, info.sites), info.sites),
        include_factors=bool(include_factors),
    )
    return Call(SOLVER["Curtail"], lambda: request, wire.decode_curtailment)


def export_limits(
    info: StudyInfo,
    bus: str,
    risk: Risk | None,
    model: Model | str | None,
    installed_mw: Capacities | None,
    profile: str,
    power_factor: float,
    plant_mw: float | None,
) -> Call[ExportLimits]:
    installed = as_point({} if installed_mw is None else installed_mw, info.sites)
    with typed("export limits"):
        request = pb.ExportLimitsRequest(
            **setting(info, risk or _EVERY_SCENARIO, model),
            bus=str(bus),
            installed=encode_configuration(installed, info.sites),
            profile=profile,
            power_factor=power_factor,
            plant_mw=plant_mw,
        )
    return Call(SOLVER["ExportLimits"], lambda: request, wire.decode_export_limits)
