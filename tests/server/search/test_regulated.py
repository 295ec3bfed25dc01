"""Searches on feeders whose taps make the limits jump, replayed in OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.opendss_year import replay
from hostcap import LimitKind, Risk, Status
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

    # No random direction has an acceptable point with a larger total, up to a clear failure.
    job = Job(Workers(2))
    problem = Problem("", build_network(study), TOLERANT, job)
    largest = problem.network.max_mw
    for direction in np.random.default_rng(0).random((200, len(largest))) * largest:
        point = direction * best.total_mw / direction.sum()
        while (point <= largest).all():
            evaluation = problem.exact.evaluate(job, point)
            assert not evaluation.acceptable, point
            if evaluation.fails_clearly:
                break
            point = point * 1.01
