"""Every CVaR over a whole year with controls on, beside OpenDSS's."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import hostcap
from benchmarks.circuits import IEEE_123_YEAR, RISK, year_on
from benchmarks.measuring import reference_study, show_target
from benchmarks.opendss_year import replay

_SITE_MW = {"ieee34": 0.15, "ckt5": 0.6, "j1": 0.4}
# Below this share of its rating, a current is rounding alone.
_IDLE = 1e-3


def compare(
    client: hostcap.Client, script: Path, study: hostcap.Study, site_mw: float | None = None
) -> bool:
    """With this much at each site, or else at Optimize's answer."""
    handle = client.upload(study)
    chosen = handle.optimize(RISK).capacity_mw if site_mw is None else len(study.sites) * [site_mw]
    capacity_mw = np.asarray(chosen)
    audit = handle.certify(capacity_mw, RISK, audit_all=True).audit
    expected, voltage, flow = replay(script, study, capacity_mw).cvars(RISK), 0.0, 0.0
    for each in audit.limits:
        error = abs(each.cvar - expected[each.limit])
        if each.limit.kind is hostcap.LimitKind.THERMAL:
            flow = max(flow, error / max(expected[each.limit], _IDLE * each.bound))
        else:
            voltage = max(voltage, error)
    whole = len(audit.limits) == len(expected) and (audit.acceptable or site_mw is not None)
    measured = (
        f"{len(audit.limits):,} CVaRs at {capacity_mw.sum():.2f} MW,"
        f" within {voltage:.1e} p.u. and {flow:.3%}, {audit.unsolved_scenarios} hours unsolved"
    )
    met = whole and voltage <= 1e-3 and flow <= 1e-2
    return show_target(study.name, measured, "0.001 p.u. and 1%", met)


def run() -> list[bool]:
    script, year = IEEE_123_YEAR / "qsts/master.dss", reference_study("opendss/ieee123-year")
    sites = [replace(site, control="volt_var_watt") for site in year.sites]
    smart = replace(year, sites=sites, name=f"{year.name} with volt-var and volt-watt")
    with tempfile.TemporaryDirectory() as folder, hostcap.connect(data_dir=folder) as client:
        met = [compare(client, script, study) for study in (year, smart)]
        return met + [compare(client, *year_on(n, Path(folder)), mw) for n, mw in _SITE_MW.items()]
