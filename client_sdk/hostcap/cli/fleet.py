"""`hostcap fleet`."""

import os
from pathlib import Path
from typing import Any

import click

import hostcap
from hostcap.cli.answers import show_setting
from hostcap.cli.display import say, show_json, show_table
from hostcap.cli.optimize import optimum_json, show_submitted
from hostcap.cli.options import PATH, Connection, Question, connection_options, question_options
from hostcap.cli.planning import counting
from hostcap.errors import Fault, HostcapError, InvalidInputError
from hostcap.phrases import count, megawatts

_COLUMNS = ("study", "status", "total_mw", "upper_bound_mw", "limit", "error")


@click.command()
@click.argument("folder", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="Also write the table, as .csv or .xlsx.")
@click.option(
    "--dask-scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster. A named solver has a setting of its own for that.",
)
@click.option("--detach", is_flag=True, help="Submit it, and print the operation's id.")
@question_options
@connection_options
def fleet(
    folder: Path,
    out: Path | None,
    dask_scheduler: str | None,
    detach: bool,
    question: Question,
    connection: Connection,
) -> None:
    """Optimize every study file (*.toml) under FOLDER into one table.

    A study that fails gets a row that says why, and then the exit status is 1. Running it again
    resumes: a study that has not changed is not solved twice.
    """
    from hostcap import export

    if out is not None:
        export.check_output(out, export.TABLE_SUFFIXES)
    paths = sorted(path for path in folder.rglob("*.toml") if _is_visible(path.relative_to(folder)))
    if not paths:
        raise InvalidInputError.of(Fault(str(folder), "has no study file (*.toml)"))
    if dask_scheduler and connection.names_a_solver:
        raise click.UsageError("give --dask-scheduler to `hostcap serve` of that solver instead")
    if dask_scheduler:
        os.environ["HOSTCAP_DASK_SCHEDULER"] = dask_scheduler
    rows: dict[str, dict[str, Any]] = {}
    ids: dict[str, str] = {}
    options: dict[str, Any] = {"model": question.model, "timeout": connection.timeout}
    with connection.open() as (client, activity):
        for number, path in enumerate(paths):
            activity.say(f"Uploading: {number:,} of {len(paths):,} done")
            name = path.relative_to(folder).as_posix()
            try:
                study = question.thin(hostcap.read_study(path))
                ids[name] = client.upload(study, label="", timeout=connection.timeout).id
            except InvalidInputError as error:
                rows[name] = entry_json(name, None, error, False)
        if detach and ids:
            operation = client.submit_fleet(ids.values(), question.risk, **options)
            show_submitted(operation, connection, studies=ids, unread=list(rows.values()))
            click.get_current_context().exit(1 if rows else 0)
        if ids:
            progress = counting(activity, "Optimizing")
            entries = client.fleet(ids.values(), question.risk, on_progress=progress, **options)
            for name, entry in zip(ids, entries, strict=True):
                rows[name] = entry_json(name, entry.optimum, entry.error, entry.reused)
    table = [rows[name] for name in sorted(rows)]
    failed = sum(row["error"] is not None for row in table)
    if connection.as_json:
        show_json({"studies": table, "failed": failed})
    else:
        reused = sum(row["reused"] for row in table)
        say(
            f"{count(len(table), 'study', 'studies')}: {failed:,} failed, {reused:,} solved before",
            "bold",
        )
        show_setting(question.risk, ())
        show_fleet(table)
    if out is not None:
        export.write_table(out, _COLUMNS, [[row[column] for column in _COLUMNS] for row in table])
    click.get_current_context().exit(1 if failed else 0)


def entry_json(
    study: str, best: "hostcap.Optimum | None", error: HostcapError | None, reused: bool
) -> dict[str, Any]:
    row = dict.fromkeys(_COLUMNS) | {"study": study, "reused": reused}
    if best is None:
        return row | {"status": "failed", "error": error and _one_line(error)}
    binding = [*best.limits_at_fault, *(each.limit for each in best.audit.limits if each.binding)]
    return row | optimum_json(best) | {"limit": str(binding[0]) if binding else None}


def show_fleet(table: list[dict[str, Any]]) -> None:
    show_table(
        ("Study", ">MW", "Status", "Limit or error"),
        (
            (
                row["study"],
                "" if row["total_mw"] is None else megawatts(row["total_mw"], row["total_mw"]),
                row["status"],
                row["error"] or row["limit"] or "",
            )
            for row in table
        ),
    )


def _one_line(error: HostcapError) -> str:
    faults = "; ".join(map(str, error.faults))
    return " ".join((f"{error.message}: {faults}" if faults else error.message).split())


def _is_visible(path: Path) -> bool:
    return not any(part.startswith(".") for part in path.parts)
