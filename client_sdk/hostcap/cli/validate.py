"""`hostcap validate`."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import hostcap
from hostcap.cli.answers import audit_json, show_audit, show_notes
from hostcap.cli.display import printable, say, show_json
from hostcap.cli.options import (
    Connection,
    Question,
    connection_options,
    feeder_faults,
    question_options,
)
from hostcap.cli.subject import refuse_stored, study_argument
from hostcap.errors import (
    Fault,
    ModelNotApplicableError,
)
from hostcap.phrases import count
from hostcap.risk import Model

if TYPE_CHECKING:
    from hostcap.readers.study.study_file import Draft


@click.command()
@study_argument
@question_options
@connection_options
def validate(study_name: str, question: Question, connection: Connection) -> None:
    """List every fault of a study, then what was understood.

    The exit status is 1 if there is a fault. A limit that is broken with no new solar is none.
    """
    from hostcap.readers.study.study_file import Draft

    with connection.open() as (client, activity):
        activity.say("Reading the study")
        draft, audit = Draft.read(study_name, {}), None
        activity.say("Checking the study")
        if draft.reading.faults:
            refuse_stored(study_name, client, connection.timeout, "validate")
            draft.reading.faults += feeder_faults(client, draft.feeder)
        else:
            with draft.reading.collecting():
                audit = _audit_with_no_new_solar(client, draft, question, connection)
    faults = list(dict.fromkeys(draft.reading.faults))
    notes = list(dict.fromkeys(draft.reading.notes))
    summary = _summary(draft, sound=not faults)
    if connection.as_json:
        found = {"valid": not faults, "faults": faults, **summary, "notes": notes}
        show_json(found | {"audit": None if audit is None else audit_json(audit)})
    else:
        _show(faults, summary)
        show_notes(notes)
        if audit is not None:
            levels = f"nu {question.risk.nu:g}, gamma {question.risk.gamma:g}"
            show_audit(audit, f" with no new solar ({levels})", everything=True)
            if not (audit.acceptable or audit.unsolved_scenarios or question.risk.tolerates):
                say("\nTo ask only that these get no worse, add --existing-violations tolerate.")
    if faults:
        raise SystemExit(1)


def _audit_with_no_new_solar(
    client: "hostcap.Client", draft: "Draft", question: Question, connection: Connection
) -> "hostcap.Audit":
    study, timeout = question.thin(draft.study()), connection.timeout
    # An unused profile gives this copy an id of its own, so deleting it takes nobody's study.
    scenarios = study.scenarios
    marked = hostcap.Scenarios(
        solar=scenarios.solar,
        load=scenarios.load | {uuid.uuid4().hex: [0.0] * len(scenarios)},
        weights=scenarios.weights,
        times=scenarios.times,
    )
    handle = client.upload(replace(study, scenarios=marked), label="", timeout=timeout)
    nothing = [0.0] * len(study.sites)
    try:
        # The conservative model is asked for by name, to learn why it may not apply.
        usual = Model.EXACT if isinstance(study.feeder, hostcap.Circuit) else Model.CONSERVATIVE
        model = question.model or usual
        return handle.certify(nothing, question.risk, model=model, timeout=timeout).audit
    except ModelNotApplicableError as error:
        for fault in error.faults:
            draft.reading.note(fault.element, f"{fault.problem}, so only --model exact applies")
        return handle.certify(nothing, question.risk, model=Model.EXACT, timeout=timeout).audit
    finally:
        handle.delete(timeout=timeout)


def _summary(draft: "Draft", *, sound: bool) -> dict[str, Any]:
    """What was understood, with None for what could not be read."""
    feeder, scenarios = draft.feeder, draft.scenarios
    times = None if scenarios is None else scenarios.times
    return {
        "name": draft.name,
        "buses": feeder and len(feeder.buses),
        "branches": feeder and len(feeder.branch_names),
        "sources": feeder and len(feeder.sources),
        **_circuit_sizes(feeder),
        "sites": None if draft.sites is None else len(draft.sites),
        "scenarios": None if scenarios is None else len(scenarios),
        "first_time": None if times is None else times.min().item(),
        "last_time": None if times is None else times.max().item(),
        "peak_load_mw": _peak(feeder.loads, scenarios.load)
        if sound and feeder and scenarios
        else None,
        "peak_generation_mw": (
            _peak(feeder.generators, scenarios.solar) if sound and feeder and scenarios else None
        ),
    }


def _circuit_sizes(feeder: "hostcap.Feeder | None") -> dict[str, int]:
    if not isinstance(feeder, hostcap.Circuit):
        return {}
    return {"regulators": len(feeder.regulators), "switched_capacitors": len(feeder.capacitors)}


def _peak(
    injections: Sequence["hostcap.Load | hostcap.Generator"], profiles: dict[str, Any]
) -> float:
    import numpy as np

    nominal_mw: dict[str, float] = defaultdict(float)
    for each in injections:
        nominal_mw[each.profile] += each.active_mw
    return float(np.max(sum(mw * profiles.get(name, 1.0) for name, mw in nominal_mw.items())))


def _show(faults: Sequence[Fault], summary: dict[str, Any]) -> None:
    say(count(len(faults), "fault") if faults else "No faults", "bold red" if faults else "bold")
    for fault in faults:
        say(f"  {printable(str(fault))}")
    nouns = (
        *(("buses", "bus"), ("branches", "branch"), ("sources", "source")),
        *(("regulators", "regulator"), ("switched_capacitors", "switched capacitor")),
        *(("sites", "site"), ("scenarios", "scenario")),
    )
    sizes = [
        count(summary[key], one, key.replace("_", " "))
        for key, one in nouns
        if summary.get(key) is not None
    ]
    if sizes:
        say()
        say(f"{printable(summary['name'])}: {', '.join(sizes)}")
    if summary["first_time"]:
        say(f"From {summary['first_time']:%Y-%m-%d %H:%M} to {summary['last_time']:%Y-%m-%d %H:%M}")
    if summary["peak_load_mw"] is not None:
        load, generation = summary["peak_load_mw"], summary["peak_generation_mw"]
        say(f"Peak load {load:.4g} MW, peak existing generation {generation:.4g} MW")
