"""`hostcap serve`."""

import contextlib
import os
import re
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from hostcap.cli.options import Command, NumberRange
from hostcap.client.embedded import ChildService, server_command
from hostcap.credentials import Credentials, is_token, read_secret
from hostcap.errors import Fault, InvalidInputError, UnavailableError
from hostcap.settings import Settings

SERVICES = ("solver", "certifier")
_SHORTEST_TOKEN = 16
_WORD = r"[^\s,]+"


def _setting(flag: str, help: str, **more: Any) -> Callable[[Command], Command]:
    variable = "HOSTCAP_" + flag.removeprefix("--").replace("-", "_").upper()
    if flag.endswith("-address"):
        more["metavar"] = "HOST:PORT"
    return click.option(
        flag, envvar=variable, show_envvar=True, show_default=True, help=help, **more
    )


@click.command()
@click.argument("service", type=click.Choice(SERVICES), required=False)
@_setting("--solver-address", "Where the solver listens, or is found.", default="127.0.0.1:50051")
@_setting("--certifier-address", "Where the certifier listens.", default="127.0.0.1:50052")
@_setting("--health-address", "Health alone, without TLS, for probes.")
@_setting("--metrics-address", "Prometheus metrics, over HTTP.")
@_setting("--tls-cert", "The server's certificate chain (PEM).", metavar="FILE")
@_setting("--tls-key", "Its private key (PEM).", metavar="FILE")
@_setting("--tls-client-ca", "Demand client certificates from this authority.", metavar="FILE")
@_setting("--tls-ca", "The authority of the solver's certificate.", metavar="FILE")
@_setting("--read-tokens-file", "Read-only tokens, one a line.", metavar="FILE")
@_setting("--write-tokens-file", "Read-write tokens, one a line.", metavar="FILE")
@_setting("--insecure", "Go beyond loopback without TLS or without authentication.", is_flag=True)
@_setting("--data-dir", "Where SQLite keeps studies and regions.", metavar="FOLDER")
@_setting("--database-url-file", "Holds a PostgreSQL URL, to use instead.", metavar="FILE")
@_setting("--threads", "For the engine; all cores by default.", type=click.IntRange(1, 1024))
@_setting(
    "--max-jobs", "Solves at once; twice the threads by default.", type=click.IntRange(1, 256)
)
@_setting("--max-queue", "Solves that may wait.", default=32, type=click.IntRange(0, 512))
@_setting("--dask-scheduler", "Run fleets on this Dask cluster.", metavar="ADDRESS")
@_setting("--region-memory-mb", "For the certifier's regions.", default=512, type=click.IntRange(1))
@_setting("--oldest-engine", "Retire what older engines proved.", default=0, type=click.IntRange(0))
@_setting(
    "--drain-seconds",
    "For calls to end after SIGTERM.",
    default=25.0,
    type=NumberRange(0, 3600),
)
@_setting(
    "--log-level", "Of JSON logs.", default="info", type=click.Choice(["debug", "info", "warning"])
)
def serve(service: str | None, **given: Any) -> None:
    """Run both services, each in its own process, or only the one named.

    Port 0 takes a free port, and unix:PATH is a socket. With both services, the certifier's health
    and metrics take the port after the solver's. Secrets may also be given directly, as
    HOSTCAP_READ_TOKENS, HOSTCAP_WRITE_TOKENS and HOSTCAP_DATABASE_URL.
    """
    addresses = {"solver": given["solver_address"], "certifier": given.pop("certifier_address")}
    settings = _settings(given)
    # Windows, which has no fork, has no true exec either. There one service is a child too.
    if service is not None and hasattr(os, "fork"):
        command = server_command(service)
        # The server replaces this process, so it gets its signals; the SDK never imports it.
        os.execve(
            command[0], command, replace(settings, listen=addresses[service]).as_environment()
        )

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as running:
        children: list[ChildService] = []
        for name in [service] if service else SERVICES:
            # The certifier calls the solver beside it at a private address.
            private = service is None and name == "solver"
            child = ChildService(name, replace(settings, listen=addresses[name]), private=private)
            running.callback(child.close)
            child.wait_until_started(None)
            click.echo(f"{name} listening on {child.listening}")
            children.append(child)
            settings = replace(
                settings,
                solver_address=child.address,
                solver_credentials=Credentials(token=settings.solver_credentials.token),
                health_address=_next_port(settings.health_address),
                metrics_address=_next_port(settings.metrics_address),
            )
        while not (ended := [child for child in children if child.process.poll() is not None]):
            time.sleep(0.2)
        status = ended[0].process.returncode
        raise UnavailableError(f"the {ended[0].service} ended with status {status}")


def _settings(given: dict[str, Any]) -> Settings:
    read, write = (_tokens(role, given.pop(f"{role}_tokens_file")) for role in ("read", "write"))
    database_url = _secret("database_url", given.pop("database_url_file")).strip() or None
    authority, own = given.pop("tls_ca"), Credentials.from_environment()
    secure = bool(authority or own.tls)
    # The certifier calls the solver as a reader, with its own certificate unless given another.
    credentials = Credentials(
        token=own.token or next(iter(read + write), None),
        tls=secure,
        tls_ca=authority,
        tls_cert=(own.tls_cert or given["tls_cert"]) if secure else None,
        tls_key=(own.tls_key or given["tls_key"]) if secure else None,
        insecure=given["insecure"],
    )
    given["data_dir"] = given["data_dir"] and str(Path(given["data_dir"]).expanduser())
    return Settings(
        **given,
        read_tokens=read,
        write_tokens=write,
        database_url=database_url,
        solver_credentials=credentials,
    )


def _secret(name: str, path: str | None) -> str:
    source = f"--{name.replace('_', '-')}-file" if path else f"HOSTCAP_{name.upper()}"
    text = read_secret(source, path).decode("utf-8-sig", "replace") if path else os.getenv(source)
    # A secret that came out empty must not turn authentication off, or change the database.
    if text is not None and not re.search(_WORD, text):
        raise InvalidInputError.of(Fault(source, "is empty"))
    return text or ""


def _tokens(role: str, path: str | None) -> list[str]:
    tokens = re.findall(_WORD, _secret(f"{role}_tokens", path))
    if not all(len(token) >= _SHORTEST_TOKEN and is_token(token) for token in tokens):
        flaw = f"each must be at least {_SHORTEST_TOKEN} printable ASCII characters"
        raise InvalidInputError.of(Fault(f"{role} tokens", flaw))
    return tokens


def _next_port(address: str | None) -> str | None:
    host, _, port = (address or "").rpartition(":")
    return f"{host}:{int(port) + 1}" if port.isdigit() and int(port) else address
