"""The terms of connection that the report compares, and the export table that it shows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from hostcap.client.blocking import Client, StudyHandle
from hostcap.errors import InvalidInputError
from hostcap.flexible import ExportLimits
from hostcap.inverters import Control
from hostcap.phrases import megawatts
from hostcap.results import Optimum
from hostcap.risk import Model, Risk, at_level_one
from hostcap.study import Site, Study

SHARES = (0.01, 0.02, 0.05)
_GAP = 1e-3


@dataclass(frozen=True, slots=True, kw_only=True)
class Choices:
    """Totals in MW that pass no limit ever, or None where nothing is acceptable.

    All are of the exact model, since no other takes volt-var. Where volt-var was not tried,
    `no_volt_var` says why.
    """

    firm_mw: float | None
    volt_var_mw: float | None
    no_volt_var: str
    curtailed_mw: dict[float, float | None]

    def bars(self) -> list[tuple[str, float | None]]:
        return [
            ("Firm", self.firm_mw),
            *([] if self.no_volt_var else [("With volt-var", self.volt_var_mw)]),
            *((f"{share:.0%} curtailed", mw) for share, mw in self.curtailed_mw.items()),
        ]

    def sentence(self) -> str:
        if all(mw is None for _, mw in self.bars()):
            return "No configuration was found that keeps every limit at all times, on any terms."
        volt_var = "" if self.no_volt_var else f", {_mw(self.volt_var_mw)} with volt-var,"
        sizes = _listed([_mw(mw) for mw in self.curtailed_mw.values()])
        shares = _listed([f"{share:.0%}" for share in self.curtailed_mw])
        return (
            f"The feeder can host {_mw(self.firm_mw)} firm{volt_var} and {sizes} "
            f"if {shares} of the energy may be curtailed."
        )


def compare(
    client: Client,
    handle: StudyHandle,
    study: Study,
    risk: Risk,
    tell: Callable[[str], object],
    timeout: float | None,
) -> Choices:
    def total(asked: StudyHandle, share: float = 0.0) -> float | None:
        return asked.optimize(
            at_level_one(risk),
            model=Model.EXACT,
            curtail_share=share,
            relative_gap=_GAP,
            timeout=timeout,
        ).total_mw

    tell("Finding the firm capacity")
    firm_mw, volt_var_mw, no_volt_var = total(handle), None, ""
    sites = [_with_volt_var(site) for site in study.sites]
    if sites == list(study.sites):
        no_volt_var = "Every site has volt-var already."
    else:
        tell("Trying volt-var at every site")
        name = study.name and f"{study.name[:150]}-volt-var"
        try:
            other = client.upload(replace(study, sites=sites, name=name), timeout=timeout)
            volt_var_mw = total(other)
        except InvalidInputError as error:
            no_volt_var = (
                f"Volt-var could not be tried: {error.faults[0] if error.faults else error}."
            )
    curtailed_mw = {}
    for share in SHARES:
        tell(f"Curtailing {share:.0%} of the energy")
        curtailed_mw[share] = total(handle, share)
    return Choices(
        firm_mw=firm_mw, volt_var_mw=volt_var_mw, no_volt_var=no_volt_var, curtailed_mw=curtailed_mw
    )


def export_table(
    handle: StudyHandle,
    study: Study,
    risk: Risk,
    best: Optimum,
    buses: Collection[str],
    timeout: float | None,
) -> ExportLimits | None:
    """The table at the largest site among those buses; None if there is none, or no times."""
    sites = [s for s in study.sites if s.bus in buses and study.scenarios.solar[s.profile].any()]
    if study.scenarios.times is None or not sites:
        return None
    installed = best.by_site
    site = max(sites, key=lambda each: installed.get(each.name, each.max_mw))
    return handle.export_limits(
        site.bus,
        risk=at_level_one(risk),
        profile=site.profile,
        power_factor=site.power_factor,
        timeout=timeout,
    )


def _with_volt_var(site: Site) -> Site:
    control = Control(site.control) if site.control else None
    if control and control.sets_vars:
        return site
    both = Control.VOLT_VAR_WATT if control else Control.VOLT_VAR
    return replace(site, control=both, power_factor=1.0)


def _mw(mw: float | None) -> str:
    return "nothing" if mw is None else f"{megawatts(mw, mw, decimals=2)} MW"


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"
