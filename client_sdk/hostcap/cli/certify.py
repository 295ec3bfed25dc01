"""`hostcap certify`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hostcap
from hostcap.cli.answers import audit_json, show_question, some_limits
from hostcap.cli.display import Activity, count, say, show_json, show_table
from hostcap.cli.optimize import upload
from hostcap.cli.options import PATH, Connection, Question, connection_options, question_options
from hostcap.risk import Risk, Verdict

if TYPE_CHECKING:
    from hostcap.study import Floats


@click.command()
@click.argument("study_file", metavar="STUDY", type=PATH)
@click.argument("candidates_file", metavar="CANDIDATES", type=PATH)
@question_options
@connection_options
def certify(
    study_file: Path, candidates_file: Path, question: Question, connection: Connection
) -> None:
    """Say whether each set of installations is acceptable.

    CANDIDATES has a row of MW for each, under a header of site names or in site order.
    """
    with connection.open() as (client, activity):
        study = question.read(study_file, activity)
        handle = upload(client, study, connection, activity)
        candidates = hostcap.read_candidates(candidates_file, handle.sites)
        results = judge(handle, candidates, question.risk, question.model, connection, activity)
    if connection.as_json:
        listed = results_json(candidates, results)
        show_json({"study_id": handle.id, "model": question.model, "results": listed})
        return
    show_question(study, question.risk, question.model)
    verdicts = [result.verdict for result in results]
    tally = ", ".join(f"{verdicts.count(each):,} {each}" for each in Verdict if each in verdicts)
    say(f"{count(len(results), 'candidate')}: {tally}", "bold")
    show_results("Row", range(1, len(results) + 1), candidates, results)


def judge(
    study: "hostcap.StudyHandle",
    candidates: "Floats",
    risk: Risk,
    model: str,
    connection: Connection,
    activity: Activity,
) -> list["hostcap.Certificate"]:
    results = []
    for number, capacity_mw in enumerate(candidates, start=1):
        activity.say(f"Certifying {number:,} of {len(candidates):,}")
        results.append(study.certify(capacity_mw, risk, model=model, timeout=connection.timeout))
    return results


def results_json(
    candidates: "Floats", results: Sequence["hostcap.Certificate"]
) -> list[dict[str, Any]]:
    return [
        {
            "verdict": result.verdict,
            "source": "solver",
            "total_mw": capacity_mw.sum(),
            "violated_limits": result.violated_limits,
            "audit": audit_json(result.audit),
        }
        for capacity_mw, result in zip(candidates, results, strict=True)
    ]


def show_results(
    title: str,
    labels: Sequence[int],
    candidates: "Floats",
    results: Sequence["hostcap.Certificate"],
) -> None:
    show_table(
        (f">{title}", ">Total MW", "Verdict", "Why"),
        (
            (str(label), f"{capacity_mw.sum():.3f}", result.verdict, _why(result))
            for label, capacity_mw, result in zip(labels, candidates, results, strict=True)
        ),
    )


def _why(result: "hostcap.Certificate") -> str:
    if result.verdict is Verdict.UNDECIDED:
        return f"no power flow found in {count(result.audit.unsolved_scenarios, 'scenario')}"
    return some_limits(result.violated_limits, 1)
