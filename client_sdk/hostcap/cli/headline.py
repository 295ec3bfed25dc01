"""The risk that goes with a capacity, in words and as JSON."""

from typing import TYPE_CHECKING, Any

import click

import hostcap
from hostcap.cli.answers import limit_json
from hostcap.cli.display import Activity, printable, say
from hostcap.errors import HostcapError

if TYPE_CHECKING:
    from hostcap.headline import Headline

_CONTROL_KEYS = ("control_moves", "existing_control_moves", "volt_watt_share", "volt_watt_mwh")


def tell_risk(
    study: "hostcap.StudyHandle",
    risk: "hostcap.Risk",
    best: "hostcap.Optimum",
    activity: Activity,
    **options: Any,
) -> "Headline | None":
    """The headline of an optimum, if there is one. A failure here does not cost the answer."""
    from hostcap.headline import Headline

    if best.total_mw is None:
        return None
    activity.say("Counting the hours beyond a limit, and finding the capacity with none")
    try:
        return Headline.of(study, risk, best, options)
    except HostcapError as error:
        warning = f"Warning: how often limits are passed is not known: {error}"
        click.echo(printable(warning), err=True)
        return None


def show_headline(headline: "Headline", best: "hostcap.Optimum") -> None:
    for sentence in headline.how_often():
        say(sentence)
    for line in headline.how_far():
        say(f"  At worst, {line}")
    if headline.never_passed is not best:
        say(headline.without_passes())
    for sentence in headline.controls():
        say(printable(sentence))


def headline_json(headline: "Headline | None") -> dict[str, Any]:
    from hostcap.headline import HOURS_A_YEAR

    if headline is None:
        return {"violations": None, "never_passed_mw": None}
    found = headline.violations
    return {
        "violations": {
            "share": found.share,
            "hours_per_year": found.share * HOURS_A_YEAR,
            "existing_share": found.existing_share,
            "existing_hours_per_year": found.existing_share * HOURS_A_YEAR,
            "worst": list(map(limit_json, found.worst)),
        },
        "never_passed_mw": headline.never_passed.total_mw,
        **{key: value for key in _CONTROL_KEYS if (value := getattr(found, key))},
    }
