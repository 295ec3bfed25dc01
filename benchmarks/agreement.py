"""Every CVaR over a whole year with controls on, beside OpenDSS's."""

import tempfile
from pathlib import Path

import numpy as np

import hostcap
from benchmarks.circuits import IEEE_123_YEAR, year_on
from benchmarks.measuring import reference_study, show_target
from benchmarks.opendss_year import replay

RISK = hostcap.Risk(nu=0.95, gamma=0.95)
_SITE_MW = {"ieee34": 0.15, "ckt5": 0.6, "j1": 0.4}
# Below this share of its rating, a current is rounding alone.
_IDLE = 1e-3


def compare(client: hostcap.Client, script: Path, study: hostcap.Study, site_mw: float) -> bool:
    capacity_mw = np.full(len(study.sites), site_mw)
    audit = client.upload(study).certify(capacity_mw, RISK, audit_all=True).audit
    expected, voltage, flow = replay(script, study, capacity_mw).cvars(RISK), 0.0, 0.0
    for each in audit.limits:
        error = abs(each.cvar - expected[each.limit])
        if each.limit.kind is hostcap.LimitKind.THERMAL:
            flow = max(flow, error / max(expected[each.limit], _IDLE * each.bound))
        else:
            voltage = max(voltage, error)
    met = voltage <= 1e-3 and flow <= 1e-2 and len(audit.limits) == len(expected)
    measured = f"{len(audit.limits):,} CVaRs, within {voltage:.1e} p.u. and {flow:.3%}"
    return show_target(study.name, measured, "0.001 p.u. and 1%", met)


def run() -> list[bool]:
    with tempfile.TemporaryDirectory() as folder, hostcap.connect(data_dir=folder) as client:
        year = reference_study("opendss/ieee123-year")
        met = [compare(client, IEEE_123_YEAR / "qsts/master.dss", year, 0.5)]
        return met + [compare(client, *year_on(n, Path(folder)), mw) for n, mw in _SITE_MW.items()]
