"""The blocking client."""

# Generated from aio.py by `make clients`. Edit that file, not this one.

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
from hostcap.client.endpoints import Endpoints
from hostcap.client.link import Link
from hostcap.client.operation_calls import OnChange
from hostcap.conic import Conic, SolverInfo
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


class Client:
    """A connection, from `connect`. Time-outs are in seconds.

    Threads may share it.
    """

    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._links: dict[str, Link] = {}  # by service

    def upload(
        self, study: Study, *, label: str | None = None, timeout: float | None = None
    ) -> "StudyHandle":
        """Store a study, and point a label at it: by default its name, and with "" none."""
        return StudyHandle(self, self._call(calls.upload(study, label), timeout))

    def study(self, id_or_label: str, *, timeout: float | None = None) -> "StudyHandle":
        """A study that is already stored."""
        return StudyHandle(self, self._call(calls.get_study(id_or_label), timeout))

    def studies(self, *, timeout: float | None = None) -> list[StudyInfo]:
        """Every stored study."""
        return self._list(calls.list_studies, timeout)

    def regions(self, study_id: str = "", *, timeout: float | None = None) -> list[RegionInfo]:
        """The certifier's regions: all of them, or one study's."""
        return self._list(partial(certifier_calls.list_regions, study_id), timeout)

    def delete_region(self, region_id: str, *, timeout: float | None = None) -> None:
        """Forget a region. Later checks build it again."""
        self._call(certifier_calls.delete_regions(region_id=region_id), timeout)

    def fleet(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> list[FleetEntry]:
        """Optimize many studies, by id or label. One that fails stops no other; a rerun resumes."""
        return self._call(operation_calls.fleet(studies, risk, model, on_progress), timeout)

    def submit_fleet(
        self,
        studies: Iterable[str],
        risk: Risk,
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> Operation:
        """As `fleet`, to be fetched later."""
        return self._call(
            operation_calls.submit(operation_calls.fleet(studies, risk, model, None)), timeout
        )

    def fleet_headroom(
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
        return self._call(call, timeout)

    def submit_fleet_headroom(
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
        return self._call(operation_calls.submit(call), timeout)

    def operation(self, operation_id: str, *, timeout: float | None = None) -> Operation:
        """Submitted work as it stands, with its result if it is done."""
        return self._call(operation_calls.get(operation_id), timeout)

    def operations(self, *, timeout: float | None = None) -> list[Operation]:
        """Every operation, without results."""
        return self._list(operation_calls.list_operations, timeout)

    def wait(
        self, operation_id: str, *, on_change: OnChange = None, timeout: float | None = None
    ) -> Operation:
        """Follow an operation until it ends, across restarts. A time-out leaves it running."""
        return self._call(operation_calls.wait(operation_id, on_change), timeout)

    def cancel(self, operation_id: str, *, timeout: float | None = None) -> Operation:
        """Stop an operation."""
        return self._call(operation_calls.cancel(operation_id), timeout)

    def solvers(self, *, timeout: float | None = None) -> list[SolverInfo]:
        """The solvers of cone programs, and whether the server can use each."""
        return self._call(calls.list_solvers(), timeout)

    def power_flow(self, feeder: Feeder, *, timeout: float | None = None) -> PowerFlow:
        """One AC power flow, with every load and generator at its nominal power."""
        return self._call(calls.power_flow(feeder), timeout)

    @property
    def addresses(self) -> dict[str, str]:
        """Where the "solver" and the "certifier" listen, for stubs or other processes."""
        return self._endpoints.addresses()

    def close(self) -> None:
        """Close the connections, and stop the services that this client started."""
        for link in list(self._links.values()):
            link.close()
        self._endpoints.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _list(
        self, page_call: Callable[[str], Call[tuple[list[Answer], str]]], timeout: float | None
    ) -> list[Answer]:
        since = time.monotonic()
        found, token = self._call(page_call(""), timeout, since)
        while token:
            page, token = self._call(page_call(token), timeout, since)
            found += page
        return found

    def _call(
        self, call: Call[Answer], timeout: float | None, since: float | None = None
    ) -> Answer:
        endpoints = self._endpoints
        attempts = Attempts(call, endpoints.address_for(call), timeout, since)
        while True:
            if endpoints.starting and not endpoints.wait_until_started(attempts.seconds_left):
                raise attempts.timed_out()
            link = self._link_for(call)
            try:
                with link.stub() as stub:
                    answer = self._read(call, attempts.start(stub, link.credentials))
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure))
                continue
            if answer is None:
                raise attempts.unanswered()
            return answer

    def _read(self, call: Call[Answer], reply: Any) -> Answer | None:
        if not call.method.server_streaming:
            return call.read(reply)
        try:
            answers = [each for message in reply if (each := call.read(message)) is not None]
            return answers[-1] if answers else None
        finally:
            reply.cancel()  # stops the server's work if the caller gives up or a callback raises

    def _link_for(self, call: Call[Any]) -> Link:
        address = self._endpoints.address_for(call)
        if call.service not in self._links:
            credentials = self._endpoints.credentials_for(address)
            link = Link(grpc, STUBS[call.service], address, credentials)
            self._links.setdefault(call.service, link)
        return self._links[call.service]


class StudyHandle(StudyReference):
    """A stored study, to put questions to."""

    def __init__(self, client: Client, info: StudyInfo) -> None:
        self._client, self.info = client, info

    def optimize(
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
        return self._client._call(calls.optimize(self.info, risk, on_progress, **options), timeout)

    def certify(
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
        return self._client._call(call, timeout)

    def check(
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
        return self._client._call(call, timeout)

    def check_many(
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
            [self._client._call(each, timeout, since) for each in batches], self.sites
        )

    def check_path(
        self,
        steps: CapacityRows,
        risk: Risk,
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> PathCheck:
        """An adoption path's first unacceptable step, its crossing, and the limit there."""
        return self._client._call(
            certifier_calls.check_path(self.info, steps, risk, model), timeout
        )

    def warm(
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
        return self._client._call(call, timeout)

    def region(
        self, risk: Risk, *, model: Model | str | None = None, timeout: float | None = None
    ) -> Region:
        """A snapshot of the region, to check configurations in this process."""
        return self._client._call(certifier_calls.get_region(self.info, risk, model), timeout)

    def headroom(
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
        return self._client._call(call, timeout)

    def sweep(
        self,
        risks: Iterable[Risk],
        *,
        model: Model | str | None = None,
        on_progress: OnAnalysisProgress = None,
        timeout: float | None = None,
    ) -> list[Optimum]:
        """The optimum under each risk setting, with less work than one by one."""
        return self._client._call(
            analysis_calls.risk_curve(self.info, risks, model, on_progress), timeout
        )

    def upgrades(
        self, risk: Risk, *, model: Model | str | None = None, timeout: float | None = None
    ) -> Upgrades:
        """What relaxing each limit that binds at the optimum would gain."""
        return self._client._call(analysis_calls.upgrades(self.info, risk, model), timeout)

    def holdout(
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
        return self._client._call(call, timeout)

    def bootstrap(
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
        return self._client._call(call, timeout)

    def violations(
        self, capacity_mw: Capacities, *, risk: Risk | None = None, timeout: float | None = None
    ) -> Violations:
        """How often, when and how far a configuration passes limits in AC.

        With `risk`, its optional limits count too, and what it tolerates counts only if worsened.
        """
        call = analysis_calls.violations(self.info, capacity_mw, risk)
        return self._client._call(call, timeout)

    def curtail(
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
        return self._client._call(call, timeout)

    def export_limits(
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
        return self._client._call(call, timeout)

    def submit_optimize(
        self, risk: Risk, *, timeout: float | None = None, **options: Unpack[OptimizeOptions]
    ) -> Operation:
        """As `optimize`, to be fetched later. The same request gives the same operation."""
        return self._client._call(
            operation_calls.submit(calls.optimize(self.info, risk, None, **options)), timeout
        )

    def submit_sweep(
        self,
        risks: Iterable[Risk],
        *,
        model: Model | str | None = None,
        timeout: float | None = None,
    ) -> Operation:
        """As `sweep`, to be fetched later."""
        return self._client._call(
            operation_calls.submit(analysis_calls.risk_curve(self.info, risks, model, None)),
            timeout,
        )

    def submit_headroom(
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
        return self._client._call(operation_calls.submit(call), timeout)

    def delete(self, *, timeout: float | None = None) -> None:
        """Remove the study, its labels and its regions."""
        self._client._call(calls.delete_study(self.info), timeout)
        # A certifier that is not running, or not reached, learns of it from the solver.
        if self._client._endpoints.has_certifier:
            with contextlib.suppress(UnavailableError):
                self._client._call(certifier_calls.delete_regions(study_id=self.id), timeout)
