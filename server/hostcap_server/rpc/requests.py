"""Checks on any request, and turning a failure into a status."""

import functools
import logging
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import Message

from hostcap.errors import Fault, HostcapError, InvalidInputError, ServerError
from hostcap.wire import status
from hostcap_server.storage.digest import is_study_id

Handler = Callable[..., Coroutine[Any, Any, Any]]

_log = logging.getLogger(__name__)


@contextmanager
def reporting(context: grpc.ServicerContext) -> Iterator[None]:
    """End the call with the status of whatever the block raises."""
    try:
        yield
    except Exception as failure:
        if not context.is_active():
            context.abort(grpc.StatusCode.CANCELLED, "the call has ended")
        context.abort(*_attach_status(failure, context))


def reported(method: Handler) -> Handler:
    """As `reporting`, for a method of an asyncio servicer."""

    @functools.wraps(method)
    async def guarded(servicer: Any, request: Any, context: Any) -> Any:
        try:
            return await method(servicer, request, context)
        except Exception as failure:
            if not context.done():
                await context.abort(*_attach_status(failure, context))
            return None

    return guarded


def _attach_status(
    failure: Exception, context: grpc.ServicerContext
) -> tuple[grpc.StatusCode, str]:
    error = failure
    if not isinstance(error, HostcapError):
        error = ServerError(f"the service failed ({type(failure).__name__}); see its log")
    if isinstance(error, ServerError):
        _log.error("%s", error, exc_info=error is not failure)
    code, text, details = status.encode_error(error, _error_budget(context))
    context.set_trailing_metadata(((status.DETAILS_KEY, details),))
    return code, text


def refuse_unknown_fields(request: Message) -> None:
    """A field from a newer API may change the answer, so it is never passed over."""
    size = request.ByteSize()
    request.DiscardUnknownFields()
    if request.ByteSize() != size:
        problem = "has a field that this version of hostcap does not know; upgrade the server"
        raise InvalidInputError.of(Fault(request.DESCRIPTOR.name, problem))


def page_size(requested: int, token: str) -> int:
    """The size of a page of a list whose tokens are digests."""
    if requested < 0:
        raise InvalidInputError.of(Fault("page_size", "must not be negative"))
    if token and not is_study_id(token):
        raise InvalidInputError.of(Fault("page_token", "is not from an earlier page"))
    return min(requested or 100, 1000)


def _error_budget(context: grpc.ServicerContext) -> int:
    for key, value in context.invocation_metadata() or ():
        if key == status.BUDGET_HEADER and value.isdigit() and len(value) < 12:
            return min(int(value), status.LARGEST_BUDGET)
    return status.DEFAULT_BUDGET
