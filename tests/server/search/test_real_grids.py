"""Public grids that break a limit with no solar, or that once misled a search."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.exact_gain import with_sites
from hostcap import Model, Risk, Status
from tests.support.oracle import ac_margins

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::simbench")
TOLERANT = Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")


@pytest.fixture(scope="module")
def year(reference_data):
    return hostcap.read_study(reference_data / "sce56").every(211)


@pytest.mark.parametrize(
    "name",
    [
        "case33bw",
        "case69",
        *(pytest.param(n, marks=pytest.mark.long) for n in ("case141", "case1197")),
    ],
)
@pytest.mark.slow
def test_a_capacity_and_headroom_under_tolerate(client, reference_data, year, name):
    study = with_sites(hostcap.read_network(reference_data / f"matpower/{name}.m"), year)
    handle = client.upload(study)
    refused = handle.optimize(replace(TOLERANT, nu=1, existing_violations="refuse"))
    assert refused.status is Status.INFEASIBLE
    for risk in (TOLERANT, replace(TOLERANT, nu=1, gamma=1)):
        best = handle.optimize(risk)
        assert best.total_mw > 0 and (best.audit.tolerated or risk is TOLERANT)
        assert ac_margins(study, risk, best.capacity_mw).min() >= -1e-9
    rooms = handle.headroom(risk)
    assert all(room.headroom_mw > 0 for room in rooms.buses)
    for room in rooms.buses[:: len(rooms.buses) // 3]:
        plant = replace(study.sites[0], bus=room.bus, profile=rooms.profile)
        assert ac_margins(replace(study, sites=[plant]), risk, [room.headroom_mw]).min() >= -1e-9


@pytest.mark.long
def test_proportional_on_kerber_dorfnetz_with_no_real_maximum(client, year):
    import pandapower.networks

    study = with_sites(hostcap.read_network(pandapower.networks.create_kerber_dorfnetz()), year)
    totals = []
    for max_mw in (10, 30_000, 99_999, 1e6):
        sites = [replace(site, max_mw=max_mw) for site in study.sites]
        best = client.upload(replace(study, sites=sites)).optimize(
            TOLERANT, objective="proportional"
        )
        assert best.status is Status.OPTIMAL
        totals.append(best.objective)
    assert totals[0] > 0.01 and totals == pytest.approx([totals[0]] * 4, rel=1e-5)


@pytest.mark.long
def test_exact_leaves_a_lesser_local_optimum(client, year):
    """Two feeders behind one transformer: losses are higher with one loaded than with both."""
    import pandapower.networks

    feeder = hostcap.read_network(pandapower.networks.create_kerber_landnetz_kabel_1())
    study = with_sites(feeder, year)
    best = client.upload(study).optimize(TOLERANT, model=Model.EXACT)
    assert ac_margins(study, TOLERANT, best.capacity_mw).min() >= -1e-9
    for alone in np.eye(len(study.sites)):
        bounds = {site.name: 100 * on for site, on in zip(study.sites, alone, strict=True)}
        single = client.upload(study).optimize(TOLERANT, model=Model.EXACT, max_mw=bounds)
        assert single.total_mw <= best.total_mw * (1 + 1e-3)
