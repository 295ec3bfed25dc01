"""`hostcap solvers`."""

import click

from hostcap.cli.display import say, show_json, show_table
from hostcap.cli.options import Connection, connection_options


@click.command()
@connection_options
def solvers(connection: Connection) -> None:
    """List the solvers of cone programs, and whether each can be used."""
    with connection.open() as (client, activity):
        activity.say("Trying each solver")
        found = client.solvers(timeout=connection.timeout)
    if connection.as_json:
        show_json({"solvers": found})
        return
    say("Only --model relaxed and --method conic need one of these.")
    rows = (
        (each.solver, each.version, "yes" if each.licensed else "no", each.reason) for each in found
    )
    show_table(("Solver", "Version", "Usable", "Note"), rows)
