"""The planner's analyses, against bisection, solving again, and an independent power flow."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import hostcap
from hostcap import LimitKind, Load, Model, Objective, Risk, Scenarios, Site, Status
from tests.support.feeders import random_risk, random_study, small_study
from tests.support.oracle import ac_cvars, ac_margins, ac_series, sign_of

RISK = Risk(nu=0.9, gamma=0.8)
MODELS = [Model.CONSERVATIVE, Model.EXACT]


def last_true(holds, low, high, steps=18):
    for _ in range(steps):
        low, high = ((low + high) / 2, high) if holds((low + high) / 2) else (low, (low + high) / 2)
    return low


def with_plant(source, bus, **plant):
    return replace(source, sites=[*source.sites, Site("new", bus, max_mw=1e4, **plant)])


@pytest.mark.parametrize("seed", range(6))
def test_headroom_agrees_with_bisection_on_an_independent_power_flow(client, seed):
    source = random_study(seed, buses=7, scenarios=[40, 400][seed % 2])
    risk, installed = random_risk(seed, source), np.full(len(source.sites), 0.05)
    plant = {"profile": "west", "power_factor": [1, 0.95, -0.99][seed % 3]}
    found = client.upload(source).headroom(risk, model=Model.EXACT, installed_mw=installed, **plant)
    assert len(found.buses) == len(source.feeder.buses) - len(source.feeder.sources)
    assert not found.broken_limits
    for each in found.buses:

        def failing(mw, bus=each.bus):
            cvars = ac_cvars(with_plant(source, bus, **plant), risk, [*installed, mw])
            return {
                limit
                for limit, (cvar, bound) in cvars.items()
                if sign_of(limit) * (cvar - bound) > 1e-10
            }

        if each.limit is None:  # no limit binds before the power flow collapses
            assert not failing(each.headroom_mw)
            continue
        truth = last_true(lambda mw: not failing(mw), 0, 1.05 * each.headroom_mw)
        assert truth * 0.999 <= each.headroom_mw <= truth * 1.00002
        assert not failing(each.headroom_mw) and each.limit in failing(each.headroom_mw * 1.00101)
        for kind in (LimitKind.OVERVOLTAGE, LimitKind.UNDERVOLTAGE, LimitKind.THERMAL):
            if (alone := getattr(each, f"{kind}_mw")) is not None:
                assert kind not in {limit.kind for limit in failing(alone)}
                assert kind in {limit.kind for limit in failing(alone * 1.00101)}
        assert getattr(each, f"{each.limit.kind}_mw") == each.headroom_mw


@pytest.mark.parametrize("seed", range(10, 22))
def test_conservative_headroom_is_what_optimize_finds_for_one_site(client, seed):
    source = random_study(seed, buses=9)
    risk = replace(random_risk(seed, source), nu_by_bus={})
    found = client.upload(source).headroom(risk)
    assert (found.profile, found.power_factor) == ("east", 1)
    for each in found.buses[:4]:
        alone = replace(source, sites=[Site("new", each.bus, max_mw=1e4, profile="east")])
        best = client.upload(alone).optimize(risk)
        assert each.acceptable == (best.total_mw is not None)
        assert (best.total_mw or 0) / 1.001 <= each.headroom_mw <= (best.total_mw or 0) * 1.00001


def test_headroom_says_what_is_broken_already_and_where_solar_cures_it(client):
    source = small_study(loads=[Load("end", active_mw=1.2)])
    source.scenarios.solar["sun"][:] = 0.5
    found = client.upload(source).headroom(RISK)
    assert list(map(str, found.broken_limits)) == ["rating of branch spur"]
    mid, end = found.buses
    assert (mid.acceptable, mid.headroom_mw, mid.thermal_mw, mid.limit) == (
        False,
        0,
        0,
        found.broken_limits[0],
    )
    assert mid.overvoltage_mw > 1
    assert end.acceptable and end.headroom_mw == pytest.approx((1.2 + 1) / 0.5, rel=1e-3)


def one_line(r, x, source_pu, rating_mva=0.0, load_mw=0.0):
    line = hostcap.Branch("line", "s", "b", resistance_pu=r, reactance_pu=x, rating_mva=rating_mva)
    return hostcap.Study(
        feeder=hostcap.Feeder(
            buses=[hostcap.Bus("s"), hostcap.Bus("b")],
            branches=[line],
            sources=[hostcap.Source("s", voltage_pu=source_pu)],
            loads=[Load("b", active_mw=load_mw)],
        ),
        sites=[Site("pv", "b", max_mw=30, profile="sun")],
        scenarios=Scenarios(solar={"sun": [0.0 if not load_mw else 1.0, 1.0], "none": [0, 0]}),
    )


@pytest.mark.parametrize(
    ("r", "x", "source_pu", "rating_mva"),
    [
        (0.02, 0.06, 1.0, 0),
        (0.01, 0.04, 1.025, 0),
        (0.01, 0.04, 1.025, 12),
        (0.015, 0.05, 1.01, 12),
    ],
)
def test_exact_sizes_stop_at_the_first_overvoltage(client, r, x, source_pu, rating_mva):
    """The voltage falls back within its limit at a larger size."""
    w = 1.05**2
    first, second = np.sort(np.roots([(r * r + x * x) / w, -2 * r, w - source_pu**2]))
    study, worst = client.upload(one_line(r, x, source_pu, rating_mva)), Risk(nu=1, gamma=1)
    assert study.certify([1.01 * second], worst, model=Model.EXACT) or rating_mva
    (found,) = study.headroom(worst, model=Model.EXACT).buses
    assert found.headroom_mw == found.overvoltage_mw == pytest.approx(first, rel=1e-3)
    shared = study.optimize(worst, model=Model.EXACT, objective=Objective.EQUAL_SHARE)
    assert shared.total_mw == pytest.approx(first, rel=1e-5)


def test_headroom_says_that_the_feeder_has_no_power_flow_already(client):
    study = client.upload(one_line(0.02, 0.06, 1.0, load_mw=8))
    assert study.headroom(RISK, model=Model.EXACT).unsolved_scenarios == 2
    with pytest.raises(hostcap.InvalidInputError, match="has no output"):
        study.headroom(RISK, profile="none")


def test_headroom_where_nothing_binds_or_nothing_fits(client):
    switch = hostcap.Branch("trunk", "sub", "mid", resistance_pu=0, reactance_pu=0)
    source = small_study(branches=[switch, small_study().feeder.branches[1]], loads=[])
    mid, end = client.upload(source).headroom(RISK).buses
    assert (mid.headroom_mw, mid.limit, mid.thermal_mw) == (1e6, None, None)
    assert end.limit.element == "spur" and end.undervoltage_mw is None
    at_limit = small_study(sources=[hostcap.Source("sub", voltage_pu=1.05)], loads=[])
    for each in client.upload(at_limit).headroom(RISK).buses:
        assert (
            each.acceptable and each.headroom_mw < 1e-8 and each.limit.kind is LimitKind.OVERVOLTAGE
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2))])
@pytest.mark.slow
def test_a_sweep_equals_single_solves_and_never_rises_with_caution(client, seed, model):
    study, levels = client.upload(random_study(seed, scenarios=200)), [1, 0, 0.9, 0.5]
    risks, progress = [Risk(nu=nu, gamma=gamma) for nu, gamma in product(levels, levels)], []
    optima = study.sweep(risks, model=model, on_progress=progress.append)
    assert [each.done for each in progress] == list(range(16))
    for risk, best in zip(risks, optima, strict=True):
        assert study.certify(best.capacity_mw, risk, model=model)
        alone = study.optimize(risk, model=model).total_mw
        assert best.total_mw == pytest.approx(alone, rel=2e-6) or (
            model is Model.EXACT and best.total_mw > 0.999 * alone
        )
        for other, theirs in zip(risks, optima, strict=True):
            assert (
                theirs.total_mw <= best.total_mw or other.nu < risk.nu or other.gamma < risk.gamma
            )


def relaxed(source, limit, step):
    feeder = source.feeder
    if limit.kind is LimitKind.THERMAL:
        branches = [
            replace(each, rating_mva=each.rating_mva + step * (each.name == limit.element))
            for each in feeder.branches
        ]
        return replace(source, feeder=replace(feeder, branches=branches))
    field = "max_voltage_pu" if limit.kind is LimitKind.OVERVOLTAGE else "min_voltage_pu"
    buses = [
        replace(
            bus,
            **{
                field: getattr(bus, field)
                + sign_of(limit) * 0.01 * step * (bus.name == limit.element)
            },
        )
        for bus in feeder.buses
    ]
    return replace(source, feeder=replace(feeder, buses=buses))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_marginal_values_agree_with_solving_again_after_a_small_upgrade(client, seed, model):
    source, step = random_study(seed), 2e-3
    risk = random_risk(seed, source)
    found = client.upload(source).upgrades(risk, model=model)
    assert any(each.gain_mw > 0 for each in found.upgrades)
    for each in found.upgrades:
        again = client.upload(relaxed(source, each.limit, step)).optimize(
            risk, model=model, relative_gap=1e-8
        )
        gained = (again.total_mw - found.optimum.total_mw) / step
        assert each.gain_mw == pytest.approx(gained, rel=0.02, abs=2e-3), each


def test_relaxing_one_of_two_equal_limits_gains_nothing(client):
    line = {"resistance_pu": 0, "reactance_pu": 0, "rating_mva": 1}
    branches = [
        hostcap.Branch("one", "sub", "mid", **line),
        hostcap.Branch("two", "mid", "end", **line),
    ]
    source = small_study(branches=branches, loads=[])
    found = client.upload(replace(source, sites=source.sites[1:])).upgrades(RISK)
    assert [(each.gain_mw, each.per) for each in found.upgrades] == [(0, "MVA")] * 2


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_the_equal_share_agrees_with_bisection(client, seed, model):
    source = random_study(seed, scenarios=60)
    study, risk, first = client.upload(source), random_risk(seed, source), source.sites[0].name
    best = study.optimize(risk, model=model, objective="equal_share", max_mw={first: 0.1})

    def holds(share):
        point = np.minimum(share, [0.1, *study.info.max_mw[1:]])
        return (
            ac_margins(source, risk, point).min() >= 0
            if model is Model.EXACT
            else study.certify(point, risk)
        )

    share = last_true(holds, 0, 12, steps=22)
    assert best.capacity_mw == pytest.approx(
        np.minimum(share, [0.1, *study.info.max_mw[1:]]), rel=2e-5
    )
    assert best.status is (Status.LOCALLY_OPTIMAL if model is Model.EXACT else Status.OPTIMAL)
    largest = study.optimize(risk, model=model, max_mw={first: 0.1}).total_mw
    assert best.total_mw + best.fairness_cost_mw == pytest.approx(largest, rel=1e-5)


def test_an_equal_share_follows_the_weights_and_can_cure_or_fail(client):
    study = client.upload(small_study())
    best = study.optimize(RISK, objective=Objective.EQUAL_SHARE, weights={"roof": 2})
    assert best.by_site["roof"] == pytest.approx(2 * best.by_site["field"])
    overloaded = small_study(loads=[Load("mid", active_mw=3.5)])
    assert (
        client.upload(overloaded).optimize(Risk(nu=1, gamma=1), objective="equal_share").status
        is Status.INFEASIBLE
    )
    overloaded.scenarios.solar["sun"][:] = 0.5
    cured = client.upload(overloaded).optimize(RISK, objective="equal_share")
    assert cured.capacity_mw == pytest.approx([2, 2], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_proportional_fairness_agrees_with_slsqp(client, seed):
    source = random_study(seed, buses=8, scenarios=60, sites=3)
    study, weights = client.upload(source), np.array([1.0, 2, 0.5])
    asked = {
        "objective": Objective.PROPORTIONAL,
        "weights": dict(zip(study.sites, weights, strict=True)),
    }
    cautious, best = (study.optimize(RISK, model=model, **asked) for model in MODELS)
    assert (cautious.status, best.status) == (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    assert cautious.objective <= cautious.objective_bound and cautious.objective <= best.objective
    peer = minimize(
        lambda point: -weights @ np.log(point) / weights.sum(),
        np.full(3, 0.1),
        method="SLSQP",
        bounds=[(1e-3, site.max_mw) for site in source.sites],
        constraints={"type": "ineq", "fun": lambda point: ac_margins(source, RISK, point)},
        options={"ftol": 1e-10, "eps": 1e-6},
    )
    assert best.objective == pytest.approx(np.exp(-peer.fun), rel=1e-4)
    assert best.capacity_mw == pytest.approx(peer.x, rel=0.02)


def test_a_holdout_audits_the_optimum_on_another_year(client):
    this_year, sunnier = small_study(), small_study()
    sunnier.scenarios.solar["sun"] *= 1.05
    own, other = (
        client.upload(this_year),
        client.upload(replace(sunnier, sites=sunnier.sites[::-1])),
    )
    found = own.holdout(other, RISK)
    assert not found and found.capacity_mw.tolist() == own.optimize(RISK).capacity_mw.tolist()
    assert found.other_optimum.total_mw == pytest.approx(found.capacity_mw.sum() / 1.05, rel=1e-5)
    entry = found.audit.limits[0]
    assert entry.cvar == pytest.approx(ac_cvars(sunnier, RISK, found.capacity_mw)[entry.limit][0])
    assert own.holdout(other, RISK, capacity_mw={"roof": 3}) and other.holdout(own, RISK)
    with pytest.raises(hostcap.InvalidInputError, match="branch spur"):
        own.holdout(
            client.upload(relaxed(this_year, hostcap.Limit(LimitKind.THERMAL, "spur"), 1)), RISK
        )


def test_the_bootstrap_draws_whole_days_from_its_seed(client):
    """Under the mean, one resistive line hosts a constant over the mean sun of the days drawn."""
    peaks = np.random.default_rng(0).uniform(0.3, 1, 30)
    line = hostcap.Branch("line", "sub", "mid", resistance_pu=0.02, reactance_pu=0.01)
    source = small_study(buses=small_study().feeder.buses[:2], branches=[line], loads=[])
    sun, times = (
        np.outer(peaks, [0, 1, 1, 0]).ravel(),
        np.datetime64("2030-01-01") + np.arange(120) * np.timedelta64(6, "h"),
    )
    dated, undated = (
        client.upload(
            replace(
                source,
                sites=[replace(source.sites[0], max_mw=99)],
                scenarios=Scenarios(solar={"sun": sun}, times=each),
            )
        )
        for each in (times, None)
    )
    mean, random = Risk(nu=0, gamma=0), np.random.default_rng(5)
    found = dated.bootstrap(mean, resamples=40, seed=5, confidence=0.8)
    expected = [0.1025 / 0.04 / (peaks[random.choice(30, 30)].mean() / 2) for _ in range(40)]
    assert found.samples_mw == pytest.approx(expected, rel=1e-4)
    assert (found.low_mw, found.high_mw) == pytest.approx(
        np.quantile(expected, [0.1, 0.9]), rel=1e-4
    )
    assert found.days == 30 and found.low_mw < found.total_mw < found.high_mw
    again = undated.bootstrap(mean, resamples=10, seed=5, scenarios_per_day=4)
    assert again.samples_mw.tolist() == found.samples_mw[:10].tolist()
    with pytest.raises(hostcap.InvalidInputError, match="scenarios_per_day"):
        undated.bootstrap(mean)


def test_violations_by_month_and_hour_agree_with_an_independent_power_flow(client):
    source, point = hostcap.demo_study().every(5), [3, 1.5, 4, 2.5, 1]
    beyond = np.any(
        [sign_of(k) * (v - bound) > 0 for k, (v, bound) in ac_series(source, point).items()], axis=0
    )
    found, times = client.upload(source).violations(point), source.scenarios.times.tolist()
    assert found.share == pytest.approx(beyond.mean()) and 0 < found.share < 0.5
    cell = np.array([(time.month - 1) * 24 + time.hour for time in times])
    assert found.by_month_and_hour.ravel() == pytest.approx(
        np.bincount(cell, beyond) / np.bincount(cell)
    )
