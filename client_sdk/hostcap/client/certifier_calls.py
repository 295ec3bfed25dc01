"""The certifier's operations, as calls that both clients make."""

from collections.abc import Callable
from typing import Any

from hostcap.checks import Check, PathCheck, RegionInfo, Warming
from hostcap.client.calls import Answer, Call, setting
from hostcap.conic import Conic
from hostcap.region.snapshot import Region
from hostcap.results import StudyInfo
from hostcap.risk import Model, Risk
from hostcap.v1 import certifier_pb2 as pb
from hostcap.wire import checks, common
from hostcap.wire.capacities import (
    MOST_ROWS,
    Capacities,
    CapacityRows,
    as_point,
    as_points,
    decode_table,
    encode_configuration,
    encode_table,
)
from hostcap.wire.conic import encode_conic
from hostcap.wire.lessons import decode_polytope, decode_solved
from hostcap.wire.results import decode_cut

_METHODS = pb.DESCRIPTOR.services_by_name["CertifierService"].methods_by_name
_VALUES_PER_BATCH = 2**17


def _call(method: str, request: Any, read: Callable[[Any], Answer]) -> Call[Answer]:
    return Call(_METHODS[method], lambda: request, read)


def check(
    info: StudyInfo,
    capacity_mw: Capacities,
    risk: Risk,
    model: Model | str | None,
    conic: Conic | None,
    cache_only: bool,
    include_weights: bool,
) -> Call[Check]:
    request = pb.CheckRequest(
        **setting(info, risk, model),
        configuration=encode_configuration(as_point(capacity_mw, info.sites), info.sites),
        cache_only=cache_only,
        conic=encode_conic(conic),
        include_weights=include_weights,
    )
    return _call("Check", request, lambda reply: checks.decode_check(reply.result, info.sites))


def check_batches(
    info: StudyInfo,
    capacity_mw: CapacityRows,
    risk: Risk,
    model: Model | str | None,
    conic: Conic | None,
    cache_only: bool,
    include_weights: bool,
) -> list[Call[pb.CheckResults]]:
    points, shared, size = (
        as_points(capacity_mw, info.sites),
        setting(info, risk, model),
        len(info.sites),
    )
    # With weights, an answer holds up to sites + 1 vertices for each row.
    step = min(
        max(1, _VALUES_PER_BATCH // (size * (size + 1 if include_weights else 1))), MOST_ROWS
    )
    requests = [
        pb.CheckBatchRequest(
            **shared,
            configurations=encode_table(points[start : start + step], info.sites),
            cache_only=cache_only,
            conic=encode_conic(conic),
            include_weights=include_weights,
        )
        for start in range(0, len(points), step)
    ]
    return [_call("CheckBatch", request, lambda reply: reply.checks) for request in requests]


def check_path(
    info: StudyInfo, steps: CapacityRows, risk: Risk, model: Model | str | None
) -> Call[PathCheck]:
    table = encode_table(as_points(steps, info.sites))
    request = pb.CheckPathRequest(**setting(info, risk, model), steps=table)
    return _call("CheckPath", request, lambda reply: checks.decode_path(reply, info.sites))


def get_region(info: StudyInfo, risk: Risk, model: Model | str | None) -> Call[Region]:
    def read(reply: pb.GetRegionResponse) -> Region:
        cuts = [decode_cut(cut, info.sites) for cut in reply.cuts]
        return Region(
            info.sites,
            decode_table(reply.vertices, info.sites),
            cuts,
            list(map(decode_polytope, reply.polytopes)),
            list(map(decode_solved, reply.solved)),
            checks.decode_model_applied(reply.model),
        )

    return _call("GetRegion", pb.GetRegionRequest(**setting(info, risk, model)), read)


def warm(
    info: StudyInfo,
    risk: Risk,
    model: Model | str | None,
    path: CapacityRows | None,
    max_solver_calls: int | None,
    target_hull_share: float | None,
) -> Call[Warming]:
    with common.typed("warm"):
        request = pb.WarmRegionRequest(
            **setting(info, risk, model),
            path=None if path is None else encode_table(as_points(path, info.sites)),
            max_solver_calls=max_solver_calls,
            target_hull_share=target_hull_share,
        )
    return _call("WarmRegion", request, checks.decode_warming)


def list_regions(study_id: str, page_token: str) -> Call[tuple[list[RegionInfo], str]]:
    return _call(
        "ListRegions",
        pb.ListRegionsRequest(study_id=study_id, page_token=page_token),
        lambda reply: (list(map(checks.decode_region_info, reply.regions)), reply.next_page_token),
    )


def delete_regions(**which: str) -> Call[int]:
    with common.typed("region_id"):
        request = pb.DeleteRegionsRequest(**which)
    return _call("DeleteRegions", request, lambda reply: int(reply.deleted_count))
