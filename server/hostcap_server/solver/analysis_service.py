"""The methods of SolverService for the planner's analyses."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hostcap import size_limits
from hostcap.analyses import AnalysisProgress
from hostcap.errors import Fault, raise_faults
from hostcap.risk import Risk
from hostcap.study import Site
from hostcap.v1 import analysis_pb2 as pb
from hostcap.wire import analyses as wire
from hostcap.wire.capacities import as_point
from hostcap.wire.common import decode_risk, optional
from hostcap.wire.results import encode_optimum
from hostcap_server.analyses.headroom import headroom
from hostcap_server.analyses.risk_curve import risk_curve
from hostcap_server.analyses.trust import bootstrap, holdout
from hostcap_server.analyses.upgrades import upgrades
from hostcap_server.analyses.violations import violations
from hostcap_server.evaluation.network import Network
from hostcap_server.kernels.threads import Job
from hostcap_server.networks import build_network
from hostcap_server.search.choice import choose_model
from hostcap_server.search.problem import Problem
from hostcap_server.solver.engine import Engine, heavy
from hostcap_server.solver.questions import read_setting, read_sweep
from hostcap_server.validation import number_faults, power_factor_faults, risk_faults


class AnalysisMethods:
    _engine: Engine

    @heavy
    def Headroom(self, request: pb.HeadroomRequest, job: Job) -> Iterator[pb.HeadroomResponse]:
        key, network = self._engine.catalog.open(request.study)
        plant, buses, faults = _read_plant(request, network)
        model, risk = read_setting(request.model, request.risk, network, faults)
        installed = as_point(dict(request.installed.capacity_mw), network.site_names)
        raise_faults(
            [
                Fault(f"site {site.name}", f"has {mw:g} MW installed, above its max_mw")
                for site, mw in zip(network.sites, installed, strict=True)
                if mw > site.max_mw
            ]
        )
        study = self._engine.catalog.store.load(key)
        if not study.scenarios.solar[plant.profile].any():
            raise_faults([Fault("new plant", f"solar profile {plant.profile!r} has no output")])
        with_plant = build_network(replace(study, sites=[*study.sites, plant]))
        choice = choose_model(job, self._engine.catalog.problem(job, key, network, risk), model)
        events = headroom(job, Problem(key, with_plant, risk, job), choice, installed, buses)
        yield from _stream(pb.HeadroomResponse, events, wire.encode_headroom)

    @heavy
    def Sweep(self, request: pb.SweepRequest, job: Job) -> Iterator[pb.SweepResponse]:
        events = risk_curve(job, *read_sweep(self._engine.catalog, request))
        yield from _stream(
            pb.SweepResponse,
            events,
            lambda all: pb.SweepResult(optima=map(encode_optimum, all)),
        )

    @heavy
    def Upgrades(self, request: pb.UpgradesRequest, job: Job) -> pb.UpgradesResponse:
        key, network = self._engine.catalog.open(request.study)
        model, risk = read_setting(request.model, request.risk, network, [])
        problem = self._engine.catalog.problem(job, key, network, risk)
        return wire.encode_upgrades(upgrades(job, problem, model))

    @heavy
    def Holdout(self, request: pb.HoldoutRequest, job: Job) -> pb.HoldoutResponse:
        catalog, (key, network) = self._engine.catalog, self._engine.catalog.open(request.study)
        model, risk = read_setting(request.model, request.risk, network, [])
        given = optional(request, "configuration")
        given = None if given is None else as_point(dict(given.capacity_mw), network.site_names)
        own = catalog.problem(job, key, network, risk)
        other = catalog.problem(job, *catalog.open(request.other_study), risk)
        return wire.encode_holdout(holdout(job, own, other, model, given), network.site_names)

    @heavy
    def Bootstrap(self, request: pb.BootstrapRequest, job: Job) -> Iterator[pb.BootstrapResponse]:
        _, network = self._engine.catalog.open(request.study)
        resamples = request.resamples if request.HasField("resamples") else 200
        confidence = request.confidence if request.HasField("confidence") else 0.9
        per_day = optional(request, "scenarios_per_day")
        faults = [
            *number_faults("request", "resamples", resamples, 10, 10_000),
            *number_faults("request", "confidence", confidence, 0.5, 0.999),
            *number_faults("request", "scenarios_per_day", 1 if per_day is None else per_day, 1),
        ]
        model, risk = read_setting(request.model, request.risk, network, faults)
        events = bootstrap(
            job,
            network,
            risk,
            model,
            resamples=resamples,
            confidence=confidence,
            seed=request.seed,
            scenarios_per_day=per_day,
        )
        yield from _stream(pb.BootstrapResponse, events, wire.encode_bootstrap)

    @heavy
    def Violations(self, request: pb.ViolationsRequest, job: Job) -> pb.ViolationsResponse:
        _, network = self._engine.catalog.open(request.study)
        risk = decode_risk(request.risk) if request.HasField("risk") else Risk(nu=1, gamma=1)
        faults = list(risk_faults(risk, network.feeder))
        if not request.HasField("configuration"):
            faults.append(Fault("configuration", "is missing"))
        raise_faults(faults)
        capacity_mw = as_point(dict(request.configuration.capacity_mw), network.site_names)
        return wire.encode_violations(violations(job, network, risk, capacity_mw))


def _read_plant(
    request: pb.HeadroomRequest, network: Network
) -> tuple[Site, list[str], list[Fault]]:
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
        for bus in request.buses
        if bus not in fed
    ]
    return plant, list(dict.fromkeys(request.buses) or fed), faults


def _stream(response: Any, events: Iterator[Any], encode_result: Any) -> Iterator[Any]:
    for event in events:
        if isinstance(event, AnalysisProgress):
            yield response(progress=pb.AnalysisProgress(done=event.done, total=event.total))
        else:
            yield response(result=encode_result(event))
