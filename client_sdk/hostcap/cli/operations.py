"""`hostcap operations`."""

from typing import Any

import click

import hostcap
from hostcap.cli.display import say, show_json
from hostcap.cli.fleet import entry_json, show_fleet
from hostcap.cli.optimize import optimum_json
from hostcap.cli.options import Connection, connection_options
from hostcap.phrases import count


@click.command()
@click.argument("operation_id", metavar="[ID]", required=False)
@click.option("--wait", is_flag=True, help="Follow it until it ends.")
@click.option("--cancel", is_flag=True, help="Stop it.")
@connection_options
def operations(operation_id: str | None, wait: bool, cancel: bool, connection: Connection) -> None:
    """List submitted work, or fetch, follow or cancel one operation."""
    if operation_id is None and (wait or cancel):
        raise click.UsageError("--wait and --cancel need an ID")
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


def _show(found: "list[hostcap.Operation]") -> None:
    say(count(len(found), "operation"), "bold")
    for each in found:
        # Not a table, which would fold the id that is to be copied.
        say(f"{each.create_time.astimezone():%Y-%m-%d %H:%M}  {each.kind}: {_state(each)}")
        click.echo(f"  {each.id}")
        if each.result is not None:
            show_fleet(list(map(_row_json, _rows(each))))


def _state(operation: "hostcap.Operation") -> str:
    progress = f", {operation.done}" + (f" of {operation.total}" if operation.total else "")
    return operation.state + (f"{progress} done" if operation.state == "running" else "")


def _rows(operation: "hostcap.Operation") -> list[Any]:
    return operation.result if isinstance(operation.result, list) else [operation.result]


def _row_json(row: "hostcap.Optimum | hostcap.FleetEntry") -> dict[str, Any]:
    if isinstance(row, hostcap.FleetEntry):
        return entry_json(row.study, row.optimum, row.error, row.reused)
    return entry_json(row.study_id, row, None, False)


def _operation_json(operation: "hostcap.Operation") -> dict[str, Any]:
    result: Any = operation.result
    if result is not None:
        convert = _row_json if operation.kind == "fleet" else optimum_json
        result = list(map(convert, result)) if isinstance(result, list) else convert(result)
    keys = ("id", "kind", "state", "done", "total", "create_time")
    error = operation.error and str(operation.error)
    return {**{key: getattr(operation, key) for key in keys}, "result": result, "error": error}
