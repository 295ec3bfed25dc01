"""The answers of the planner's analyses on the wire."""

from collections.abc import Sequence

import numpy as np

from hostcap.analyses import (
    Bootstrap,
    BusHeadroom,
    Headroom,
    Holdout,
    Upgrade,
    Upgrades,
    Violations,
)
from hostcap.risk import LimitKind, Verdict
from hostcap.v1 import analysis_pb2 as pb
from hostcap.v1 import risk_pb2
from hostcap.wire.capacities import encode_configuration, in_site_order
from hostcap.wire.common import decode_enum, decode_limit, encode_enum, encode_limit, optional
from hostcap.wire.results import decode_audit, decode_optimum, encode_audit, encode_optimum

_KINDS_ALONE = ("overvoltage_mw", "undervoltage_mw", "thermal_mw")
_INTERVAL = ("total_mw", "low_mw", "high_mw", "confidence", "days", "empty_resamples")


def encode_headroom(headroom: Headroom) -> pb.HeadroomResult:
    return pb.HeadroomResult(
        buses=[
            pb.BusHeadroom(
                bus=each.bus,
                headroom_mw=each.headroom_mw,
                limit=None if each.limit is None else encode_limit(each.limit),
                acceptable=each.acceptable,
                **{name: getattr(each, name) for name in _KINDS_ALONE},
            )
            for each in headroom.buses
        ],
        broken_limits=map(encode_limit, headroom.broken_limits),
        unsolved_scenarios=headroom.unsolved_scenarios,
        profile=headroom.profile,
        power_factor=headroom.power_factor,
        solve_seconds=headroom.solve_seconds,
    )


def decode_headroom(message: pb.HeadroomResult) -> Headroom:
    return Headroom(
        buses=tuple(
            BusHeadroom(
                bus=each.bus,
                headroom_mw=each.headroom_mw,
                limit=decode_limit(each.limit) if each.HasField("limit") else None,
                acceptable=each.acceptable,
                **{name: optional(each, name) for name in _KINDS_ALONE},
            )
            for each in message.buses
        ),
        broken_limits=tuple(map(decode_limit, message.broken_limits)),
        unsolved_scenarios=message.unsolved_scenarios,
        profile=message.profile,
        power_factor=message.power_factor,
        solve_seconds=message.solve_seconds,
    )


def encode_upgrades(found: Upgrades) -> pb.UpgradesResponse:
    message = pb.UpgradesResponse(optimum=encode_optimum(found.optimum))
    for each in found.upgrades:
        unit = "mw_per_mva" if each.limit.kind is LimitKind.THERMAL else "mw_per_hundredth_pu"
        message.upgrades.add(limit=encode_limit(each.limit), **{unit: each.gain_mw})
    return message


def decode_upgrades(message: pb.UpgradesResponse, sites: Sequence[str]) -> Upgrades:
    return Upgrades(
        optimum=decode_optimum(message.optimum, sites),
        upgrades=tuple(
            Upgrade(
                limit=decode_limit(each.limit), gain_mw=each.mw_per_mva or each.mw_per_hundredth_pu
            )
            for each in message.upgrades
        ),
    )


def encode_holdout(holdout: Holdout, sites: Sequence[str]) -> pb.HoldoutResponse:
    return pb.HoldoutResponse(
        configuration=encode_configuration(holdout.capacity_mw, sites),
        verdict=encode_enum(risk_pb2.Verdict, holdout.verdict),
        audit=encode_audit(holdout.audit),
        other_optimum=encode_optimum(holdout.other_optimum),
    )


def decode_holdout(message: pb.HoldoutResponse, sites: Sequence[str]) -> Holdout:
    return Holdout(
        capacity_mw=in_site_order(message.configuration.capacity_mw, sites),
        verdict=decode_enum(risk_pb2.Verdict, message.verdict, Verdict),
        audit=decode_audit(message.audit),
        other_optimum=decode_optimum(message.other_optimum, sites),
    )


def encode_bootstrap(found: Bootstrap) -> pb.BootstrapResult:
    figures = {name: getattr(found, name) for name in _INTERVAL}
    return pb.BootstrapResult(samples_mw=found.samples_mw.tolist(), **figures)


def decode_bootstrap(message: pb.BootstrapResult) -> Bootstrap:
    figures = {name: getattr(message, name) for name in _INTERVAL}
    figures["total_mw"] = optional(message, "total_mw")
    return Bootstrap(samples_mw=np.array(message.samples_mw[:]), **figures)


def encode_violations(found: Violations) -> pb.ViolationsResponse:
    message = pb.ViolationsResponse(share=found.share)
    for month, hour in np.argwhere(~np.isnan(found.by_month_and_hour)).tolist():
        message.cells.add(month=month + 1, hour=hour, share=found.by_month_and_hour[month, hour])
    return message


def decode_violations(message: pb.ViolationsResponse) -> Violations:
    shares = np.full((12, 24), np.nan)
    for cell in message.cells:
        shares[cell.month - 1, cell.hour] = cell.share
    return Violations(by_month_and_hour=shares, share=message.share)
