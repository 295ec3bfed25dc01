"""Checks on any request."""

from google.protobuf.message import Message

from hostcap.errors import Fault, InvalidInputError
from hostcap_server.storage.digest import is_study_id
from hostcap_server.storage.fields import drop_unknown_fields


def refuse_unknown_fields(request: Message) -> None:
    """Refuse a field from a newer API, since ignoring it could change the answer."""
    if drop_unknown_fields(request):
        flaw = "has a field that this version of hostcap does not know; upgrade the server"
        raise InvalidInputError.of(Fault(request.DESCRIPTOR.name, flaw))


def page_size(requested: int, token: str) -> int:
    """Check a request for one page of a list, and return the page's size. Tokens are digests."""
    if requested < 0:
        raise InvalidInputError.of(Fault("page_size", "must not be negative"))
    if token and not is_study_id(token):
        raise InvalidInputError.of(Fault("page_token", "is not from an earlier page"))
    return min(requested or 100, 1000)
