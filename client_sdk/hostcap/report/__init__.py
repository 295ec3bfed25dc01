"""The planner's report: one HTML file that works offline and prints."""

from collections.abc import Callable

from hostcap.client.blocking import Client
from hostcap.export import FilePath, check_output, require, write_whole
from hostcap.report.findings import Findings, gather
from hostcap.results import Optimum
from hostcap.risk import Model, Risk
from hostcap.study import Study


def write_report(
    path: FilePath,
    client: Client,
    study: Study,
    risk: Risk,
    *,
    model: Model | str | None = None,
    profile: str = "",
    power_factor: float = 1.0,
    on_progress: Callable[[str], object] | None = None,
    timeout: float | None = None,
) -> Optimum:
    """Upload and analyse a study, write its report to an .html file, and return its optimum.

    `profile` and `power_factor` are those of the headroom's new plant. `on_progress` is told in
    words what is going on. `timeout` is for each call to the solver.
    """
    findings = write(path, client, study, risk, model, profile, power_factor, on_progress, timeout)
    return findings.optimum


def write(
    path: FilePath,
    client: Client,
    study: Study,
    risk: Risk,
    model: Model | str | None,
    profile: str,
    power_factor: float,
    on_progress: Callable[[str], object] | None,
    timeout: float | None,
) -> Findings:
    """As `write_report`, but it returns all that was found."""
    target = check_output(path, (".html", ".htm"))
    require("the report", "jinja2", "matplotlib")
    from hostcap.report.page import render

    tell = on_progress or (lambda _: None)
    findings = gather(client, study, risk, model, profile, power_factor, tell, timeout)
    tell("Drawing the report")
    write_whole(target, render(findings).encode())
    return findings
