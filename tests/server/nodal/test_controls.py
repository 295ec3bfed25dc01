"""Regulators, capacitors and load models, hour by hour beside OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import Verdict
from hostcap.circuit import Setpoint
from hostcap.errors import PowerFlowDivergedError
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.networks import build_network, power_flow
from hostcap_server.nodal import nights, schedule
from hostcap_server.search.problem import Problem
from tests.server.nodal.comparing import RISK, assert_like_opendss, cvars, evaluated, first_hours
from tests.server.nodal.conftest import HOURS

CAPACITY_MW = np.array([0.6, 0.3, 1.0, 0.4, 2.0])
VARIANTS = {
    "compensated, limited and remote": [
        "edit regcontrol.regulator_1 r=3 x=6 ctprim=100 delay=30 maxtapchange=2",
        "edit regcontrol.regulator_2 ldc_z=5 ctprim=100 inversetime=yes",
        "edit regcontrol.regulator_3 bus=c4.3 band=6 vlimit=123",
        "new capacitor.steps bus1=t5 kv=12.47 kvar=450 numsteps=3",
        "new capcontrol.steps capacitor=steps element=line.t5 terminal=2 type=voltage ptratio=60"
        " ptphase=avg onsetting=120.5 offsetting=122 delay=40",
    ],
    "reversible": [
        "batchedit regcontrol..* revthreshold=20 revvreg=121 revband=2",
        "edit regcontrol.regulator_1 reversible=yes revr=3",
        "edit regcontrol.regulator_2 cogen=yes r=1 revr=2 revx=2",
        "edit regcontrol.regulator_3 reversible=yes revneutral=yes",
        "edit capcontrol.t6 type=current ctratio=1 ctphase=max onsetting=55 offsetting=35"
        " voltoverride=yes vmin=117 vmax=123",
    ],
    "ganged and in series": [
        "disable line.t1",
        "new transformer.ganged phases=3 buses=[substation t1] kvs=[12.47 12.47] kvas=[9000 9000]",
        "new regcontrol.ganged transformer=ganged winding=2 tapwinding=1 ptphase=min ptratio=60"
        " vreg=121 band=1.2 r=2 x=2 delay=10",
        "edit capcontrol.t6 type=pf onsetting=0.94 offsetting=-0.97",
        "new capacitor.timed bus1=t9 kv=12.47 kvar=150 conn=delta",
        "new capcontrol.timed capacitor=timed element=line.t9 type=time onsetting=17 offsetting=6",
    ],
    "every load model": [
        "batchedit load..* vminpu=1.0 vmaxpu=1.02",
        "batchedit load.^t1 model=2",
        "batchedit load.^t[23] model=3",
        "batchedit load.^t[45] model=4 cvrwatts=0.7 cvrvars=3.5 vminpu=0.8 vmaxpu=1.2",
        "batchedit load.^[ab] model=5",
        "batchedit load.^c model=8 zipv=[0.5 0.2 0.3 1.2 -0.8 0.6 0.6]",
        "new load.delta bus1=t11 kv=12.47 conn=delta kw=200 pf=0.9 yearly=town",
        "new load.sagging bus1=t9.1 phases=1 kv=9.5 model=4 cvrwatts=1.3 vminpu=0.6 kw=50",
        "new load.low bus1=t9.2 phases=1 kv=16 kw=100",
    ],
}


def test_the_demo_has_the_taps_and_cvars_of_opendss(job, edited):
    differing, network = assert_like_opendss(job, *edited(), CAPACITY_MW, 1e-6, 1e-4)
    assert differing == 0
    assert min(network.control_moves(job, CAPACITY_MW).values()) > 0


@pytest.mark.long
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_kind_of_control_acts_as_in_opendss(job, edited, variant):
    differing, network = assert_like_opendss(
        job, *edited(*VARIANTS[variant]), CAPACITY_MW, 2e-5, 1e-3
    )
    assert differing == 0
    moves = network.control_moves(job, CAPACITY_MW)
    assert sum(count > 0 for count in moves.values()) >= len(moves) - 1


def with_setpoint(study, setpoint, **changes):
    regulators = [replace(r, forward=setpoint, **changes) for r in study.feeder.regulators]
    return replace(study, feeder=replace(study.feeder, regulators=regulators))


@pytest.mark.parametrize("band_v", [1.5, 9.0])
def test_stretches_give_the_taps_of_one_run_however_long_they_remember(
    job, demo, band_v, monkeypatch
):
    study = with_setpoint(demo, Setpoint(voltage_v=124.0, band_v=band_v))
    side_by_side = build_network(study).schedule(job, CAPACITY_MW).positions
    monkeypatch.setattr(schedule, "_SHORTEST", len(study.scenarios))
    in_one = build_network(study).schedule(job, CAPACITY_MW).positions
    np.testing.assert_array_equal(side_by_side, in_one)
    assert len(np.unique(in_one[:, 0])) > 1


@pytest.mark.parametrize("at_night", [0.0, 0.3])
def test_nights_that_repeat_those_with_no_solar_change_no_figure(job, demo, at_night, monkeypatch):
    """Also when an output that is given in place of the profile goes on in some of them."""
    given = np.maximum(
        demo.scenarios.solar[demo.sites[-1].profile], at_night * (np.arange(HOURS) % 72 < 24)
    )

    def scanned(reuses):
        problem = Problem("", build_network(demo), RISK)
        network, limits = problem.network, problem.limits
        network._nights.is_dark &= reuses
        problem = problem.with_network(network.with_output(network.output(0).with_last(given)))
        rows, thresholds = np.empty((len(limits), HOURS)), limits.bound - 0.05 * abs(limits.bound)
        scan = problem.exact.scan(job, CAPACITY_MW, network.lit, limits.all, rows, thresholds)
        return problem.network.schedule(job, CAPACITY_MW).positions, rows, scan.surplus, scan.peak

    tally, reused = nights.DarkValues.tally, []
    monkeypatch.setattr(nights.DarkValues, "tally", lambda *a: reused.append(a[1]) or tally(*a))
    for found, expected in zip(scanned(True), scanned(False), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert len(reused) == 1 and len(reused[0]) > HOURS / 10


def test_no_figure_depends_on_threads_or_on_the_other_lanes(demo):
    one, three = (evaluated(Job(Workers(count)), demo, CAPACITY_MW) for count in (1, 3))
    assert cvars(one) == cvars(three)

    job, network = Job(Workers(1)), one.evaluator.network
    flows, quantities = (
        network.flows(job, CAPACITY_MW, np.arange(40)),
        one.evaluator.limits.quantity,
    )
    together = flows.values(job, network.meters.gauges, quantities)
    for chosen in (np.array([13]), np.arange(39, 0, -3)):
        apart = flows[chosen].values(job, network.meters.gauges, quantities)
        np.testing.assert_array_equal(apart, together[:, chosen])


def test_a_regulator_that_hunts_is_never_acceptable_and_is_named(client, job, demo):
    # Each step moves the voltage by twice what the control reckons, and so past its narrow band.
    study = with_setpoint(
        first_hours(demo, 24), Setpoint(voltage_v=122.0, band_v=0.05), base_kv=3.0
    )
    answer = client.upload(study).certify(np.zeros(5), RISK)
    assert answer.verdict is not Verdict.ACCEPTABLE and answer.audit.unsolved_scenarios
    (note,) = [note for note in answer.notes if "does not settle" in note]
    assert "first at 20" in note and "RegControl.regulator_" in note
    with pytest.raises(
        PowerFlowDivergedError, match=r"RegControl\.regulator_. does not come to rest"
    ):
        power_flow(job, study.feeder)


def test_a_collapse_is_never_acceptable_and_its_bus_is_named(client, held):
    sites = [replace(held.sites[3], max_mw=200.0)]
    answer = client.upload(replace(held, sites=sites)).certify([200.0], RISK)
    assert answer.verdict is not Verdict.ACCEPTABLE
    assert 0 < answer.audit.unsolved_scenarios < len(held.scenarios)
    assert any(f"bus {sites[0].bus}, node 3" in note for note in answer.notes)


def test_a_load_that_swings_across_the_jump_in_its_model_is_named(client, held):
    def answer_with(most_pu):
        # Its power falls as the voltage rises, and jumps back up at the end of its range.
        model = {"model": 4, "coefficients": (-8.0, 0.0), "max_voltage_pu": most_pu}
        loads = [
            replace(load, **model, base_kv=0.97 * load.base_kv, min_voltage_pu=0.6)
            for load in held.feeder.loads
        ]
        study = replace(held, feeder=replace(held.feeder, loads=loads))
        return client.upload(study).certify(np.zeros(5), RISK)

    answer = answer_with(1.04)
    assert answer.verdict is not Verdict.ACCEPTABLE and answer.audit.unsolved_scenarios
    assert any("voltage range, 1.04 p.u., where its power jumps" in note for note in answer.notes)
    assert not answer_with(1.3).audit.unsolved_scenarios
