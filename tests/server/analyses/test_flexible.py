"""Curtailment and export limits, against bisection and replays on an independent power flow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hostcap
from hostcap import Limit, LimitKind, Load, Model, Risk, Scenarios, Site, Status
from hostcap.clock import cells_of, duration_hours
from tests.support.feeders import random_study, small_study
from tests.support.oracle import ac_margins, ac_series, sign_of, sorted_cvar, weights_of

FIRM = Risk(nu=1, gamma=1)
TOLERANT = Risk(nu=1, gamma=1, existing_violations="tolerate")


def with_output(study, per_mw):
    """The study in which each site has its own row of output, and no export limit."""
    given = study.scenarios
    own = {f"own {site.name}": row for site, row in zip(study.sites, per_mw, strict=True)}
    sites = [
        replace(site, profile=name, export_limit_mw=None, export_table_mw=())
        for site, name in zip(study.sites, own, strict=True)
    ]
    scenarios = Scenarios(
        solar=given.solar | own, load=given.load, weights=given.weights, times=given.times
    )
    return replace(study, sites=sites, scenarios=scenarios)


def sun_of(study):
    return np.array([study.scenarios.solar[site.profile] for site in study.sites])


def passing(study, point, per_mw):
    """Whether each scenario passes a limit."""
    series = ac_series(with_output(study, per_mw), point)
    return np.any([sign_of(k) * (v - bound) > 0 for k, (v, bound) in series.items()], axis=0)


def bisected_factors(study, point, moved=slice(None), steps=20):
    def fails(factors):
        per_mw = sun_of(study)
        per_mw[moved] *= factors
        return passing(study, point, per_mw)

    high = np.ones(len(study.scenarios))
    low = np.where(fails(high), 0.0, 1.0)
    for _ in range(steps):
        failing = fails(middle := (low + high) / 2)
        low, high = np.where(failing, low, middle), np.where(failing, middle, high)
    return low


def share_lost(study, point, factors):
    energy = weights_of(study) * (np.asarray(point) @ sun_of(study))
    return energy @ (1 - factors) / energy.sum()


@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 16))]
)
def test_curtailment_agrees_with_bisection(client, seed):
    study = random_study(seed, buses=9, scenarios=90)
    handle = client.upload(study)
    point = 1.6 * handle.optimize(FIRM, objective="equal_share").capacity_mw
    found, expected = handle.curtail(point, include_factors=True), bisected_factors(study, point)
    assert found.factors == pytest.approx(expected, abs=1e-5)
    assert found.curtailed_share == pytest.approx(share_lost(study, point, expected), abs=1e-5)
    assert not passing(study, point, sun_of(study) * found.factors).any() and not found.uncured
    assert found.curtailed_mwh is found.hours is None
    assert sum(part.share for part in found.by_limit.values()) == pytest.approx(
        found.curtailed_share
    )
    for at, site in enumerate(study.sites):
        alone = np.arange(len(point)) == at
        assert found.by_site[site.name].share == pytest.approx(
            share_lost(study, alone, expected), abs=1e-5
        )


def test_energy_and_hours_come_from_the_times(client):
    study, point = small_study(), [1.0, 2.0]
    found, factors = client.upload(study).curtail(point), bisected_factors(study, point)
    lost = (point @ sun_of(study)) * (1 - factors)
    assert found.curtailed_mwh == pytest.approx(lost.sum(), rel=1e-4)
    assert found.hours == pytest.approx((factors < 1).sum())
    assert found.mwh_by_month_and_hour[5] == pytest.approx(lost[:24] + lost[24:], abs=1e-4)
    assert np.isnan(found.share_by_month_and_hour[:5]).all()
    assert list(found.by_limit) == [Limit(LimitKind.THERMAL, "spur")]


@pytest.mark.parametrize(
    ("minutes", "hours"),
    [([0, 15, 30, 45], 1), ([60, 0, 120, 1440, 1500], 5), ([0, 7, 100, 1000], None), ([5], None)],
)
def test_a_scenario_lasts_the_usual_step(minutes, hours):
    assert duration_hours(np.datetime64("2030-01-01") + np.array(minutes, "m8[m]")) == hours


def overloaded(sun, load):
    """1.3 MW times `load` behind the spur, whose rating is 1 MVA."""
    study = small_study(loads=[Load("end", active_mw=1.3, profile="homes")])
    return replace(study, scenarios=Scenarios(solar={"sun": sun}, load={"homes": load}))


def test_it_says_where_curtailing_cannot_help(client):
    # At night; too little sun; sun that cures; and an overload that reverses, but by less.
    study = overloaded(sun=[0, 0.05, 0.5, 1], load=[1, 1, 1, 1])
    found = client.upload(study).curtail([0, 2.5], include_factors=True)
    (uncured,) = found.uncured
    assert uncured.limit == Limit(LimitKind.THERMAL, "spur")
    assert (uncured.time_share, found.uncured_time_share, uncured.first_scenario) == (0.5, 0.5, 0)
    assert found.factors[:3].tolist() == [1, 1, 1]
    assert passing(study, [0, 2.5], sun_of(study) * found.factors).tolist() == [1, 1, 0, 0]
    assert passing(study, [0, 2.5], sun_of(study) * found.factors * 1.0001)[3]


def test_solar_may_not_worsen_what_it_cannot_cure(client):
    study = small_study(sources=[hostcap.Source("sub", voltage_pu=1.06)])
    handle = client.upload(study)
    refused, tolerated = handle.curtail([1, 1]), handle.curtail([1, 1], risk=TOLERANT)
    assert refused.curtailed_share > 0.999 and refused.uncured_time_share == pytest.approx(1)
    assert not tolerated.uncured and 0 < tolerated.curtailed_share < 0.9
    factors = handle.curtail([1, 1], risk=TOLERANT, include_factors=True).factors
    series = ac_series(with_output(study, sun_of(study) * factors), [1, 1])
    room = [each.tolerated_bound - series[each.limit][0].max() for each in tolerated.tolerated]
    assert 0 <= min(room) < 1e-6


def test_a_plant_far_past_a_voltage_collapse_is_curtailed_to_the_first_limit(client):
    study = small_study()
    study = replace(
        study,
        feeder=replace(
            study.feeder,
            branches=[replace(b, rating_mva=0, reactance_pu=0.013) for b in study.feeder.branches],
        ),
    )
    handle = client.upload(study)
    first = handle.curtail([0, 8], include_factors=True)
    for mw in (45, 1e6):
        found = handle.curtail([0, mw], include_factors=True)
        assert mw * found.factors[12] == pytest.approx(8 * first.factors[12], rel=1e-4)
    assert first.factors[12] < 1


@pytest.mark.parametrize("model", [Model.CONSERVATIVE, Model.EXACT])
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 7))]
)
def test_capacity_starts_at_level_one_and_grows_with_the_share(client, seed, model):
    study = random_study(seed, buses=9, scenarios=300)
    handle, risk = client.upload(study), Risk(nu=0.5, gamma=0.5)
    shares = [0, 0.002, 0.01, 0.011, 0.05]
    optima = [handle.optimize(risk, model=model, curtail_share=share) for share in shares]
    assert optima[0].total_mw == handle.optimize(FIRM, model=model).total_mw
    totals = [best.total_mw for best in optima]
    assert totals == sorted(totals)
    for share, best in list(zip(shares, optima, strict=True))[2::2]:
        lost = share_lost(study, best.capacity_mw, bisected_factors(study, best.capacity_mw))
        assert best.curtailed_share == pytest.approx(lost, abs=1e-5) and best.audit.acceptable
        assert best.curtailed_share <= share
        if model is Model.EXACT and best.total_mw < sum(handle.info.max_mw):
            assert lost == pytest.approx(share, rel=0.01)


@pytest.mark.long
def test_the_curtailed_optimum_is_as_good_as_a_search_over_all_directions(client):
    study = small_study()
    sun = study.scenarios.solar["sun"]
    study = replace(
        study,
        sites=[study.sites[0], replace(study.sites[1], profile="west")],
        scenarios=Scenarios(solar={"sun": sun, "west": np.roll(sun, 3)}, load=study.scenarios.load),
    )
    handle = client.upload(study)

    def total(part):
        low, high = 0.0, 10.0
        for _ in range(15):
            middle = (low + high) / 2
            keeps = handle.curtail([middle * part, middle * (1 - part)]).curtailed_share <= 0.03
            low, high = (middle, high) if keeps else (low, middle)
        return low

    searched = minimize_scalar(lambda x: -total(x), bounds=(0, 1), options={"xatol": 0.005})
    best = handle.optimize(FIRM, model="exact", curtail_share=0.03)
    assert best.status is Status.LOCALLY_OPTIMAL and best.total_mw >= -searched.fun * (1 - 3e-4)


def test_bounds_and_objectives_apply_with_curtailment(client):
    handle = client.upload(small_study())
    largest = handle.optimize(FIRM, curtail_share=0.05)
    equal = handle.optimize(FIRM, curtail_share=0.05, objective="equal_share")
    fair = handle.optimize(FIRM, curtail_share=0.05, objective="proportional")
    assert equal.capacity_mw[0] == equal.capacity_mw[1]
    assert equal.fairness_cost_mw == pytest.approx(largest.total_mw - equal.total_mw, rel=0.01)
    assert fair.capacity_mw.prod() > max(equal.capacity_mw.prod(), largest.capacity_mw.prod())

    too_much = {"field": 1.2}
    assert handle.optimize(FIRM, min_mw=too_much).status is Status.INFEASIBLE
    assert handle.optimize(FIRM, min_mw=too_much, curtail_share=0.05).by_site["field"] >= 1.2
    assert not handle.optimize(FIRM, min_mw={"field": 5}, curtail_share=0.05)
    at_night = client.upload(overloaded([0, 1], [1, 0.5]))
    assert at_night.optimize(FIRM, curtail_share=0.05).status is Status.INFEASIBLE
    assert at_night.optimize(TOLERANT, curtail_share=0.05).total_mw > 3
    for wrong in ({"curtail_share": 1}, {"curtail_share": 0.1, "model": "relaxed"}):
        with pytest.raises(hostcap.InvalidInputError, match="curtail_share"):
            handle.optimize(FIRM, **wrong)


def with_plant(study, bus, **plant):
    site = Site("new", bus, max_mw=1e4, profile=next(iter(study.scenarios.solar)), **plant)
    return replace(study, sites=[*study.sites, site])


def test_headroom_with_a_share_curtails_the_new_plant_alone(client):
    study, installed = random_study(1, buses=6, scenarios=90, sites=2), [0.3, 0.2]
    handle, options = client.upload(study), {"model": "exact", "installed_mw": installed}
    firm = handle.headroom(FIRM, **options).by_bus
    assert handle.headroom(Risk(nu=0, gamma=0), curtail_share=0, **options).by_bus == firm
    found = handle.headroom(FIRM, curtail_share=0.03, **options)
    for each in found.buses[:3]:
        replayed = with_plant(study, each.bus)
        factors = bisected_factors(replayed, [*installed, each.headroom_mw], moved=-1)
        assert 0.029 < share_lost(replayed, [0, 0, 1], factors) <= 0.03 + 1e-6
        assert each.headroom_mw > each.firm_mw == firm[each.bus]
    with pytest.raises(hostcap.InvalidInputError, match="cannot go with a load"):
        handle.headroom(FIRM, curtail_share=0.03, direction="load")


@pytest.mark.parametrize(("bus", "power_factor"), [("17", 1), ("3", -0.95)])
def test_an_export_table_holds_and_no_cell_can_be_raised(client, bus, power_factor):
    study, installed = hostcap.demo_study().every(7), [0.5, 0, 0, 0.3, 0]
    found = client.upload(study).export_limits(
        bus, installed_mw=installed, power_factor=power_factor
    )
    cells, replayed = (
        cells_of(study.scenarios.times),
        with_plant(study, bus, power_factor=power_factor),
    )
    most_mw = found.limit_mw.ravel()[cells]
    assert not passing(replayed, [*installed, 1], [*sun_of(study), most_mw]).any()
    raised = passing(replayed, [*installed, 1], [*sun_of(study), 1.001 * most_mw])
    assert len(set(cells[raised])) == 288

    sun = study.scenarios.solar[found.profile]
    assert found.flat_mw == most_mw[sun > 0].min()
    delivered = [7 * np.minimum(found.plant_mw * sun, mw).sum() for mw in (most_mw, found.flat_mw)]
    assert found.gain_mwh == pytest.approx(delivered[0] - delivered[1]) and found.gain_mwh > 0


@pytest.mark.long
def test_a_risk_level_applies_among_the_scenarios_of_a_cell(client):
    study = hostcap.demo_study().every(5)
    table = client.upload(study).export_limits("17", risk=Risk(nu=0.5, gamma=0.5)).limit_mw.ravel()
    cells, replayed = cells_of(study.scenarios.times), with_plant(study, "17")

    def excess(factor, cell):
        return max(
            sorted_cvar(sign_of(k) * v[cells == cell] ** 2, np.ones((cells == cell).sum()), 0.5)
            - sign_of(k) * bound**2
            for k, (v, bound) in series[factor].items()
        )

    series = {
        factor: ac_series(
            with_output(replayed, [*sun_of(study), factor * table[cells]]), [0, 0, 0, 0, 0, 1]
        )
        for factor in (1, 1.001)
    }
    assert all(excess(1, cell) <= 0 < excess(1.001, cell) for cell in range(0, 288, 13))


def test_cells_without_scenarios_are_blank_and_failing_ones_are_blocked(client):
    study = small_study(loads=[Load("end", active_mw=1.3, profile="homes")])
    handle = client.upload(study)
    found, cells = handle.export_limits("end"), cells_of(study.scenarios.times)
    failing = np.unique(cells[passing(study, [0, 0], sun_of(study))])
    assert np.flatnonzero(found.blocked).tolist() == failing.tolist() != []
    assert (found.limit_mw.ravel()[failing] == 0).all() and np.isnan(found.limit_mw[:5]).all()
    assert (handle.export_limits("end", risk=TOLERANT).limit_mw[5] > 1).all()
    with pytest.raises(hostcap.InvalidInputError, match="bus nowhere: is unknown"):
        handle.export_limits("nowhere")
    with pytest.raises(hostcap.InvalidInputError, match="has no times"):
        client.upload(overloaded([1], [0])).export_limits("end")


def limited(study, **limits):
    return replace(study, sites=[study.sites[0], replace(study.sites[1], **limits)])


def test_certify_and_the_certifier_honour_a_sites_table(client):
    study = small_study()
    table = client.upload(study).export_limits("end").limit_mw
    handle = client.upload(limited(study, export_table_mw=table))
    certificate = handle.certify([0, 10], FIRM, learn=True)
    assert (
        certificate and certificate.model is Model.EXACT and "export limit" in certificate.notes[0]
    )
    assert not len(certificate.vertices) and not certificate.cuts
    assert not client.upload(limited(study, export_table_mw=1.01 * table)).certify([0, 10], FIRM)
    for model in ("conservative", "relaxed"):
        with pytest.raises(
            hostcap.ModelNotApplicableError, match="site field: has an export limit"
        ):
            handle.certify([0, 1], FIRM, model=model)

    # Not convex: the ends hold, and the point between them, with the field already clipped, fails.
    study = limited(study, export_limit_mw=1.0)
    handle, points = client.upload(study), [[3.2, 0], [2.3, 10], [2.75, 5], [0.1, 0.1], [2.7, 4]]
    expected = [
        not passing(
            study, [roof, 1], [sun_of(study)[0], np.minimum(field * sun_of(study)[1], 1)]
        ).any()
        for roof, field in points
    ]
    assert expected == [True, True, False, True, False]
    for _ in range(2):
        assert [bool(handle.check(point, FIRM)) for point in points] == expected


def test_optimize_and_curtail_see_the_clipped_output(client):
    study = limited(small_study(), export_limit_mw=0.8, max_mw=3)
    handle, risk = client.upload(study), Risk(nu=0.9, gamma=0.8)
    best = handle.optimize(risk)
    roof, field = best.capacity_mw
    clipped = with_output(study, [sun_of(study)[0], np.minimum(sun_of(study)[1], 0.8 / field)])
    assert field == 3 and 0 <= ac_margins(clipped, risk, [roof, field]).min() < 1e-4
    expected = share_lost(clipped, [4, 3], bisected_factors(clipped, [4, 3]))
    assert handle.curtail([4, 3]).curtailed_share == pytest.approx(expected, abs=1e-5)
    flexible = handle.optimize(FIRM, curtail_share=0.02)
    assert flexible.curtailed_share == pytest.approx(0.02, rel=0.01)
