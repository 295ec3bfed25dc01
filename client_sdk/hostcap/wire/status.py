"""Errors as gRPC statuses with google.rpc details, and back."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode

from hostcap import errors
from hostcap.errors import Fault, HostcapError
from hostcap.v1 import errors_pb2

DOMAIN = "hostcap"
DETAILS_KEY = "grpc-status-details-bin"
BUDGET_HEADER = "hostcap-max-error-bytes"
# The bytes of headers that a failure may take. By default nginx passes 4 kB, and gRPC 8 kB.
DEFAULT_BUDGET = 4000
LARGEST_BUDGET = 3 * 2**20
_OTHER_HEADERS_BYTES = 300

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
    status = status_pb2.Status(code=code.value[0], message=text)
    if isinstance(error, errors.OverloadedError) and error.retry_seconds is not None:
        retry = error_details_pb2.RetryInfo()
        retry.retry_delay.FromMilliseconds(round(1000 * error.retry_seconds))
        status.details.add().Pack(retry)
    if error.faults:
        info.metadata.update(fault_count=str(len(error.faults)), summary=_clip(error.message, 500))
        # The text travels percent-encoded, and the details in base 64.
        room = (budget - _OTHER_HEADERS_BYTES - len(quote(text, " "))) * 3 // 4
        room -= status.ByteSize() + info.ByteSize() + 120  # and the names of the details' types
        status.details.add().Pack(_first_faults(error.faults, room))
    status.details.add().Pack(info)
    return code, text, status.SerializeToString()


def _first_faults(faults: Sequence[Fault], room: int) -> Any:
    """A BadRequest of at most `room` bytes. A first fault that is too long for it is cut short."""
    request = error_details_pb2.BadRequest()
    for number, fault in enumerate(faults):
        element = _clip(fault.element, 300)
        room -= len(element.encode()) + 10
        flaw = _clip(fault.problem, 2000 if number else min(2000, max(room - 3, 0)))
        room -= len(flaw.encode())
        if room < 0:
            break
        request.field_violations.add(field=element, description=flaw)
    return request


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
