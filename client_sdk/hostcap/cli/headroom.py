"""`hostcap headroom`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import hostcap
from hostcap.cli.answers import show_question, show_tolerated, tolerated_json
from hostcap.cli.display import say, show_json, show_table
from hostcap.cli.options import (
    PATH,
    Connection,
    Question,
    by_name_option,
    connection_options,
    question_options,
)
from hostcap.cli.planning import counting
from hostcap.cli.subject import from_files, study_argument, upload
from hostcap.phrases import count, kind_name, megawatts, some_limits, stopped_by

profile_option = click.option(
    "--profile",
    default="",
    metavar="NAME",
    help="The new plant's solar profile.  [default: the first]",
)
power_factor_option = click.option(
    "--power-factor",
    default=1.0,
    show_default=True,
    help="The new plant's: positive injects reactive power, and negative absorbs it.",
)


@click.command()
@study_argument
@profile_option
@power_factor_option
@by_name_option("--installed", "SITE=MW", "Solar that is there already.")
@click.option(
    "--bus", "buses", multiple=True, metavar="BUS", help="Only this bus. May be repeated."
)
@click.option("--out", type=PATH, metavar="FILE", help="Also write a .csv, .xlsx or .geojson file.")
@question_options
@connection_options
def headroom(
    study_name: str,
    profile: str,
    power_factor: float,
    installed: dict[str, float],
    buses: tuple[str, ...],
    out: Path | None,
    question: Question,
    connection: Connection,
) -> None:
    """Find the largest single new plant at each bus, and the limit that stops it."""
    from hostcap import export

    with connection.open() as (client, activity):
        study = question.read(study_name, client, activity, connection.timeout)
        feeder = None
        if out is not None:
            if out.suffix.lower() == ".geojson":
                feeder = from_files(study, study_name, "GeoJSON").feeder
            export.check_headroom_output(out, feeder)
        handle = upload(client, study, connection.timeout, activity)
        found = handle.headroom(
            question.risk,
            model=question.model,
            installed_mw=installed or None,
            profile=profile,
            power_factor=power_factor,
            buses=buses,
            on_progress=counting(activity, "Sizing a plant at each bus"),
            timeout=connection.timeout,
        )
    # Shown first, so that the answer is not lost if the file cannot be written after all.
    if connection.as_json:
        show_json({"study_id": handle.id, "model": found.model, **_as_json(found)})
    else:
        show_question(study, question.risk, found.model, found.notes)
        _show(found, sum(installed.values()))
    if out is not None:
        export.write_headroom(out, found, feeder)
        click.echo(f"Wrote {click.format_filename(out)}.", err=True)
        if feeder and (unplaced := found.by_bus.keys() - export.coordinates(feeder).keys()):
            lacking = count(len(unplaced), "bus has", "buses have")
            click.echo(f"{lacking} no coordinates, and so no geometry.", err=True)


def _as_json(found: "hostcap.Headroom") -> dict[str, Any]:
    kinds = found.kinds
    return {
        "headroom": [
            {
                "bus": each.bus,
                "mw": each.headroom_mw,
                "limit": each.limit,
                "acceptable": each.acceptable,
                **{f"{kind}_mw": each.alone_mw.get(kind) for kind in kinds},
            }
            for each in found.buses
        ],
        "broken_limits": found.broken_limits,
        "tolerated": tolerated_json(found.tolerated),
        "notes": found.notes,
        "unsolved_scenarios": found.unsolved_scenarios,
        "profile": found.profile,
        "power_factor": found.power_factor,
        "solve_seconds": found.solve_seconds,
    }


def _show(found: "hostcap.Headroom", installed_mw: float) -> None:
    on_top = f", on top of {installed_mw:g} MW" if installed_mw else ""
    say(f"Headroom: the largest single new plant at each bus{on_top}", "bold")
    say(f"Profile {found.profile}, power factor {found.power_factor:g}. The rows do not add up.")
    before = "the new plant" if installed_mw else "any solar"
    if found.broken_limits:
        broken = count(len(found.broken_limits), "limit is", "limits are")
        say()
        say(f"{broken} broken before {before} is added:", "bold red")
        say(f"{some_limits(found.broken_limits, 6)}.")
    if found.unsolved_scenarios:
        unsolved = count(found.unsolved_scenarios, "scenario")
        say()
        say(f"Before {before} is added, no power flow is found in {unsolved}.", "bold red")
    if (found.broken_limits or found.unsolved_scenarios) and any(b.acceptable for b in found.buses):
        say("Where a plant cures that, one smaller than the headroom may not.")
    kinds = found.kinds
    scale = min((mw for mw in found.by_bus.values() if mw), default=0.0)
    show_table(
        ("Bus", ">MW", "Limit", *(f">{kind_name(kind).capitalize()}" for kind in kinds)),
        (_row(each, kinds, scale) for each in found.buses),
    )
    say()
    say("The columns after Limit are the MW under that kind of limit alone; - is not reached.")
    show_tolerated(found.tolerated)


def _row(
    each: "hostcap.BusHeadroom", kinds: Sequence["hostcap.LimitKind"], scale: float
) -> list[str]:
    alone = map(each.alone_mw.get, kinds)
    return [
        each.bus,
        megawatts(each.headroom_mw, scale),
        stopped_by(each),
        *("-" if mw is None else megawatts(mw, scale) for mw in alone),
    ]
