"""Studies, audits and megawatts, for people and as JSON."""

from collections.abc import Sequence
from typing import Any

import hostcap
from hostcap.cli.display import plain, printable, say, show_table
from hostcap.phrases import count, figure
from hostcap.risk import Risk

_MOST_LIMITS = 20


def show_question(study: "hostcap.Study", risk: Risk, model: str) -> None:
    sizes = (
        count(len(study.feeder.buses), "bus", "buses"),
        count(len(study.sites), "site"),
        count(len(study.scenarios), "scenario"),
    )
    overrides = len(risk.nu_by_bus) + len(risk.gamma_by_branch)
    others = f", {count(overrides, 'other level')}" if overrides else ""
    say(f"{study.name}: {', '.join(sizes)}")
    say(f"{model} model, nu {risk.nu:g}, gamma {risk.gamma:g}{others}")
    show_notes(study.notes)
    say()


def show_notes(notes: Sequence[str]) -> None:
    if notes:
        say()
        say("Rules applied", "bold")
    for note in dict.fromkeys(notes):
        say(f"  {printable(note)}")


def show_audit(audit: "hostcap.Audit", subject: str, *, everything: bool) -> None:
    say()
    if audit.unsolved_scenarios:
        unsolved = count(audit.unsolved_scenarios, "scenario")
        say(f"AC audit{subject}: the power flow has no solution found in {unsolved}.", "bold red")
    elif audit.acceptable:
        say(f"AC audit{subject}: every limit holds.")
    else:
        failing = sum(not entry.holds for entry in audit.limits)
        say(f"AC audit{subject}: {count(failing, 'limit fails', 'limits fail')}.", "bold red")
    shown = audit.limits if everything else audit.limits[:_MOST_LIMITS]
    if shown:
        columns = ("Limit", "State", ">Bound", ">CVaR", ">Worst", "", ">Beyond", "Worst at")
        show_table(columns, map(_audit_row, shown))
    if len(shown) < len(audit.limits):
        say(f"... and {len(audit.limits) - len(shown)} more; --audit-all or --json lists them.")


def shortfall(audit: "hostcap.Audit") -> str:
    """By how much a configuration fails in AC: its worst rating, and its worst voltage."""
    failing = [entry for entry in audit.limits if not entry.holds]
    parts = []
    for unit in ("MVA", "p.u."):
        if own := [entry for entry in failing if entry.unit == unit]:
            worst = max(own, key=lambda entry: abs(entry.cvar / entry.bound - 1))
            name = worst.limit.element
            parts.append(
                f"branch {name} is at {worst.cvar / worst.bound:.2f} times its rating"
                if unit == "MVA"
                else f"bus {name} is at {worst.cvar:.3f} p.u., not {worst.bound:g}"
            )
    if audit.unsolved_scenarios:
        parts.append(
            f"{count(audit.unsolved_scenarios, 'scenario has', 'scenarios have')} no solution"
        )
    return "under the AC power flow " + " and ".join(parts)


def audit_json(audit: "hostcap.Audit") -> dict[str, Any]:
    return {
        "acceptable": audit.acceptable,
        "unsolved_scenarios": audit.unsolved_scenarios,
        "limits": [
            {
                **plain(entry.limit),
                "unit": entry.unit,
                **{name: getattr(entry, name) for name in _AUDIT_KEYS},
            }
            for entry in audit.limits
        ],
    }


_AUDIT_KEYS = (
    *("level", "holds", "binding", "bound", "cvar", "model_cvar"),
    *("worst", "violation_share", "worst_scenario", "worst_time"),
)


def _audit_row(entry: "hostcap.LimitAudit") -> list[str]:
    time = entry.worst_time
    return [
        str(entry.limit),
        "fails" if not entry.holds else "binds" if entry.binding else "holds",
        *(figure(value, entry.unit) for value in (entry.bound, entry.cvar, entry.worst)),
        entry.unit,
        f"{entry.violation_share:.1%}",
        f"{time:%Y-%m-%d %H:%M}" if time else f"scenario {entry.worst_scenario}",
    ]
