"""Errors as gRPC statuses with google.rpc details, and back."""

from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode

from hostcap import errors
from hostcap.errors import Fault, HostcapError
from hostcap.v1 import errors_pb2

DOMAIN = "hostcap"
DETAILS_KEY = "grpc-status-details-bin"
BUDGET_HEADER = "hostcap-max-error-bytes"
# gRPC refuses more than 8 kB of metadata by default, and counts binary values a third larger.
DEFAULT_BUDGET = 4000
LARGEST_BUDGET = 2**21

_REASONS: dict[type[HostcapError], tuple[StatusCode, errors_pb2.ErrorReason.ValueType]] = {
    errors.InvalidInputError: (StatusCode.INVALID_ARGUMENT, errors_pb2.ERROR_REASON_INVALID_INPUT),
    errors.NotFoundError: (StatusCode.NOT_FOUND, errors_pb2.ERROR_REASON_NOT_FOUND),
    errors.ModelNotApplicableError: (
        StatusCode.FAILED_PRECONDITION,
        errors_pb2.ERROR_REASON_MODEL_NOT_APPLICABLE,
    ),
    errors.PowerFlowDivergedError: (
        StatusCode.FAILED_PRECONDITION,
        errors_pb2.ERROR_REASON_POWER_FLOW_DIVERGED,
    ),
    errors.UnavailableError: (StatusCode.UNAVAILABLE, errors_pb2.ERROR_REASON_UNAVAILABLE),
    errors.DatabaseUnavailableError: (
        StatusCode.UNAVAILABLE,
        errors_pb2.ERROR_REASON_DATABASE_UNAVAILABLE,
    ),
    errors.OverloadedError: (StatusCode.RESOURCE_EXHAUSTED, errors_pb2.ERROR_REASON_OVERLOADED),
    errors.UnauthenticatedError: (
        StatusCode.UNAUTHENTICATED,
        errors_pb2.ERROR_REASON_UNAUTHENTICATED,
    ),
    errors.PermissionDeniedError: (
        StatusCode.PERMISSION_DENIED,
        errors_pb2.ERROR_REASON_PERMISSION_DENIED,
    ),
    errors.SolverUnusableError: (
        StatusCode.FAILED_PRECONDITION,
        errors_pb2.ERROR_REASON_SOLVER_UNUSABLE,
    ),
    errors.ProgramTooLargeError: (
        StatusCode.FAILED_PRECONDITION,
        errors_pb2.ERROR_REASON_PROGRAM_TOO_LARGE,
    ),
    errors.StorageError: (StatusCode.INTERNAL, errors_pb2.ERROR_REASON_STORAGE_FAILED),
    errors.ServerError: (StatusCode.INTERNAL, errors_pb2.ERROR_REASON_INTERNAL),
}
# For a status that gRPC made itself, or whose reason this version does not know.
_BY_CODE: dict[StatusCode, type[HostcapError]] = {
    StatusCode.INVALID_ARGUMENT: errors.InvalidInputError,
    StatusCode.NOT_FOUND: errors.NotFoundError,
    StatusCode.UNAVAILABLE: errors.UnavailableError,
    StatusCode.CANCELLED: errors.UnavailableError,  # by a server that shuts down
    StatusCode.UNAUTHENTICATED: errors.UnauthenticatedError,
    StatusCode.PERMISSION_DENIED: errors.PermissionDeniedError,
    StatusCode.DEADLINE_EXCEEDED: errors.DeadlineExceededError,
}


def _reason_name(reason: errors_pb2.ErrorReason.ValueType) -> str:
    return errors_pb2.ErrorReason.Name(reason).removeprefix("ERROR_REASON_")


_BY_REASON = {_reason_name(reason): kind for kind, (_, reason) in _REASONS.items()}


def _status_of(error: HostcapError) -> tuple[StatusCode, errors_pb2.ErrorReason.ValueType]:
    known = (kind for kind in type(error).__mro__ if kind in _REASONS)
    return _REASONS[next(known, errors.ServerError)]


def reason_of(error: HostcapError) -> errors_pb2.ErrorReason.ValueType:
    return _status_of(error)[1]


def error_class(reason: int) -> type[HostcapError]:
    return next((kind for kind, (_, its) in _REASONS.items() if its == reason), errors.ServerError)


def encode_error(error: HostcapError, budget: int) -> tuple[StatusCode, str, bytes]:
    """The status's code, text and details, with as many faults as fit in `budget` bytes."""
    code, reason = _status_of(error)
    # The text repeats the first fault, for callers that do not read details.
    text = f"{error.message}: {error.faults[0]}" if error.faults else error.message
    text = _clip(text, 300)
    info = error_details_pb2.ErrorInfo(domain=DOMAIN, reason=_reason_name(reason))
    request = error_details_pb2.BadRequest()
    for fault in error.faults:
        element, flaw = _clip(fault.element, 300), _clip(fault.problem, 2000)
        budget -= len(element.encode()) + len(flaw.encode()) + 10
        if budget < 0:
            break
        request.field_violations.add(field=element, description=flaw)
    status = status_pb2.Status(code=code.value[0], message=text)
    if error.faults:
        info.metadata.update(fault_count=str(len(error.faults)), summary=error.message)
        status.details.add().Pack(request)
    if isinstance(error, errors.OverloadedError) and error.retry_seconds is not None:
        retry = error_details_pb2.RetryInfo()
        retry.retry_delay.FromMilliseconds(round(1000 * error.retry_seconds))
        status.details.add().Pack(retry)
    status.details.add().Pack(info)
    return code, text, status.SerializeToString()


def decode_error(failure: grpc.RpcError) -> HostcapError:
    call: Any = failure
    info, request = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    retry = error_details_pb2.RetryInfo()
    for key, value in call.trailing_metadata() or ():
        if key == DETAILS_KEY:
            for detail in status_pb2.Status.FromString(value).details:
                for known in (info, request, retry):
                    detail.Unpack(known)  # only into its own type
    faults = [Fault(each.field, each.description) for each in request.field_violations]
    if (missing := int(info.metadata.get("fault_count", 0)) - len(faults)) > 0:
        faults.append(Fault("...", f"and {missing} more"))
    kind = _BY_REASON.get(info.reason) if info.domain == DOMAIN else None
    message = info.metadata.get("summary") or call.details() or ""
    if kind is errors.OverloadedError:
        return errors.OverloadedError(
            message, retry_seconds=retry.retry_delay.ToMilliseconds() / 1000
        )
    if kind is None and call.code() not in _BY_CODE:
        message = f"{call.code().name}: {message}"
    return (kind or _BY_CODE.get(call.code(), errors.ServerError))(message, faults)


def _clip(text: str, most_bytes: int) -> str:
    data = text.encode(errors="replace")
    return text if len(data) <= most_bytes else data[:most_bytes].decode(errors="ignore") + "..."
