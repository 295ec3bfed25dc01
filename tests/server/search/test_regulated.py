"""Searches on feeders whose taps make the limits jump, replayed in OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.circuits import year_on
from benchmarks.opendss_year import replay
from hostcap import LimitKind, Risk, Site, Status
from hostcap.demo import write_demo
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.networks import build_network
from hostcap_server.search.problem import Problem
from tests.server.nodal.comparing import first_hours

TOLERANT = Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")


def worst_passes(script, study, best, capacity_mw):
    """In OpenDSS, how far the worst voltage (p.u.) and rating (share) are past their bounds."""
    run = replay(script, study, capacity_mw)
    bounds = {**run.bounds, **{each.limit: each.tolerated_bound for each in best.audit.tolerated}}
    voltages, ratings = [], []
    for limit, cvar in run.cvars(TOLERANT).items():
        if limit.kind is LimitKind.THERMAL:
            ratings.append(cvar / bounds[limit] - 1)
        else:
            sign = 1 if limit.kind is LimitKind.OVERVOLTAGE else -1
            voltages.append(sign * (cvar - bounds[limit]))
    return max(voltages), max(ratings)


def assert_on_the_boundary(script, study, best):
    voltage, rating = worst_passes(script, study, best, best.capacity_mw)
    assert voltage <= 1e-5 and rating <= 1e-4
    assert max(worst_passes(script, study, best, 1.05 * best.capacity_mw)) > 1e-4


@pytest.fixture(scope="module")
def demo():
    """Four days of the demo feeder, with no real maximum at any site."""
    study = first_hours(hostcap.demo_study(three_phase=True), 96)
    return replace(study, sites=[replace(site, max_mw=1e6) for site in study.sites])


@pytest.mark.parametrize("objective", ["total", "equal_share", "proportional"])
def test_each_objective_ends_at_a_limit_in_opendss(client, demo, tmp_path, objective):
    write_demo(tmp_path, three_phase=True)
    best = client.upload(demo).optimize(TOLERANT, objective=objective)
    assert best.status is Status.FEASIBLE
    assert_on_the_boundary(tmp_path / "feeder.dss", demo, best)


def test_upgrades_name_a_limit_that_holds_the_optimum_back(client, demo):
    found = client.upload(demo).upgrades(TOLERANT)
    binding = {entry.limit for entry in found.optimum.audit.limits if entry.binding}
    assert {each.limit for each in found.upgrades} == binding
    assert max(each.gain_mw for each in found.upgrades) > 0


@pytest.mark.long
def test_the_year_of_ieee_123(client, reference_data):
    """Bus 83 sits on its bound whatever the capacity, which stalls a search by slopes."""
    folder = reference_data / "opendss/ieee123-year"
    study = hostcap.read_study(folder)
    best = client.upload(study).optimize(TOLERANT)
    assert_on_the_boundary(folder / "qsts/master.dss", study, best)

    assert_no_direction_is_better(study, best, 200)


def assert_no_direction_is_better(study, best, count):
    """None has an acceptable point with a larger total, up to a clear failure."""
    job = Job(Workers(2))
    problem = Problem("", build_network(study), TOLERANT, job)
    largest = problem.network.max_mw
    for direction in np.random.default_rng(0).random((count, len(largest))) * largest:
        point = direction * best.total_mw / direction.sum()
        for _ in range(30):
            evaluation = problem.exact.evaluate(job, point)
            assert not evaluation.acceptable or (point > largest).any(), point
            if evaluation.fails_clearly:
                break
            point = point * 1.01


@pytest.mark.long
@pytest.mark.parametrize("sites", [5, 12])
@pytest.mark.usefixtures("reference_data")
def test_a_source_at_the_upper_limit_does_not_stop_the_search(client, tmp_path, sites):
    """IEEE 34 is fed at 1.05 p.u., so bus 800 starts far nearer its bound than the taps' noise."""
    script, study = year_on("ieee34", tmp_path, sites)
    best = client.upload(study).optimize(TOLERANT)
    voltage, rating = worst_passes(script, study, best, best.capacity_mw)
    assert best.total_mw > 1.2 and voltage <= 1e-5 and rating <= 1e-4
    assert_no_direction_is_better(study, best, 30)


@pytest.mark.long
def test_many_sites_get_past_a_regulated_bus_that_fails_at_smaller_sizes(client, reference_data):
    study = hostcap.read_study(reference_data / "opendss/ieee123-year")
    buses = [bus.name for bus in study.feeder.buses if bus.name not in ("150", "610")]
    chosen = np.random.default_rng(25).choice(buses, 25, replace=False).tolist()
    study = replace(study, sites=[Site(bus, bus, max_mw=3, profile="pv7") for bus in chosen])
    best = client.upload(study).optimize(TOLERANT)
    # Bus 83 first fails near 1.8 MW. The best of 90 random directions reaches 5.26.
    assert best.total_mw > 0.9 * 5.26
