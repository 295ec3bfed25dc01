"""`hostcap serve`."""

import os
from pathlib import Path

import click

from hostcap.cli.options import data_dir_option


@click.command()
@click.option(
    "--solver-address",
    default="127.0.0.1:50051",
    show_default=True,
    metavar="HOST:PORT",
    help="Where the solver listens. Port 0 takes a free one; unix:PATH is a socket.",
)
@data_dir_option
@click.option(
    "--threads", type=click.IntRange(1, 1024), help="Threads for the engine.  [default: all cores]"
)
@click.option(
    "--insecure", is_flag=True, help="Allow an address beyond loopback, open to all who reach it."
)
def serve(solver_address: str, data_dir: Path | None, threads: int | None, insecure: bool) -> None:
    """Run the solver service until it is stopped."""
    from hostcap.client.embedded import server_command

    flags = {"listen": solver_address, "data-dir": data_dir, "threads": threads}
    command = server_command(*(f"--{name}={value}" for name, value in flags.items() if value))
    # The server replaces this process, so it gets its signals; the SDK never imports it.
    os.execv(command[0], command + ["--insecure"] * insecure)
