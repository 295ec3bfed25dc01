"""`hostcap serve`."""

import contextlib
import os
import signal
import time
from pathlib import Path

import click

from hostcap.cli.options import data_dir_option
from hostcap.errors import UnavailableError


@click.command()
@click.argument("service", type=click.Choice(["solver", "certifier"]), required=False)
@click.option(
    "--solver-address",
    default="127.0.0.1:50051",
    envvar="HOSTCAP_SOLVER_ADDRESS",
    show_default=True,
    metavar="HOST:PORT",
    help="Where the solver listens, and the certifier finds it.",
)
@click.option(
    "--certifier-address",
    default="127.0.0.1:50052",
    envvar="HOSTCAP_CERTIFIER_ADDRESS",
    show_default=True,
    metavar="HOST:PORT",
    help="Where the certifier listens.",
)
@data_dir_option
@click.option(
    "--threads", type=click.IntRange(1, 1024), help="Threads for the engine.  [default: all cores]"
)
@click.option(
    "--region-memory-mb",
    type=click.IntRange(1),
    default=512,
    show_default=True,
    help="Memory for the certifier's regions. Those that do not fit wait on disk.",
)
@click.option(
    "--insecure", is_flag=True, help="Allow an address beyond loopback, open to all who reach it."
)
def serve(
    service: str | None,
    solver_address: str,
    certifier_address: str,
    data_dir: Path | None,
    threads: int | None,
    region_memory_mb: int,
    insecure: bool,
) -> None:
    """Run both services, each in its own process, or only the one named.

    Port 0 takes a free port, and unix:PATH is a socket.
    """
    from hostcap.client.embedded import ChildService, server_command

    flags: dict[str, object] = {
        "data-dir": data_dir,
        "insecure": insecure,
        "threads": threads,
        "memory-mb": region_memory_mb,
        "solver": solver_address,
    }
    addresses = {"solver": solver_address, "certifier": certifier_address}
    if service is not None:
        command = server_command(service, flags | {"listen": addresses[service]})
        # The server replaces this process, so it gets its signals; the SDK never imports it.
        os.execv(command[0], command)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as running:
        children: list[ChildService] = []
        for name, address in addresses.items():
            child = ChildService(name, flags, address)
            running.callback(child.close)
            child.wait_until_started(None)
            click.echo(f"{name} listening on {child.address}")
            children.append(child)
            flags["solver"] = children[0].address
        while not (ended := [child for child in children if child.process.poll() is not None]):
            time.sleep(0.2)
        status = ended[0].process.returncode
        raise UnavailableError(f"the {ended[0].service} ended with status {status}")
