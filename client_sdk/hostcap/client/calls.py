"""Each RPC as a request and a way to read the answer. Both clients make these calls."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypedDict, TypeVar

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.descriptor_pb2 import MethodOptions

from hostcap.conic import Conic, SolverInfo
from hostcap.feeder import Feeder
from hostcap.results import Certificate, Optimum, PowerFlow, Progress, StudyInfo
from hostcap.risk import Model, Objective, Risk
from hostcap.study import Study
from hostcap.v1 import audit_pb2, optimize_pb2, solver_pb2
from hostcap.v1.conic_pb2 import ListSolversRequest
from hostcap.wire import common, results
from hostcap.wire import study as studies
from hostcap.wire.capacities import Capacities, as_point, encode_configuration
from hostcap.wire.conic import decode_solver_info, encode_conic

Answer = TypeVar("Answer")
OnProgress = Callable[[Progress], object]

SOLVER = solver_pb2.DESCRIPTOR.services_by_name["SolverService"].methods_by_name


@dataclass(frozen=True, slots=True)
class Call(Generic[Answer]):
    """One RPC. `request` makes its message, or its stream of them, anew for each attempt.

    `read` is given each response. On a stream, it returns None until it has the answer.
    """

    method: MethodDescriptor
    request: Callable[[], Any]
    read: Callable[[Any], Answer | None]
    patient: bool = False  # waits minutes, not seconds, for a service that is down

    @property
    def service(self) -> str:
        return self.method.containing_service.name

    @property
    def safe_to_repeat(self) -> bool:
        return self.method.GetOptions().idempotency_level != MethodOptions.IDEMPOTENCY_UNKNOWN


def setting(info: StudyInfo, risk: Risk, model: Model | str | None) -> dict[str, Any]:
    return {"study": info.id, "risk": common.encode_risk(risk), "model": common.encode_model(model)}


def upload(study: Study, label: str | None) -> Call[StudyInfo]:
    structure = studies.encode_structure(study)
    with common.typed("label"):
        commit = solver_pb2.StudyCommit(label=study.name if label is None else label)

    def requests() -> Iterator[solver_pb2.CreateStudyRequest]:
        for parts in (structure, studies.encode_scenarios(study.scenarios)):
            yield from (solver_pb2.CreateStudyRequest(part=part) for part in parts)
        yield solver_pb2.CreateStudyRequest(commit=commit)

    return Call(SOLVER["CreateStudy"], requests, lambda reply: studies.decode_info(reply.study))


def get_study(id_or_label: str) -> Call[StudyInfo]:
    with common.typed("study"):
        request = solver_pb2.GetStudyRequest(study=id_or_label)
    return Call(SOLVER["GetStudy"], lambda: request, lambda reply: studies.decode_info(reply.study))


def list_studies(page_token: str) -> Call[tuple[list[StudyInfo], str]]:
    return Call(
        SOLVER["ListStudies"],
        lambda: solver_pb2.ListStudiesRequest(page_token=page_token),
        lambda reply: (list(map(studies.decode_info, reply.studies)), reply.next_page_token),
    )


def delete_study(info: StudyInfo) -> Call[bool]:
    request = solver_pb2.DeleteStudyRequest(study=info.id)
    return Call(SOLVER["DeleteStudy"], lambda: request, lambda _: True)


def list_solvers() -> Call[list[SolverInfo]]:
    return Call(
        SOLVER["ListSolvers"],
        ListSolversRequest,
        lambda reply: list(map(decode_solver_info, reply.solvers)),
    )


def power_flow(feeder: Feeder) -> Call[PowerFlow]:
    request = solver_pb2.PowerFlowRequest(feeder=studies.encode_feeder(feeder))
    return Call(SOLVER["PowerFlow"], lambda: request, results.decode_power_flow)


class OptimizeOptions(TypedDict, total=False):
    model: Model | str | None
    objective: Objective | str
    min_mw: Mapping[str, float] | None
    max_mw: Mapping[str, float] | None
    weights: Mapping[str, float] | None
    relative_gap: float | None
    conic: Conic | None
    audit_all: bool
    curtail_share: float | None


def optimize(
    info: StudyInfo,
    risk: Risk,
    on_progress: OnProgress | None,
    *,
    model: Model | str | None = None,
    objective: Objective | str = Objective.TOTAL,
    min_mw: Mapping[str, float] | None = None,
    max_mw: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    relative_gap: float | None = None,
    conic: Conic | None = None,
    audit_all: bool = False,
    curtail_share: float | None = None,
) -> Call[Optimum]:
    with common.typed("relative_gap or curtail_share"):
        request = optimize_pb2.OptimizeRequest(
            **setting(info, risk, model),
            objective=common.encode_choice(optimize_pb2.Objective, objective, Objective),
            min_mw=common.by_name("min_mw", min_mw),
            max_mw=common.by_name("max_mw", max_mw),
            weights=common.by_name("weights", weights),
            relative_gap=relative_gap,
            curtail_share=curtail_share,
            conic=encode_conic(conic),
            audit_scope=_scope(audit_all),
        )

    def read(reply: optimize_pb2.OptimizeResponse) -> Optimum | None:
        if on_progress is not None and reply.HasField("progress"):
            on_progress(results.decode_progress(reply.progress))
        return (
            results.decode_optimum(reply.result, info.sites) if reply.HasField("result") else None
        )

    return Call(SOLVER["Optimize"], lambda: request, read)


def certify(
    info: StudyInfo,
    capacity_mw: Capacities,
    risk: Risk,
    model: Model | str | None,
    conic: Conic | None,
    learn: bool,
    audit_all: bool,
) -> Call[Certificate]:
    request = solver_pb2.CertifyRequest(
        **setting(info, risk, model),
        learn=learn,
        conic=encode_conic(conic),
        configuration=encode_configuration(as_point(capacity_mw, info.sites), info.sites),
        audit_scope=_scope(audit_all),
    )
    return Call(
        SOLVER["Certify"],
        lambda: request,
        lambda reply: results.decode_certificate(reply, info.sites),
    )


def _scope(audit_all: bool) -> audit_pb2.AuditScope.ValueType:
    return audit_pb2.AUDIT_SCOPE_ALL if audit_all else audit_pb2.AUDIT_SCOPE_BINDING
