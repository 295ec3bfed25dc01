"""CertifierService: each method translates, calls the checker or the store, and translates back."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from prometheus_client import Counter

from hostcap.checks import Check, CheckSource
from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.region.batch import Batch
from hostcap.region.knowledge import NOT_DECIDED
from hostcap.risk import Model, Risk
from hostcap.v1 import certifier_pb2 as pb
from hostcap.wire.capacities import (
    decode_configuration,
    decode_table,
    encode_configuration,
    encode_table,
)
from hostcap.wire.checks import encode_check, encode_region_info, encode_warming
from hostcap.wire.common import decode_model, decode_risk, encode_limit, encode_model
from hostcap.wire.conic import decode_conic
from hostcap.wire.lessons import encode_polytope, encode_solved
from hostcap.wire.results import encode_cut
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.paths import find_crossing
from hostcap_server.certifier.view import View
from hostcap_server.certifier.warming import warm
from hostcap_server.rpc.requests import page_size, refuse_unknown_fields
from hostcap_server.rpc.telemetry import Telemetry
from hostcap_server.storage.digest import is_study_id
from hostcap_server.storage.regions import Setting

Request = (
    pb.CheckRequest
    | pb.CheckBatchRequest
    | pb.CheckPathRequest
    | pb.GetRegionRequest
    | pb.WarmRegionRequest
)
# A stream stops reading while this many of its checks are unanswered.
_OPEN_CHECKS_PER_STREAM = 1024


class CertifierService:
    def __init__(self, checker: Checker, telemetry: Telemetry) -> None:
        answers = Counter(
            "hostcap_answers", "Checks by source", ["source"], registry=telemetry.registry
        )
        self._answers = {
            source: answers.labels(source or "undecided")
            for source in (*CheckSource, "memory", None)
        }
        self._checker, self._regions = checker, checker.regions

    async def Check(self, request: pb.CheckRequest, context: Any) -> pb.CheckResponse:
        return await self._check(request)

    async def CheckBatch(
        self, request: pb.CheckBatchRequest, context: Any
    ) -> pb.CheckBatchResponse:
        view, table = await self._view_to_check(request), request.configurations
        if not view.sites and not table.sites:
            flaw = "must name its sites for a cache_only check, as there is no region yet"
            raise InvalidInputError.of(Fault("configurations", flaw))
        batch = Batch(decode_table(table, view.sites or table.sites), request.include_weights)
        if view.sites:
            view = await self._checker.check_batch(view, batch, request.cache_only)
        return pb.CheckBatchResponse(checks=self._encode_batch(batch, view))

    async def CheckStream(
        self, requests: AsyncIterator[pb.CheckStreamRequest], context: Any
    ) -> None:
        room, writing = asyncio.Semaphore(_OPEN_CHECKS_PER_STREAM), asyncio.Lock()

        async def answer(request: pb.CheckStreamRequest) -> None:
            result = (await self._check(request.check)).result
            async with writing:
                await context.write(pb.CheckStreamResponse(tag=request.tag, result=result))
            room.release()

        try:
            async with asyncio.TaskGroup() as answers:
                async for request in requests:
                    refuse_unknown_fields(request)
                    await room.acquire()
                    answers.create_task(answer(request))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def CheckPath(self, request: pb.CheckPathRequest, context: Any) -> pb.CheckPathResponse:
        view = await self._view(request)
        steps = Batch(_path(request.steps, view), with_weights=False)
        view = await self._checker.check_batch(view, steps, cache_only=False)
        reply = pb.CheckPathResponse(checks=self._encode_batch(steps, view))
        if (crossing := await find_crossing(self._checker, view, steps)) is not None:
            reply.first_unacceptable_step = crossing.step
            if crossing.limit is not None:
                reply.limit.CopyFrom(encode_limit(crossing.limit))
            if crossing.capacity_mw is not None and crossing.share is not None:
                reply.crossing.CopyFrom(encode_configuration(crossing.capacity_mw, view.sites))
                reply.crossing_share = crossing.share
        return reply

    async def GetRegion(self, request: pb.GetRegionRequest, context: Any) -> pb.GetRegionResponse:
        view = await self._view(request)
        knowledge = view.knowledge
        return await asyncio.to_thread(
            lambda: pb.GetRegionResponse(
                vertices=encode_table(knowledge.hull.vertices, view.sites),
                cuts=[encode_cut(cut, view.sites) for cut in knowledge.cuts.cuts],
                polytopes=map(encode_polytope, knowledge.polytopes.all),
                solved=map(encode_solved, knowledge.memory.solved),
                model=encode_model(view.model),
            )
        )

    async def ListRegions(
        self, request: pb.ListRegionsRequest, context: Any
    ) -> pb.ListRegionsResponse:
        size, store = page_size(request.page_size, request.page_token), self._regions.store
        if request.study_id and not is_study_id(request.study_id):
            raise InvalidInputError.of(Fault("study_id", "is not a study's id"))
        found = await asyncio.to_thread(
            store.list_after, request.study_id, request.page_token, size + 1
        )
        return pb.ListRegionsResponse(
            regions=map(encode_region_info, found[:size]),
            next_page_token=found[size - 1].id if len(found) > size else "",
        )

    async def WarmRegion(
        self, request: pb.WarmRegionRequest, context: Any
    ) -> pb.WarmRegionResponse:
        calls = request.max_solver_calls if request.HasField("max_solver_calls") else 100
        target = request.target_hull_share if request.HasField("target_hull_share") else 0.99
        raise_faults(
            _range_faults(1, target_hull_share=target)
            + _range_faults(10_000, max_solver_calls=calls)
        )
        view = await self._view(request)
        path = _path(request.path, view) if request.HasField("path") else None
        return encode_warming(await warm(self._checker, view, path, calls, target))

    async def DeleteRegions(
        self, request: pb.DeleteRegionsRequest, context: Any
    ) -> pb.DeleteRegionsResponse:
        refuse_unknown_fields(request)
        if not is_study_id(request.region_id or request.study_id):
            raise InvalidInputError.of(Fault("request", "needs the id of a region or of a study"))
        count = await self._regions.delete({request.region_id}, {request.study_id})
        return pb.DeleteRegionsResponse(deleted_count=count)

    async def Echo(self, request: pb.EchoRequest, context: Any) -> pb.EchoResponse:
        return pb.EchoResponse()

    async def _check(self, request: pb.CheckRequest) -> pb.CheckResponse:
        view = await self._view_to_check(request)
        if not request.HasField("configuration"):
            raise InvalidInputError.of(Fault("configuration", "is missing"))
        given = request.configuration.capacity_mw
        if not view.sites:
            decode_configuration(given, {site: column for column, site in enumerate(given)})
            self._answers[None].inc()
            return _response(NOT_DECIDED, (), view.model, ())
        point = decode_configuration(given, view.inner.column_of)
        check = await self._checker.check(view, point, request.cache_only, request.include_weights)
        self._count(check.source, check.remembered, 1)
        if view.model is None and not request.cache_only:
            view = await self._regions.settled(view)
        return _response(check, view.sites, view.model, view.notes)

    def _count(self, source: CheckSource | None, remembered: bool, times: int) -> None:
        self._answers["memory" if remembered else source].inc(times)

    def _encode_batch(self, batch: Batch, view: View) -> pb.CheckResults:
        results, result_of_row = batch.table()
        for result, count in zip(results, np.bincount(result_of_row).tolist(), strict=False):
            self._count(result.source, result.remembered, count)
        return pb.CheckResults(
            results=[_response(result, view.sites, None, ()).result for result in results],
            model=encode_model(view.model),
            notes=view.notes,
            result_of_row=result_of_row.tolist(),
        )

    async def _view_to_check(self, request: pb.CheckRequest | pb.CheckBatchRequest) -> View:
        if not request.HasField("conic"):
            return await self._view(request, request.cache_only)
        # No cone program answers for the exact model, so there is no choice to make.
        request.model = request.model or encode_model(Model.CONSERVATIVE)
        return replace(await self._view(request, request.cache_only), conic=decode_conic(request))

    async def _view(self, request: Request, cache_only: bool = False) -> View:
        """The regions for a request. Their sites are known unless the solver may not be asked."""
        refuse_unknown_fields(request)
        key = request.study, request.model, request.risk.SerializeToString()
        view = self._regions.recall(key)
        if view is not None and view.sites:
            return view
        risk, model = decode_risk(request.risk), decode_model(request.model)
        levels = {f"nu at bus {bus}": level for bus, level in risk.nu_by_bus.items()}
        levels |= {f"gamma at branch {name}": level for name, level in risk.gamma_by_branch.items()}
        raise_faults(_range_faults(1, nu=risk.nu, gamma=risk.gamma, **levels))
        if is_study_id(request.study):
            view = await self._open(request.study, model, risk, key)
            if view.sites or cache_only:
                return view
        elif cache_only:
            raise InvalidInputError.of(Fault("study", "must be an id for a cache_only check"))
        # A label may move at any time, so only the solver can say which study it means.
        study = await self._checker.solver.study(request.study)
        view = await self._open(study.id, model, risk, None)
        for region in view.regions:
            if not region.sites:
                await asyncio.to_thread(region.name_sites, study.sites)
        return view

    async def _open(self, study_id: str, model: Model | None, risk: Risk, key: object) -> View:
        if model is None:
            return await self._regions.open_unnamed(study_id, risk, key)
        return await self._regions.open(Setting(study_id, model, risk), key)


def _range_faults(most: float, /, **values: float) -> list[Fault]:
    return [
        Fault(
            name, "is missing" if np.isnan(value) else f"must be from 0 to {most}, but is {value:g}"
        )
        for name, value in values.items()
        if not 0 <= value <= most
    ]


def _path(table: pb.ConfigurationTable, view: View) -> Any:
    steps = decode_table(table, view.sites)
    if not len(steps):
        raise InvalidInputError.of(Fault("path", "has no steps"))
    return steps


def _response(
    check: Check, sites: tuple[str, ...], model: Model | None, notes: tuple[str, ...]
) -> pb.CheckResponse:
    """The answers of a region are few and come again and again, so they are encoded once."""
    solved = check.source is CheckSource.SOLVER and not check.remembered
    if solved or check.weights is not None or check.estimate is not None:
        return _new_response(check, sites, model, notes)
    return _shared_response(check, sites if check.cut else (), model, notes)


def _new_response(
    check: Check, sites: tuple[str, ...], model: Model | None, notes: tuple[str, ...]
) -> pb.CheckResponse:
    response = pb.CheckResponse(result=encode_check(check, sites))
    response.result.model = encode_model(model)
    response.result.notes.extend(notes)
    return response


_shared_response = lru_cache(maxsize=1024)(_new_response)
