"""Where and how a service listens: its addresses, TLS, health and metrics."""

import contextlib
import socket
import ssl
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from hostcap import size_limits
from hostcap.credentials import is_local, read_secret
from hostcap.errors import Fault, InvalidInputError, UnavailableError
from hostcap.settings import Settings
from hostcap_server.rpc.telemetry import Telemetry, log

OPTIONS = (
    ("grpc.max_receive_message_length", size_limits.MESSAGE_BYTES),
    # Otherwise a second server binds the same port, and takes some of the calls.
    ("grpc.so_reuseport", 0),
    # Without pings, a caller whose host has vanished keeps its place in the queue for two hours.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 20_000),
)
# The service name for liveness probes. It is SERVING for as long as the process answers.
LIVENESS = "live"


class Bound(NamedTuple):
    """Where a service listens, with the ports that were taken. Either may be empty."""

    public: str
    private: str


Announce = Callable[[Bound], None]


def check_settings(settings: Settings) -> None:
    for address in (settings.listen, settings.health_address, settings.metrics_address):
        host, _, port = (address or "").rpartition(":")
        numeric = port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16
        is_socket = address != settings.metrics_address and _is_socket(address or "")
        if address and not is_socket and not (host and numeric):
            raise InvalidInputError.of(Fault(address, "is not HOST:PORT or unix:PATH"))
    if bool(settings.tls_cert) != bool(settings.tls_key) or (
        settings.tls_client_ca and not settings.tls_cert
    ):
        raise InvalidInputError.of(Fault("TLS", "needs both --tls-cert and --tls-key"))
    authenticated = settings.read_tokens or settings.write_tokens or settings.tls_client_ca
    if settings.listen and not (
        settings.insecure or is_local(settings.listen) or (settings.tls_cert and authenticated)
    ):
        flaw = "is not loopback, which needs TLS and either tokens or client certificates"
        raise InvalidInputError.of(Fault(settings.listen, f"{flaw}; --insecure allows it anyway"))


def listen(server: grpc.Server | grpc.aio.Server, service: str, settings: Settings) -> Bound:
    """Turn on reflection and bind."""
    reflection.enable_server_reflection(
        (service, health.SERVICE_NAME, reflection.SERVICE_NAME), server
    )
    return Bound(
        public=settings.listen and _bind(server, settings.listen, _credentials(settings)),
        private=settings.private_address and _bind(server, settings.private_address, None),
    )


class Sidecar:
    """Health and metrics on addresses of their own: probes and scrapers bring no credentials."""

    def __init__(self, settings: Settings, service: str, telemetry: Telemetry) -> None:
        self.health, self._names = health.HealthServicer(), (health.OVERALL_HEALTH, service)
        self.health.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
        self.set_ready(False)
        if settings.health_address:
            self._server = grpc.server(
                ThreadPoolExecutor(2), options=OPTIONS[1:], maximum_concurrent_rpcs=16
            )
            health_pb2_grpc.add_HealthServicer_to_server(self.health, self._server)
            bound = _bind(self._server, settings.health_address, None)
            self._server.start()
            log.info("serving health", extra={"fields": {"address": bound}})
        if settings.metrics_address:
            host, _, port = settings.metrics_address.rpartition(":")
            try:
                http, _ = start_http_server(int(port), host.strip("[]"), telemetry.registry)
            except OSError:
                raise _in_use(settings.metrics_address) from None
            log.info("serving metrics", extra={"fields": {"address": f"{host}:{http.server_port}"}})

    def set_ready(self, ready: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in self._names:
            self.health.set(name, states.SERVING if ready else states.NOT_SERVING)


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not settings.tls_cert or not settings.tls_key:
        return None
    pair = read_secret("--tls-key", settings.tls_key), read_secret("--tls-cert", settings.tls_cert)
    authority = (
        read_secret("--tls-client-ca", settings.tls_client_ca) if settings.tls_client_ca else None
    )
    try:  # check the files here, since gRPC would say only that it cannot bind
        trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        trial.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if authority is not None:
            trial.load_verify_locations(settings.tls_client_ca)
    except ssl.SSLError as error:
        flaw = (
            f"the files are not a PEM certificate, its plain key and an authority ({error.reason})"
        )
        raise InvalidInputError.of(Fault("TLS", flaw)) from None
    return grpc.ssl_server_credentials([pair], authority, require_client_auth=authority is not None)


def _bind(server: Any, address: str, credentials: grpc.ServerCredentials | None) -> str:
    # gRPC would silently replace the socket of a server that is still running.
    if _is_socket(address) and _answers(address.removeprefix("unix:")):
        raise _in_use(address)
    try:
        port = (
            server.add_secure_port(address, credentials)
            if credentials
            else server.add_insecure_port(address)
        )
    except RuntimeError:
        raise _in_use(address) from None
    return address if _is_socket(address) else f"{address.rpartition(':')[0]}:{port}"


def _in_use(address: str) -> UnavailableError:
    return UnavailableError(f"cannot listen on {address}; is it in use?")


def _answers(path: str) -> bool:
    if sys.platform == "win32":
        raise InvalidInputError.of(Fault(f"unix:{path}", "is not for Windows; use HOST:PORT"))
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.connect(path)
        return True
    return False


def _is_socket(address: str) -> bool:
    return address.startswith("unix:")
