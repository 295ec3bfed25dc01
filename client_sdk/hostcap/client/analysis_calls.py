"""The planner's analyses, as calls that both clients make."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypedDict, Unpack

from hostcap.analyses import (
    AnalysisProgress,
    Bootstrap,
    Direction,
    Headroom,
    Holdout,
    Upgrades,
    Violations,
)
from hostcap.client.calls import SOLVER, Answer, Call, setting
from hostcap.results import Optimum, StudyInfo
from hostcap.risk import Model, Risk
from hostcap.v1 import analysis_pb2 as pb
from hostcap.v1 import risk_pb2
from hostcap.wire import analyses as wire
from hostcap.wire.capacities import Capacities, as_point, encode_configuration
from hostcap.wire.common import encode_choice, encode_model, encode_risk, typed
from hostcap.wire.results import decode_optimum

OnAnalysisProgress = Callable[[AnalysisProgress], object] | None


def streamed(
    method: str, request: Any, decode: Callable[[Any], Answer], on_progress: OnAnalysisProgress
) -> Call[Answer]:
    def read(reply: Any) -> Answer | None:
        if on_progress is not None and reply.HasField("progress"):
            on_progress(AnalysisProgress(done=reply.progress.done, total=reply.progress.total))
        return decode(reply.result) if reply.HasField("result") else None

    return Call(SOLVER[method], lambda: request, read)


def _configuration(info: StudyInfo, given: Capacities | None) -> risk_pb2.Configuration | None:
    return None if given is None else encode_configuration(as_point(given, info.sites), info.sites)


class NewPlant(TypedDict, total=False):
    """The options of headroom that mean the same for every study."""

    direction: Direction | str
    profile: str
    power_factor: float
    estimate: bool
    curtail_share: float | None


def new_plant(
    direction: Direction | str = Direction.GENERATION,
    profile: str = "",
    power_factor: float = 1.0,
    estimate: bool = False,
    curtail_share: float | None = None,
) -> pb.HeadroomRequest:
    number = encode_choice(pb.Direction, direction, Direction)
    with typed("headroom"):
        return pb.HeadroomRequest(
            # Generation is left unset, since an older solver refuses a field that it lacks.
            direction=pb.DIRECTION_UNSPECIFIED if number == pb.DIRECTION_GENERATION else number,
            profile=profile,
            power_factor=power_factor,
            estimate=estimate,
            curtail_share=curtail_share,
        )


def headroom(
    info: StudyInfo,
    risk: Risk,
    model: Model | str | None,
    installed_mw: Capacities | None,
    buses: Iterable[str],
    on_progress: OnAnalysisProgress,
    **plant: Unpack[NewPlant],
) -> Call[Headroom]:
    with typed("headroom"):
        request = pb.HeadroomRequest(
            **setting(info, risk, model),
            installed=_configuration(info, installed_mw),
            buses=[buses] if isinstance(buses, str) else map(str, buses),
        )
    request.MergeFrom(new_plant(**plant))
    return streamed(
        "Headroom", request, partial(wire.decode_headroom, model_asked=request.model), on_progress
    )


def risk_curve(
    info: StudyInfo,
    risks: Iterable[Risk],
    model: Model | str | None,
    on_progress: OnAnalysisProgress,
) -> Call[list[Optimum]]:
    with typed("risks"):
        encoded = [encode_risk(risk) for risk in risks]
    request = pb.SweepRequest(study=info.id, risks=encoded, model=encode_model(model))
    return streamed(
        "Sweep",
        request,
        lambda result: [decode_optimum(each, info.sites) for each in result.optima],
        on_progress,
    )


def upgrades(info: StudyInfo, risk: Risk, model: Model | str | None) -> Call[Upgrades]:
    request = pb.UpgradesRequest(**setting(info, risk, model))
    return Call(SOLVER["Upgrades"], lambda: request, lambda r: wire.decode_upgrades(r, info.sites))


def holdout(
    info: StudyInfo,
    other: StudyInfo,
    risk: Risk,
    model: Model | str | None,
    given: Capacities | None,
) -> Call[Holdout]:
    request = pb.HoldoutRequest(
        **setting(info, risk, model),
        other_study=other.id,
        configuration=_configuration(info, given),
    )
    return Call(SOLVER["Holdout"], lambda: request, lambda r: wire.decode_holdout(r, info.sites))


def bootstrap(
    info: StudyInfo,
    risk: Risk,
    model: Model | str | None,
    on_progress: OnAnalysisProgress,
    **options: Any,
) -> Call[Bootstrap]:
    with typed("bootstrap"):
        request = pb.BootstrapRequest(**setting(info, risk, model), **options)
    return streamed(
        "Bootstrap", request, partial(wire.decode_bootstrap, model_asked=request.model), on_progress
    )


def violations(info: StudyInfo, capacity_mw: Capacities, risk: Risk | None) -> Call[Violations]:
    request = pb.ViolationsRequest(
        study=info.id,
        configuration=_configuration(info, capacity_mw),
        risk=None if risk is None else encode_risk(risk),
    )
    return Call(SOLVER["Violations"], lambda: request, wire.decode_violations)
