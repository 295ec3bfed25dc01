"""`hostcap studies`."""

import click

from hostcap.cli.display import say, show_json, show_table
from hostcap.cli.options import Connection, connection_options
from hostcap.phrases import count


@click.command()
@click.option(
    "--delete", multiple=True, metavar="ID_OR_LABEL", help="Remove this one first. May be repeated."
)
@connection_options
def studies(delete: tuple[str, ...], connection: Connection) -> None:
    """List the stored studies, or remove some."""
    timeout = connection.timeout
    with connection.open() as (client, _):
        doomed = [client.study(name, timeout=timeout) for name in delete]
        for study in {study.id: study for study in doomed}.values():
            study.delete(timeout=timeout)
        found = sorted(client.studies(timeout=timeout), key=lambda info: info.create_time)
    if connection.as_json:
        show_json({"studies": found})
        return
    say(count(len(found), "stored study", "stored studies"), "bold")
    if found:
        show_table(
            ("Labels", ">Buses", ">Sites", ">Scenarios", "Stored", "Id"),
            (
                (
                    ", ".join(info.labels),
                    *(f"{n:,}" for n in (info.bus_count, len(info.sites), info.scenario_count)),
                    f"{info.create_time.astimezone():%Y-%m-%d %H:%M}",
                    info.id,
                )
                for info in found
            ),
        )
