"""`hostcap operations`."""

from pathlib import Path
from typing import Any

import click

import hostcap
from hostcap.cli.display import say, show_json
from hostcap.cli.fleet import entry_json, headroom_by_study, show_entries
from hostcap.cli.headroom_answers import headroom_json, show_headroom, write_out
from hostcap.cli.optimize import optimum_json
from hostcap.cli.options import PATH, Connection, connection_options
from hostcap.errors import Fault, InvalidInputError
from hostcap.phrases import count


@click.command()
@click.argument("operation_id", metavar="[ID]", required=False)
@click.option("--wait", is_flag=True, help="Follow it until it ends.")
@click.option("--cancel", is_flag=True, help="Stop it.")
@click.option("--out", type=PATH, metavar="FILE", help="Write its headroom, as .csv or .xlsx.")
@connection_options
def operations(
    operation_id: str | None, wait: bool, cancel: bool, out: Path | None, connection: Connection
) -> None:
    """List submitted work, or fetch, follow or cancel one operation."""
    from hostcap import export

    if operation_id is None and (wait or cancel):
        raise click.UsageError("--wait and --cancel need an ID")
    if out is not None:
        if operation_id is None:
            raise click.UsageError("--out needs an ID")
        export.check_output(out, export.TABLE_SUFFIXES)
    timeout = connection.timeout
    with connection.open() as (client, activity):
        if operation_id is None:
            found = sorted(client.operations(timeout=timeout), key=lambda each: each.create_time)
        elif wait and not cancel:
            found = [
                client.wait(
                    operation_id, on_change=lambda o: activity.say(_state(o)), timeout=timeout
                )
            ]
        else:
            found = [(client.cancel if cancel else client.operation)(operation_id, timeout=timeout)]
    if connection.as_json:
        listed = list(map(_operation_json, found))
        show_json(listed[0] if operation_id else {"operations": listed})
    else:
        _show(found)
    if operation_id and found[0].error is not None:
        raise found[0].error
    if out is not None:
        write_out(out, _headroom_of(found[0]))


def _headroom_of(
    operation: "hostcap.Operation",
) -> "hostcap.Headroom | dict[str, hostcap.Headroom]":
    result = operation.result
    found = result if isinstance(result, hostcap.Headroom) else headroom_by_study(_entries(result))
    if not found:
        flaw = "has no headroom to write" if operation.state.ended else "is not done; add --wait"
        raise InvalidInputError.of(Fault(f"operation {operation.id[:12]}", flaw))
    return found


def _show(found: "list[hostcap.Operation]") -> None:
    say(count(len(found), "operation"), "bold")
    for each in found:
        # Not a table, which would fold the id that is to be copied.
        say(f"{each.create_time.astimezone():%Y-%m-%d %H:%M}  {each.kind}: {_state(each)}")
        click.echo(f"  {each.id}")
        if isinstance(each.result, hostcap.Headroom):
            say()
            show_headroom(each.result)
        elif each.result is not None:
            show_entries(_entries(each.result))


def _state(operation: "hostcap.Operation") -> str:
    progress = f", {operation.done}" + (f" of {operation.total}" if operation.total else "")
    return operation.state + (f"{progress} done" if operation.state == "running" else "")


def _entries(result: Any) -> "list[tuple[str, hostcap.FleetEntry]]":
    """A fleet's result, an optimum or a list of them, as entries by name."""
    rows = result if isinstance(result, list) else [result] if result else []
    entries = (
        row
        if isinstance(row, hostcap.FleetEntry)
        else hostcap.FleetEntry(study=row.study_id, optimum=row, error=None, reused=False)
        for row in rows
    )
    return [(entry.study, entry) for entry in entries]


def _operation_json(operation: "hostcap.Operation") -> dict[str, Any]:
    result: Any = operation.result
    if isinstance(result, hostcap.Headroom):
        result = headroom_json(result)
    elif result is not None and operation.kind == "fleet":
        result = [entry_json(*named) for named in _entries(result)]
    elif result is not None:
        result = (
            list(map(optimum_json, result)) if isinstance(result, list) else optimum_json(result)
        )
    keys = ("id", "kind", "state", "done", "total", "create_time")
    error = operation.error and str(operation.error)
    return {**{key: getattr(operation, key) for key in keys}, "result": result, "error": error}
