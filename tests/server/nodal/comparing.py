"""The nodal power flow beside OpenDSS's yearly run."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.opendss_year import replay
from hostcap import LimitKind, Risk, Scenarios
from hostcap_server.networks import build_network
from hostcap_server.nodal.kernels.tables import TAP_UNIT
from hostcap_server.search.problem import Problem

RISK = Risk(nu=0.95, gamma=0.95)


def first_hours(study, count):
    full = study.scenarios
    load, solar = ({name: row[:count] for name, row in d.items()} for d in (full.load, full.solar))
    times = None if full.times is None else full.times[:count]
    return replace(study, scenarios=Scenarios(load=load, solar=solar, times=times))


def with_sites(study, **changes):
    return replace(study, sites=[replace(site, **changes) for site in study.sites])


def evaluated(job, study, capacity_mw, risk=RISK):
    problem = Problem("", build_network(study), risk, job)
    return problem.exact.evaluate(job, np.array(capacity_mw, float))


def cvars(evaluation):
    limits = evaluation.evaluator.limits
    evaluation.resolve(limits.all)
    assert not len(evaluation.unsolved)
    outcomes = evaluation.outcomes.items()
    return {limits.describe(at): limits.figure(at, outcome.cvar) for at, outcome in outcomes}


def assert_like_opendss(job, script, study, capacity_mw, voltage_pu, flow_share):
    """Compare every CVaR. It gives the share of hours in which a tap differs, and the network."""
    evaluation, theirs = evaluated(job, study, capacity_mw), replay(script, study, capacity_mw)
    ours, expected = cvars(evaluation), theirs.cvars(RISK)
    assert ours.keys() == expected.keys()
    for limit, cvar in expected.items():
        if limit.kind is LimitKind.THERMAL:
            idle = 1e-5 * theirs.bounds[limit]
            assert ours[limit] == pytest.approx(cvar, rel=flow_share, abs=idle), limit
        else:
            assert ours[limit] == pytest.approx(cvar, abs=voltage_pu), limit
    network, differs = evaluation.evaluator.network, np.zeros(len(study.scenarios), bool)
    for regulator in study.feeder.regulators:
        positions = network.schedule(job, evaluation.capacity_mw).positions
        taps = positions[:, network.model.switches.tap_slot(regulator)] * TAP_UNIT
        differs |= np.abs(taps - theirs.taps[regulator.name]) > 1e-6
    return differs.mean(), network
