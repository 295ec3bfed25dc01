"""Where and how a service listens."""

import contextlib
import ipaddress
import socket

import grpc
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError, UnavailableError

OPTIONS = (
    ("grpc.max_receive_message_length", size_limits.MESSAGE_BYTES),
    # Otherwise a second server binds the same port, and takes some of the calls.
    ("grpc.so_reuseport", 0),
)


def listen(server: grpc.Server | grpc.aio.Server, service: str, address: str) -> str:
    """Turn on reflection and bind. Returns the address, with the port that was taken."""
    listed = (service, health.SERVICE_NAME, reflection.SERVICE_NAME)
    reflection.enable_server_reflection(listed, server)
    try:
        if _is_socket(address) and _answers(address.removeprefix("unix:")):
            raise RuntimeError  # gRPC would take the path from the server that has it
        port = server.add_insecure_port(address)
    except RuntimeError:
        raise UnavailableError(f"cannot listen on {address}; is it in use?") from None
    return address if _is_socket(address) else f"{address.rpartition(':')[0]}:{port}"


def _answers(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.connect(path)
        return True
    return False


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
