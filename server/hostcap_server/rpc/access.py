"""Who may call what. A call is refused before its request is read."""

import hashlib
from collections.abc import Iterable
from typing import Any

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.descriptor_pb2 import MethodOptions

from hostcap.errors import HostcapError, PermissionDeniedError, UnauthenticatedError
from hostcap.settings import Settings
from hostcap_server.rpc.telemetry import Telemetry

_OPEN = "/grpc.health.v1.Health/"
_REFLECTION = "/grpc.reflection."


class Access:
    """A method needs the read-write role unless the protos mark it as free of side effects."""

    def __init__(self, service: ServiceDescriptor, settings: Settings) -> None:
        # Tokens are compared by digest, so that the time of a look-up tells nothing about them.
        self._may_write = dict.fromkeys(_digests(settings.read_tokens), False)
        self._may_write |= dict.fromkeys(_digests(settings.write_tokens), True)
        self._reading = {
            f"/{service.full_name}/{method.name}"
            for method in service.methods
            if method.GetOptions().idempotency_level == MethodOptions.NO_SIDE_EFFECTS
        }

    @property
    def enforced(self) -> bool:
        return bool(self._may_write)

    def refusal(self, details: Any) -> HostcapError | None:
        if details.method.startswith(_OPEN):
            return None
        scheme, _, token = (
            dict(details.invocation_metadata or ()).get("authorization", "").partition(" ")
        )
        may_write = self._may_write.get(*_digests([token])) if scheme.lower() == "bearer" else None
        if may_write is None:
            return UnauthenticatedError("the token is missing or wrong; set HOSTCAP_TOKEN")
        if may_write or details.method in self._reading or details.method.startswith(_REFLECTION):
            return None
        return PermissionDeniedError("this call writes, and the token is read-only")


def _digests(tokens: Iterable[str]) -> list[bytes]:
    return [hashlib.sha256(token.encode()).digest() for token in tokens]


class Gate(grpc.ServerInterceptor):
    def __init__(self, access: Access, telemetry: Telemetry) -> None:
        self._access, self._telemetry = access, telemetry

    def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if (error := self._access.refusal(handler_call_details)) is None:
            return continuation(handler_call_details)

        def refuse(_: Any, context: Any) -> None:
            context.abort(*self._telemetry.begin("refused", context).fail(error))

        return grpc.stream_unary_rpc_method_handler(refuse)


class AsyncGate(grpc.aio.ServerInterceptor):
    def __init__(self, access: Access, telemetry: Telemetry) -> None:
        self._access, self._telemetry = access, telemetry

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if (error := self._access.refusal(handler_call_details)) is None:
            return await continuation(handler_call_details)

        async def refuse(_: Any, context: Any) -> None:
            await context.abort(*self._telemetry.begin("refused", context).fail(error))

        return grpc.stream_unary_rpc_method_handler(refuse)
