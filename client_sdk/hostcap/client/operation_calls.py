"""Fleets and operations, as calls that both clients make."""

from collections.abc import Callable, Iterable
from typing import Any

from hostcap.client.analysis_calls import OnAnalysisProgress, streamed
from hostcap.client.calls import SOLVER, Call
from hostcap.operations import FleetEntry, Operation
from hostcap.risk import Model, Risk
from hostcap.v1 import operations_pb2 as pb
from hostcap.v1.analysis_pb2 import HeadroomRequest
from hostcap.wire.common import encode_model, encode_risk, typed
from hostcap.wire.operations import decode_fleet, decode_operation

OnChange = Callable[[Operation], object] | None


def fleet(
    studies: Iterable[str],
    risk: Risk,
    model: Model | str | None,
    on_progress: OnAnalysisProgress,
    headroom: HeadroomRequest | None = None,
) -> Call[list[FleetEntry]]:
    with typed("studies"):
        listed = [studies] if isinstance(studies, str) else studies
        request = pb.FleetRequest(
            studies=listed, risk=encode_risk(risk), model=encode_model(model), headroom=headroom
        )
    return streamed("Fleet", request, decode_fleet, on_progress)


def submit(call: Call[Any]) -> Call[Operation]:
    """A call that submits another call's work as an operation."""
    request = pb.SubmitOperationRequest(work=pb.Work(**{call.method.name.lower(): call.request()}))
    return Call(SOLVER["SubmitOperation"], lambda: request, _read)


def get(operation_id: str) -> Call[Operation]:
    return Call(SOLVER["GetOperation"], _naming(pb.GetOperationRequest, operation_id), _read)


def cancel(operation_id: str) -> Call[Operation]:
    return Call(SOLVER["CancelOperation"], _naming(pb.CancelOperationRequest, operation_id), _read)


def wait(operation_id: str, on_change: OnChange) -> Call[Operation]:
    def read(reply: pb.WatchOperationResponse) -> Operation | None:
        operation = _read(reply)
        if on_change is not None:
            on_change(operation)
        return operation if operation.state.ended else None

    request = _naming(pb.WatchOperationRequest, operation_id)
    return Call(SOLVER["WatchOperation"], request, read, patient=True)


def list_operations(page_token: str) -> Call[tuple[list[Operation], str]]:
    return Call(
        SOLVER["ListOperations"],
        lambda: pb.ListOperationsRequest(page_token=page_token),
        lambda reply: (list(map(decode_operation, reply.operations)), reply.next_page_token),
    )


def _naming(request_type: Any, operation_id: str) -> Callable[[], Any]:
    with typed("operation_id"):
        request = request_type(id=operation_id)
    return lambda: request


def _read(reply: Any) -> Operation:
    return decode_operation(reply.operation)
