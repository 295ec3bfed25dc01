"""How a caller proves who it is, and knows that it has reached the right server."""

import contextlib
import ipaddress
import os
import pkgutil
import re
import socket
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from hostcap.errors import Fault, InvalidInputError

FilePath = str | os.PathLike[str]

# gRPC sends even a call to loopback through $https_proxy, unless it is told not to.
NO_PROXY = (("grpc.enable_http_proxy", 0), ("grpc.address_http_proxy_enabled_addresses", ""))


@dataclass(frozen=True, slots=True, kw_only=True)
class Credentials:
    """A bearer token, and PEM files for TLS.

    TLS is used with `tls`, or if any file is given. Without `tls_ca` it trusts the system's
    authorities and the public ones that come with gRPC. `tls_cert` and `tls_key` are the caller's
    own, for mutual TLS. Without TLS, a token never goes through a proxy, and is sent only to
    loopback unless `insecure` allows more.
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
    encrypted = credentials.tls or any(files.values())
    if _is_this_machine(address) or (credentials.token and not encrypted):
        options = (*options, *NO_PROXY)
    if encrypted:
        authority, key, chain = (path and read_secret(name, path) for name, path in files.items())
        secure = grpc.ssl_channel_credentials(
            authority if credentials.tls_ca else _usual_authorities(), key, chain
        )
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


def _is_this_machine(address: str) -> bool:
    """Whether a call to this address stays on the machine, in any spelling that gRPC takes."""
    target = re.sub(r"^(dns:(//[^/]*/|/)?|ipv[46]:/*)", "", address.lower())
    hosts = (re.sub(r"^\[(.*)\](:\w*)?$|^([^:]*):\w*$", r"\1\3", t) for t in target.split(","))
    return target.startswith(("unix:", "unix-abstract:")) or any(map(_is_own_host, hosts))


def _is_own_host(host: str) -> bool:
    try:
        number = ipaddress.ip_address(host)
    except ValueError:
        name = host.removesuffix(".")
        return name in ("localhost", socket.gethostname().lower()) or name.endswith(".localhost")
    number = getattr(number, "ipv4_mapped", None) or number
    return number.is_loopback or number.is_unspecified


def _usual_authorities() -> bytes | None:
    """As PEM. By itself gRPC trusts only those in its package, and so not a company's own."""
    import ssl  # here, since `connect` starts its services before any slow import

    if os.environ.get("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH"):
        return None  # gRPC reads that file
    return _read_authorities(ssl.get_default_verify_paths())


@cache
def _read_authorities(places: Any) -> bytes | None:
    import ssl

    found = []
    with contextlib.suppress(OSError):
        found.append(pkgutil.get_data("grpc._cython", "_credentials/roots.pem") or b"")
    system = ssl.create_default_context()
    if places.capath:  # which OpenSSL would read only on demand
        for path in Path(places.capath).glob("*.[0-9]"):
            with contextlib.suppress(OSError):
                system.load_verify_locations(path)
    found += [ssl.DER_cert_to_PEM_cert(each).encode() for each in system.get_ca_certs(True)]
    return b"\n".join(found).strip() or None


def _is_on(value: str | None) -> bool:
    return (value or "").lower() in ("1", "true", "yes", "on")
