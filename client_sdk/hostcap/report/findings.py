"""What the report asks of the solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from hostcap.analyses import AnalysisProgress, Headroom, Upgrade, Violations
from hostcap.circuit import Circuit
from hostcap.client.blocking import Client
from hostcap.errors import PowerFlowDivergedError, ServerError
from hostcap.flexible import ExportLimits
from hostcap.headline import Headline
from hostcap.report.choices import Choices, compare, export_table
from hostcap.results import Optimum
from hostcap.risk import Model, Risk
from hostcap.study import Study

_LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 1.0)
# A circuit takes far longer to solve. It gets fewer levels, and estimated headroom if it is large.
_CIRCUIT_LEVELS, _MOST_VERIFIED_BUSES = (0.8, 0.95, 1.0), 300


@dataclass(frozen=True, slots=True, kw_only=True)
class Findings:
    """`violations` is of the audited configuration. `headline` is None if that is no optimum.

    `total_by_risk` has the optimal total by (nu, gamma), or None where nothing is acceptable.
    """

    study: Study
    risk: Risk
    optimum: Optimum
    upgrades: tuple[Upgrade, ...]
    headroom: Headroom
    violations: Violations
    headline: Headline | None
    choices: Choices
    export_table: ExportLimits | None
    levels: tuple[float, ...]
    total_by_risk: Mapping[tuple[float, float], float | None]
    omissions: tuple[str, ...] = ()


def gather(
    client: Client,
    study: Study,
    risk: Risk,
    model: Model | str | None,
    profile: str,
    power_factor: float,
    tell: Callable[[str], object],
    timeout: float | None,
) -> Findings:
    def counting(what: str) -> Callable[[AnalysisProgress], object]:
        return lambda progress: tell(f"{what}: {progress.done:,} of {progress.total:,} done")

    tell("Uploading the study")
    handle = client.upload(study, timeout=timeout)
    is_circuit = isinstance(study.feeder, Circuit)
    # First, since this call checks every argument.
    headroom = handle.headroom(
        risk,
        model=model,
        profile=profile,
        power_factor=power_factor,
        estimate=is_circuit and len(study.feeder.buses) > _MOST_VERIFIED_BUSES,
        on_progress=counting("Sizing a plant at each bus"),
        timeout=timeout,
    )
    tell("Optimizing")
    found = handle.upgrades(risk, model=model, timeout=timeout)
    tell("Counting violations")
    headline = None
    if found.optimum.total_mw is None:
        least_mw = {site.name: site.min_mw for site in study.sites}
        violations = handle.violations(least_mw, risk=risk, timeout=timeout)
    else:
        headline = Headline.of(handle, risk, found.optimum, {"model": model, "timeout": timeout})
        violations = headline.violations

    levels = tuple(sorted({*(_CIRCUIT_LEVELS if is_circuit else _LEVELS), risk.nu, risk.gamma}))
    points = {(nu, risk.gamma) for nu in levels} | {(risk.nu, gamma) for gamma in levels}
    others = sorted((points | {(level, level) for level in levels}) - {(risk.nu, risk.gamma)})
    optima = handle.sweep(
        [replace(risk, nu=nu, gamma=gamma) for nu, gamma in others],
        model=model,
        on_progress=counting("Sweeping the risk levels"),
        timeout=timeout,
    )
    totals = {point: best.total_mw for point, best in zip(others, optima, strict=True)}
    choices = compare(client, handle, study, risk, tell, timeout)
    tell("Finding export limits")
    table, omissions = None, []
    try:
        table = export_table(handle, study, risk, found.optimum, headroom.by_bus, timeout)
    except (PowerFlowDivergedError, ServerError) as error:  # it must not cost the other answers
        omissions.append(f"The export limits could not be found, and are left out: {error}.")
    return Findings(
        study=study,
        risk=risk,
        optimum=found.optimum,
        upgrades=found.upgrades,
        headroom=headroom,
        violations=violations,
        headline=headline,
        choices=choices,
        export_table=table,
        omissions=tuple(omissions),
        levels=levels,
        total_by_risk=totals | {(risk.nu, risk.gamma): found.optimum.total_mw},
    )
