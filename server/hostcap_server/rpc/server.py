"""A gRPC server for one service, with health and reflection."""

import ipaddress
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError, UnavailableError

_THREADS = 64
_OPTIONS = (
    ("grpc.max_receive_message_length", size_limits.MESSAGE_BYTES),
    # Otherwise a second server binds the same port, and takes some of the calls.
    ("grpc.so_reuseport", 0),
)


class Server:
    """Listens from the start. Its health is NOT_SERVING until `mark_ready`."""

    def __init__(self, service: str, register: Callable[[grpc.Server], None], address: str) -> None:
        self._service = service
        self._server = grpc.server(ThreadPoolExecutor(_THREADS, "rpc"), options=_OPTIONS)
        self._health = health.HealthServicer()
        register(self._server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        listed = (service, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(listed, self._server)
        self._set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        try:
            port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise UnavailableError(f"cannot listen on {address}; is it in use?") from None
        self.address = address if _is_socket(address) else f"{address.rpartition(':')[0]}:{port}"
        self._server.start()

    def mark_ready(self) -> None:
        self._set_health(health_pb2.HealthCheckResponse.SERVING)

    def stop(self, grace_seconds: float) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_seconds).wait()

    def _set_health(self, state: Any) -> None:
        for service in (health.OVERALL_HEALTH, self._service):
            self._health.set(service, state)


def check_address(address: str, *, allow_remote: bool) -> None:
    if _is_socket(address):
        return
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InvalidInputError.of(Fault(address, "is not HOST:PORT or unix:PATH"))
    if not (allow_remote or _is_loopback(host)):
        problem = "is not a loopback address, and calls are neither encrypted nor authenticated"
        raise InvalidInputError.of(Fault(address, f"{problem}; --insecure allows it"))


def _is_socket(address: str) -> bool:
    return address.startswith("unix:")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
