"""Headroom in this process, where a test can choose the method and see which one answered."""

from dataclasses import replace
from functools import partial

import numpy as np

from hostcap import Load, Site
from hostcap.client.analysis_calls import new_plant
from hostcap.wire.common import encode_model, encode_risk
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.networks import build_network
from hostcap_server.search.problem import Problem
from hostcap_server.solver.headroom_request import read_headroom
from tests.support.oracle import ac_cvars, sign_of, tolerated_bounds


def question(study, risk, model=None, installed_mw=0.0, buses=(), **plant):
    request = new_plant(**plant)
    request.risk.CopyFrom(encode_risk(risk))
    request.model = encode_model(model)
    request.buses.extend(buses)
    request.installed.capacity_mw.update({site.name: installed_mw for site in study.sites})
    return read_headroom(request, build_network(study), study)


def headroom_of(study, *arguments, threads=1, **options):
    asked = question(study, *arguments, **options)
    *_, found = asked.answer(Job(Workers(threads)), partial(Problem, "", build_network(study)))
    return found


def failing_in_ac(study, risk, found, bus, mw, installed_mw=0.0):
    """By power-grid-model, the limits that fail with the plant or load that `found` is about."""
    capacity_mw, moved = [installed_mw] * len(study.sites), tolerated_bounds(study, risk)
    if found.direction == "load":
        ratio = np.tan(np.arccos(abs(found.power_factor))) * np.sign(found.power_factor)
        load = Load(bus, active_mw=mw, reactive_mvar=ratio * mw, profile=found.profile)
        study = replace(study, feeder=replace(study.feeder, loads=[*study.feeder.loads, load]))
    else:
        new = Site("new", bus, max_mw=1e6, profile=found.profile, power_factor=found.power_factor)
        study, capacity_mw = replace(study, sites=[*study.sites, new]), [*capacity_mw, mw]
    return {
        limit
        for limit, (cvar, bound) in ac_cvars(study, risk, capacity_mw).items()
        if sign_of(limit) * (cvar - moved.get(limit, bound)) > 1e-10
    }


def assert_at_the_edge_in_ac(study, risk, found, installed_mw=0.0):
    """Each figure holds, and is within 0.1% of a size that does not."""
    for each in found.buses:
        failing = partial(failing_in_ac, study, risk, found, each.bus, installed_mw=installed_mw)
        assert each.acceptable and not failing(each.headroom_mw)
        assert each.limit is None or each.limit in failing(each.headroom_mw * 1.00101)
        for kind, mw in each.alone_mw.items():
            if mw is not None and mw != each.headroom_mw:
                assert kind not in {limit.kind for limit in failing(mw)}
                assert kind in {limit.kind for limit in failing(mw * 1.00101)}
