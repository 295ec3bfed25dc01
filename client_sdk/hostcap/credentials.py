"""How a caller proves who it is, and knows that it has reached the right server."""

import ipaddress
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hostcap.errors import Fault, InvalidInputError

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Credentials:
    """A bearer token, and PEM files for TLS.

    TLS is used if any file is given, or with `tls` and the system's authorities. `tls_cert` and
    `tls_key` are the caller's own, for mutual TLS. Without TLS, a token is sent only to loopback
    unless `insecure` allows more.
    """

    token: str | None = field(default=None, repr=False)
    tls: bool = False
    tls_ca: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    insecure: bool = False

    @classmethod
    def from_environment(cls) -> "Credentials":
        variable = os.environ.get
        token_file = variable("HOSTCAP_TOKEN_FILE")
        stored = (
            read_secret("HOSTCAP_TOKEN_FILE", token_file).decode("latin-1") if token_file else ""
        )
        return cls(
            token=(variable("HOSTCAP_TOKEN") or stored).strip() or None,
            tls=_is_on(variable("HOSTCAP_TLS")),
            tls_ca=variable("HOSTCAP_TLS_CA") or None,
            tls_cert=variable("HOSTCAP_TLS_CLIENT_CERT") or None,
            tls_key=variable("HOSTCAP_TLS_CLIENT_KEY") or None,
            insecure=_is_on(variable("HOSTCAP_INSECURE")),
        )


def open_channel(grpc_module: Any, address: str, credentials: Credentials, options: Any) -> Any:
    """A channel of `grpc` or of `grpc.aio`."""
    import grpc

    files = {name: getattr(credentials, name) for name in ("tls_ca", "tls_key", "tls_cert")}
    if (credentials.tls_cert is None) != (credentials.tls_key is None):
        raise InvalidInputError.of(Fault("credentials", "tls_cert and tls_key go together"))
    if credentials.token and not is_token(credentials.token):
        raise InvalidInputError.of(Fault("token", "must be printable ASCII without spaces"))
    if credentials.tls or any(files.values()):
        authority, key, chain = (path and read_secret(name, path) for name, path in files.items())
        secure = grpc.ssl_channel_credentials(authority, key, chain)
        return grpc_module.secure_channel(address, secure, options)
    if credentials.token and not (credentials.insecure or is_local(address)):
        flaw = "is not loopback, and without TLS the token could be read on the way"
        raise InvalidInputError.of(Fault(address, f"{flaw}; set HOSTCAP_TLS_CA or HOSTCAP_TLS"))
    return grpc_module.insecure_channel(address, options)


def read_secret(what: str, path: FilePath) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        # Not the path itself: a secret is easily given where its file's name belongs.
        raise InvalidInputError.of(
            Fault(what, f"its file cannot be read: {error.strerror}")
        ) from None


def is_token(text: str) -> bool:
    return text.isascii() and text.isprintable() and " " not in text


def is_local(address: str) -> bool:
    host = address.rpartition(":")[0]
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or address.startswith("unix:")


def _is_on(value: str | None) -> bool:
    return (value or "").lower() in ("1", "true", "yes", "on")
