"""The methods of SolverService for flexible connections."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

from dataclasses import replace

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError
from hostcap.risk import Model, Risk, at_level_one
from hostcap.v1 import flexible_pb2 as pb
from hostcap.wire import flexible as wire
from hostcap.wire.capacities import as_point
from hostcap.wire.common import encode_risk, optional
from hostcap_server.analyses.flexible.curtail import curtail
from hostcap_server.analyses.flexible.export_limits import export_limits
from hostcap_server.evaluation.network import Network
from hostcap_server.kernels.threads import Job
from hostcap_server.search.problem import Problem
from hostcap_server.solver.engine import Engine, heavy
from hostcap_server.solver.new_plant import network_with, read_installed, read_plant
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
        model, risk = _read_setting(request, network, missing)
        capacity_mw = as_point(dict(request.configuration.capacity_mw), network.site_names)
        problem = self._engine.catalog.problem(job, key, network, at_level_one(risk))
        found = curtail(job, problem, model, capacity_mw, with_factors=request.include_factors)
        return wire.encode_curtailment(found)

    @heavy
    def ExportLimits(self, request: pb.ExportLimitsRequest, job: Job) -> pb.ExportLimitsResponse:
        catalog = self._engine.catalog
        key, network = catalog.open(request.study)
        plant, _, faults = read_plant(request, [request.bus], network)
        if (plant_mw := optional(request, "plant_mw")) is not None:
            faults += number_faults(
                "new plant", "plant_mw", plant_mw, 1e-9, size_limits.CAPACITY_MW
            )
        model, risk = _read_setting(request, network, faults)
        if network.times is None:
            raise InvalidInputError.of(Fault("study", "has no times, so it has no months or hours"))
        installed = read_installed(request.installed, network)
        with_plant = network_with(catalog.store.load(key), replace(plant, bus=request.bus))
        problem = Problem(key, with_plant, at_level_one(risk), job)
        found = export_limits(job, problem, risk, model, network.times, installed, plant_mw)
        return wire.encode_export_limits(found)


def _read_setting(
    request: pb.CurtailRequest | pb.ExportLimitsRequest, network: Network, faults: list[Fault]
) -> tuple[Model, Risk]:
    """These answers are measured in AC and at level 1, unless the request says otherwise."""
    message = request.risk if request.HasField("risk") else encode_risk(Risk(nu=1, gamma=1))
    model, risk = read_setting(request.model, message, network, faults)
    return model or Model.EXACT, risk
