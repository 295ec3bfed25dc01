"""The methods of SolverService for flexible connections."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

from dataclasses import replace

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.risk import Model, at_level_one
from hostcap.v1 import flexible_pb2 as pb
from hostcap.v1 import risk_pb2
from hostcap.v1.analysis_pb2 import HeadroomRequest
from hostcap.wire import flexible as wire
from hostcap.wire.capacities import as_point
from hostcap.wire.common import optional
from hostcap_server.analyses.flexible.curtail import curtail
from hostcap_server.analyses.flexible.export_limits import export_limits
from hostcap_server.kernels.threads import Job
from hostcap_server.networks import build_network
from hostcap_server.search.problem import Problem
from hostcap_server.solver.engine import Engine, heavy
from hostcap_server.solver.headroom_request import read_headroom
from hostcap_server.solver.questions import read_setting
from hostcap_server.validation import number_faults


class FlexibleMethods:
    _engine: Engine

    @heavy
    def Curtail(self, request: pb.CurtailRequest, job: Job) -> pb.CurtailResponse:
        key, network = self._engine.catalog.open(request.study)
        missing = (
            [] if request.HasField("configuration") else [Fault("configuration", "is missing")]
        )
        model, risk = read_setting(request.model, _risk_of(request), network, missing)
        capacity_mw = as_point(dict(request.configuration.capacity_mw), network.site_names)
        problem = self._engine.catalog.problem(job, key, network, at_level_one(risk))
        found = curtail(
            job, problem, model or Model.EXACT, capacity_mw, with_factors=request.include_factors
        )
        return wire.encode_curtailment(found)

    @heavy
    def ExportLimits(self, request: pb.ExportLimitsRequest, job: Job) -> pb.ExportLimitsResponse:
        catalog = self._engine.catalog
        key, network = catalog.open(request.study)
        if network.times is None:
            raise InvalidInputError.of(Fault("study", "has no times, so it has no months or hours"))
        if (plant_mw := optional(request, "plant_mw")) is not None:
            most = size_limits.CAPACITY_MW
            raise_faults(list(number_faults("new plant", "plant_mw", plant_mw, 1e-9, most)))
        # The plant is described as for headroom at that bus.
        as_headroom = HeadroomRequest(
            risk=_risk_of(request),
            model=request.model,
            installed=request.installed,
            profile=request.profile,
            power_factor=optional(request, "power_factor"),
            buses=[request.bus],
        )
        asked = read_headroom(as_headroom, network, catalog.store.load(key))
        *sites, plant = asked.study.sites
        study = replace(asked.study, sites=[*sites, replace(plant, bus=request.bus)])
        problem = Problem(key, build_network(study), at_level_one(asked.risk), job)
        model, installed_mw = asked.model or Model.EXACT, asked.request.installed_mw
        found = export_limits(
            job, problem, asked.risk, model, network.times, installed_mw, plant_mw
        )
        return wire.encode_export_limits(found)


def _risk_of(request: pb.CurtailRequest | pb.ExportLimitsRequest) -> risk_pb2.Risk:
    return request.risk if request.HasField("risk") else risk_pb2.Risk(nu=1, gamma=1)
