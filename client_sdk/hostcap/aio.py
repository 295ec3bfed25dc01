"""The asyncio client, with the methods of the blocking one. Cancelling a task stops its work."""

# `make clients` generates client/blocking.py from this file.

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self, Unpack

import grpc

from hostcap.analyses import Bootstrap, Direction, Headroom, Holdout, Upgrades, Violations
from hostcap.checks import Check, Checks, PathCheck, RegionInfo, Warming
from hostcap.client import analysis_calls, calls, certifier_calls, flexible_calls, operation_calls
from hostcap.client.analysis_calls import NewPlant, OnAnalysisProgress
from hostcap.client.attempts import Attempts
from hostcap.client.base import STUBS, StudyReference
from hostcap.client.calls import Answer, Call, OnProgress, OptimizeOptions
from hostcap.client.endpoints import DataDir, Endpoints
from hostcap.client.link import Link
from hostcap.client.operation_calls import OnChange
from hostcap.conic import Conic, SolverInfo
from hostcap.credentials import Credentials
from hostcap.errors import UnavailableError
from hostcap.feeder import Feeder
from hostcap.flexible import Curtailment, ExportLimits
from hostcap.operations import FleetEntry, Operation
from hostcap.region.snapshot import Region
from hostcap.results import Certificate, Optimum, PowerFlow, StudyInfo
from hostcap.risk import Model, Risk
from hostcap.study import Study
from hostcap.wire.capacities import Capacities, CapacityRows
from hostcap.wire.checks import decode_checks

__all__ = ["Client", "StudyHandle", "connect"]


def connect(
    *,
    solver: str | None = None,
    certifier: str | None = None,
    data_dir: DataDir = None,
    credentials: Credentials | None = None,
) -> "Client":
    """As `hostcap.connect`, for use with `async with`."""
    return Client(Endpoints(solver, certifier, data_dir, credentials))


class Client:
    """A connection, from `connect`. Time-outs are in seconds.

    It belongs to the event loop of its first call.
    """

    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._links: dict[str, Link] = {}  # by service

    async def upload(
        self, study: Study, *, label: str | None = None, timeout: float | None = None
    ) -> "StudyHandle":
        """Store a study, and point a label at it: by default its name, and with "" none."""
        return StudyHandle(self, await self._call(calls.upload(study, label), timeout))

    async def study(self, id_or_label: str, *, timeout: float | None = None) -> "StudyHandle":
        """A study that is already stored."""
        return StudyHandle(self, await self._call(calls.get_study(id_or_label), timeout))

    async def studies(self, *, timeout: float | None = None) -> list[StudyInfo]:
        """Every stored study."""
        return await self._list(calls.list_studies, timeout)

    async def regions(
        self, study_id: str = "", *, timeout: float | None = None
    ) -> list[RegionInfo]:
        """The certifier's regions: all of them, or one study's."""
        return await self._list(partial(certifier_calls.list_regions, study_id), timeout)

    async def delete_region(self, region_id: str, *, timeout: float | None = None) -> None:
        """Forget a region. Later checks build it again."""
        await self._call(certifier_calls.delete_regions(region_id=region_id), timeout)

    async def fleet(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> list[FleetEntry]:
        """Optimize many studies, by id or label. One that fails stops no other; a rerun resumes."""
        return await self._call(operation_calls.fleet(studies, risk, model, on_progress), timeout)

    async def submit_fleet(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> Operation:
        """As `fleet`, to be fetched later."""
        return await self._call(
            operation_calls.submit(operation_calls.fleet(studies, risk, model, None)), timeout
        )

    async def fleet_headroom(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
        **plant: Unpack[NewPlant],
    ) -> list[FleetEntry]:
        """As `fleet`, for the headroom of every bus of each study."""
        asked = analysis_calls.new_plant(**plant)
        call = operation_calls.fleet(studies, risk, model, on_progress, asked)
        return await self._call(call, timeout)

    async def submit_fleet_headroom(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
        **plant: Unpack[NewPlant],
    ) -> Operation:
        """As `fleet_headroom`, to be fetched later."""
        call = operation_calls.fleet(studies, risk, model, None, analysis_calls.new_plant(**plant))
        return await self._call(operation_calls.submit(call), timeout)

    async def operation(self, operation_id: str, *, timeout: float | None = None) -> Operation:
        """Submitted work as it stands, with its result if it is done."""
        return await self._call(operation_calls.get(operation_id), timeout)

    async def operations(self, *, timeout: float | None = None) -> list[Operation]:
        """Every operation, without results."""
        return await self._list(operation_calls.list_operations, timeout)

    async def wait(
        self, operation_id: str, *, on_change: OnChange = None, timeout: float | None = None
    ) -> Operation:
        """Follow an operation until it ends, across restarts. A time-out leaves it running."""
        return await self._call(operation_calls.wait(operation_id, on_change), timeout)

    async def cancel(self, operation_id: str, *, timeout: float | None = None) -> Operation:
        """Stop an operation."""
        return await self._call(operation_calls.cancel(operation_id), timeout)

    async def solvers(self, *, timeout: float | None = None) -> list[SolverInfo]:
        """The solvers of cone programs, and whether the server can use each."""
        return await self._call(calls.list_solvers(), timeout)

    async def power_flow(self, feeder: Feeder, *, timeout: float | None = None) -> PowerFlow:
        """One AC power flow, with every load and generator at its nominal power."""
        return await self._call(calls.power_flow(feeder), timeout)

    @property
    async def addresses(self) -> dict[str, str]:
        """Where the "solver" and the "certifier" listen, for stubs or other processes."""
        return await asyncio.to_thread(self._endpoints.addresses)

    async def close(self) -> None:
        """Close the connections, and stop the services that this client started."""
        for link in list(self._links.values()):
            await link.close()
        await asyncio.to_thread(self._endpoints.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _list(
        self, page_call: Callable[[str], Call[tuple[list[Answer], str]]], timeout: float | None
    ) -> list[Answer]:
        since = time.monotonic()
        found, token = await self._call(page_call(""), timeout, since)
        while token:
            page, token = await self._call(page_call(token), timeout, since)
            found += page
        return found

    async def _call(
        self, call: Call[Answer], timeout: float | None, since: float | None = None
    ) -> Answer:
        endpoints = self._endpoints
        attempts = Attempts(call, endpoints.address_for(call), timeout, since)
        while True:
            if endpoints.starting and not await asyncio.to_thread(
                endpoints.wait_until_started, attempts.seconds_left
            ):
                raise attempts.timed_out()
            link = self._link_for(call)
            try:
                with link.stub() as stub:
                    answer = await self._read(call, attempts.start(stub, link.credentials))
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure))
                continue
            if answer is None:
                raise attempts.unanswered()
            return answer

    async def _read(self, call: Call[Answer], reply: Any) -> Answer | None:
        if not call.method.server_streaming:
            return call.read(await reply)
        try:
            answers = [each async for message in reply if (each := call.read(message)) is not None]
            return answers[-1] if answers else None
        finally:
            reply.cancel()  # stops the server's work if the caller gives up or a callback raises

    def _link_for(self, call: Call[Any]) -> Link:
        address = self._endpoints.address_for(call)
        if call.service not in self._links:
            credentials = self._endpoints.credentials_for(address)
            link = Link(grpc.aio, STUBS[call.service], address, credentials)
            self._links.setdefault(call.service, link)
        return self._links[call.service]


class StudyHandle(StudyReference):
    """A stored study, to put questions to."""

    def __init__(self, client: Client, info: StudyInfo) -> None:
        self._client, self.info = client, info

    async def optimize(
        self,
        risk: Risk,
        *,
        on_progress: OnProgress | None = None,
        timeout: float | None = None,
        **options: Unpack[OptimizeOptions],
    ) -> Optimum:
        """The acceptable configuration with the best objective: by default the largest total.

        The options are `model`, `objective`, `min_mw`, `max_mw`, `weights`, `relative_gap`, `conic`
        and `audit_all`. Bounds and weights replace the named sites' own; `max_mw` only tightens.
        With `curtail_share`, no limit is ever passed and at most that share of the energy is lost.
        """
        return await self._client._call(
            calls.optimize(self.info, risk, on_progress, **options), timeout
        )

    async def certify(
        self,
        capacity_mw: Capacities,
        risk: Risk,
        *,
        model: Model | str | None = None,
        conic: Conic | None = None,
        learn: bool = False,
        audit_all: bool = False,
        timeout: float | None = None,
    ) -> Certificate:
        """The solver's verdict and audit, for MW by site name or an array in site order.

        With `learn` it also finds the boundary in that direction, and returns vertices.
        """
        call = calls.certify(self.info, capacity_mw, risk, model, conic, learn, audit_all)
        return await self._client._call(call, timeout)

    async def check(
        self,
        capacity_mw: Capacities,
        risk: Risk,
        *,
        model: Model | str | None = None,
        conic: Conic | None = None,
        cache_only: bool = False,
        include_weights: bool = False,
        timeout: float | None = None,
    ) -> Check:
        """The certifier's verdict, which comes from its cuts or its hull where they decide.

        With `cache_only` the solver is never asked, and the verdict may be undecided. With
        `include_weights`, a verdict from the hull comes with its vertices and their weights.
        """
        call = certifier_calls.check(
            self.info, capacity_mw, risk, model, conic, cache_only, include_weights
        )
        return await self._client._call(call, timeout)

    async def check_many(
        self,
        capacity_mw: CapacityRows,
        risk: Risk,
        *,
        model: Model | str | None = None,
        conic: Conic | None = None,
        cache_only: bool = False,
        include_weights: bool = False,
        timeout: float | None = None,
    ) -> Checks:
        """As `check`, for each row of an array, a DataFrame or a list of configurations."""
        batches = certifier_calls.check_batches(
            self.info, capacity_mw, risk, model, conic, cache_only, include_weights
        )
        since = time.monotonic()
        return decode_checks(
            [await self._client._call(each, timeout, since) for each in batches], self.sites
        )

    async def check_path(
        self,
        steps: CapacityRows,
        risk: Risk,
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> PathCheck:
        """An adoption path's first unacceptable step, its crossing, and the limit there."""
        return await self._client._call(
            certifier_calls.check_path(self.info, steps, risk, model), timeout
        )

    async def warm(
        self,
        risk: Risk,
        *,
        model: Model | str | None = None,
        path: CapacityRows | None = None,
        max_solver_calls: int | None = None,
        target_hull_share: float | None = None,
        timeout: float | None = None,
    ) -> Warming:
        """Build the region ahead of time, over all that the sites allow or along a path.

        It stops after `max_solver_calls` (100), or once `hull_share` reaches its target (0.99).
        """
        call = certifier_calls.warm(
            self.info, risk, model, path, max_solver_calls, target_hull_share
        )
        return await self._client._call(call, timeout)

    async def region(
        self, risk: Risk, *, model: Model | str | None = None, timeout: float | None = None
    ) -> Region:
        """A snapshot of the region, to check configurations in this process."""
        return await self._client._call(certifier_calls.get_region(self.info, risk, model), timeout)

    async def headroom(
        self,
        risk: Risk,
        *,
        model: Model | str | None = None,
        installed_mw: Capacities | None = None,
        direction: Direction | str = Direction.GENERATION,
        profile: str = "",
        power_factor: float = 1.0,
        buses: Iterable[str] = (),
        estimate: bool = False,
        curtail_share: float | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> Headroom:
        """For each bus, the largest single new plant, or load, on top of `installed_mw`.

        By default the plant follows the first solar profile, and every bus but a source's is asked.
        A load is constant unless `profile` names a load profile. With `estimate`, a three-phase
        study gets figures that are quick and not verified. With `curtail_share`, no limit is ever
        passed and the plant loses at most that share of its energy.
        """
        call = analysis_calls.headroom(
            self.info,
            risk,
            model,
            installed_mw,
            buses,
            on_progress,
            direction=direction,
            profile=profile,
            power_factor=power_factor,
            estimate=estimate,
            curtail_share=curtail_share,
        )
        return await self._client._call(call, timeout)

    async def sweep(
        self,
        risks: Iterable[Risk],
        *,
        model: Model | str | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> list[Optimum]:
        """The optimum under each risk setting, with less work than one by one."""
        return await self._client._call(
            analysis_calls.risk_curve(self.info, risks, model, on_progress), timeout
        )

    async def upgrades(
        self, risk: Risk, *, model: Model | str | None = None, timeout: float | None = None
    ) -> Upgrades:
        """What relaxing each limit that binds at the optimum would gain."""
        return await self._client._call(analysis_calls.upgrades(self.info, risk, model), timeout)

    async def holdout(
        self,
        other: "StudyHandle",
        risk: Risk,
        *,
        model: Model | str | None = None,
        capacity_mw: Capacities | None = None,
        timeout: float | None = None,
    ) -> Holdout:
        """Audit a configuration, by default the optimum, on another study of the same feeder."""
        call = analysis_calls.holdout(self.info, other.info, risk, model, capacity_mw)
        return await self._client._call(call, timeout)

    async def bootstrap(
        self,
        risk: Risk,
        *,
        model: Model | str | None = None,
        resamples: int = 200,
        confidence: float = 0.9,
        seed: int = 0,
        scenarios_per_day: int | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> Bootstrap:
        """An interval for the optimal total. Without times, it needs `scenarios_per_day`."""
        call = analysis_calls.bootstrap(
            self.info,
            risk,
            model,
            on_progress,
            resamples=resamples,
            confidence=confidence,
            seed=seed,
            scenarios_per_day=scenarios_per_day,
        )
        return await self._client._call(call, timeout)

    async def violations(
        self, capacity_mw: Capacities, *, risk: Risk | None = None, timeout: float | None = None
    ) -> Violations:
        """How often, when and how far a configuration passes limits in AC.

        With `risk`, its optional limits count too, and what it tolerates counts only if worsened.
        """
        call = analysis_calls.violations(self.info, capacity_mw, risk)
        return await self._client._call(call, timeout)

    async def curtail(
        self,
        capacity_mw: Capacities,
        *,
        risk: Risk | None = None,
        model: Model | str | None = None,
        include_factors: bool = False,
        timeout: float | None = None,
    ) -> Curtailment:
        """What a configuration must curtail so that no limit is ever passed, by default in AC.

        `risk` gives the optional limits and what is tolerated. Its levels play no part.
        """
        call = flexible_calls.curtail(self.info, capacity_mw, risk, model, include_factors)
        return await self._client._call(call, timeout)

    async def export_limits(
        self,
        bus: str,
        *,
        risk: Risk | None = None,
        model: Model | str | None = None,
        installed_mw: Capacities | None = None,
        profile: str = "",
        power_factor: float = 1.0,
        plant_mw: float | None = None,
        timeout: float | None = None,
    ) -> ExportLimits:
        """What a bus may export in each month and hour, by default in AC and in every scenario.

        The levels of `risk` apply among each cell's scenarios. `profile` and `plant_mw` describe
        the plant whose gain over a flat limit is given.
        """
        call = flexible_calls.export_limits(
            self.info, bus, risk, model, installed_mw, profile, power_factor, plant_mw
        )
        return await self._client._call(call, timeout)

    async def submit_optimize(
        self, risk: Risk, *, timeout: float | None = None, **options: Unpack[OptimizeOptions]
    ) -> Operation:
        """As `optimize`, to be fetched later. The same request gives the same operation."""
        return await self._client._call(
            operation_calls.submit(calls.optimize(self.info, risk, None, **options)), timeout
        )

    async def submit_sweep(
        self,
        risks: Iterable[Risk],
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> Operation:
        """As `sweep`, to be fetched later."""
        return await self._client._call(
            operation_calls.submit(analysis_calls.risk_curve(self.info, risks, model, None)),
            timeout,
        )

    async def submit_headroom(
        self,
        risk: Risk,
        *,
        model: Model | str | None = None,
        installed_mw: Capacities | None = None,
        buses: Iterable[str] = (),
        timeout: float | None = None,
        **plant: Unpack[NewPlant],
    ) -> Operation:
        """As `headroom`, to be fetched later."""
        call = analysis_calls.headroom(self.info, risk, model, installed_mw, buses, None, **plant)
        return await self._client._call(operation_calls.submit(call), timeout)

    async def delete(self, *, timeout: float | None = None) -> None:
        """Remove the study, its labels and its regions."""
        await self._client._call(calls.delete_study(self.info), timeout)
        # A certifier that is not running, or not reached, learns of it from the solver.
        if self._client._endpoints.has_certifier:
            with contextlib.suppress(UnavailableError):
                await self._client._call(certifier_calls.delete_regions(study_id=self.id), timeout)
