"""The optional limits beside a plain power flow, and gradients beside finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import Limit, LimitKind, Risk
from hostcap.circuit import CircuitGenerator
from hostcap.errors import ModelNotApplicableError
from hostcap_server.kernels.physics import Physics
from hostcap_server.networks import build_network
from hostcap_server.nodal import model
from hostcap_server.search.problem import Problem
from tests.server.nodal.comparing import RISK, cvars, evaluated, first_hours, with_sites
from tests.support.opendss import plain_volts

CAPACITY_MW = np.array([0.6, 0.3, 1.0, 0.4, 2.0])
EVERY_KIND = Risk(
    nu=1,
    gamma=1,
    voltage_unbalance=0.02,
    voltage_step_pu=0.03,
    reverse_flow_mw=0,
    reverse_flow_by_branch={"Line.t9": 0},
)


def test_unbalance_step_and_reverse_flow_agree_with_a_plain_power_flow(job, held):
    study = first_hours(held, 13)
    circuit, scenarios, turn = study.feeder, study.scenarios, np.exp(2j * np.pi / 3)
    buses = {bus.name: bus for bus in circuit.buses}
    plants = [
        CircuitGenerator(
            site.bus,
            name=site.name,
            pairs=[(phase, 0) for phase in site.phases],
            base_kv=buses[site.bus].base_kv / 3**0.5,
            active_mw=size,
            reactive_mvar=size * np.tan(np.arccos(site.power_factor)),
            profile=site.profile,
            min_voltage_pu=0.1,
            max_voltage_pu=9,
        )
        for site, size in zip(study.sites, CAPACITY_MW, strict=True)
    ]
    line, (source,) = next(e for e in circuit.elements if e.name == "Line.t9"), circuit.sources
    by_hour = []
    for hour in range(13):
        now = [
            {name: row[hour] for name, row in d.items()} for d in (scenarios.load, scenarios.solar)
        ]
        volts, tripped = (plain_volts(replace(circuit, generators=g), *now) for g in (plants, []))
        near, far, end, head = (
            np.array([volts[f"{bus}.{phase}"] for phase in (1, 2, 3)])
            for bus in ("t8", "t9", "t12", source.bus)
        )
        into_line = np.reshape(line.admittance, (6, 6))[:3] @ [*near, *far]
        emf = 1e3 * source.voltage_pu * np.array(source.emf_kv[:3])
        into_source = np.reshape(source.admittance, (6, 6))[:3, :3] @ (head - emf)
        by_hour.append(
            [
                100 * abs(end @ [1, turn**2, turn] / (end @ [1, turn, turn**2])),
                abs(abs(volts["homes.2"]) - abs(tripped["homes.2"])) / (208 / 3**0.5),
                -(near @ into_line.conj()).real / 1e6,
                (head @ into_source.conj()).real / 1e6,
            ]
        )
    found = cvars(evaluated(job, study, CAPACITY_MW, EVERY_KIND))
    limits = (
        Limit(LimitKind.UNBALANCE, "t12"),
        Limit(LimitKind.VOLTAGE_STEP, "homes", "2"),
        Limit(LimitKind.REVERSE_FLOW, "Line.t9"),
        Limit(LimitKind.SOURCE_REVERSE_FLOW, source.bus),
    )
    assert [found[limit] for limit in limits] == pytest.approx(np.max(by_hour, axis=0), abs=2e-6)


BOTH_CURVES = {"control": "volt_var_watt", "volt_watt_curve": ((1.0, 1.0), (1.05, 0.2))}
STEEP = {"control": "volt_var", "volt_var_curve": ((1.0, 0.44), (1.001, -0.44))}


@pytest.mark.parametrize(
    ("sites", "coupled"),
    [({"power_factor": -0.9}, 64), (BOTH_CURVES, 64), (BOTH_CURVES, 1), (STEEP, 64)],
    ids=["plain", "both curves", "as with many inverters", "steep"],
)
def test_gradients_agree_with_finite_differences(job, held, sites, coupled, monkeypatch):
    monkeypatch.setattr(model, "_MOST_COUPLED", coupled)
    loads = [
        replace(
            load, model=number, coefficients={4: (0.7, 3.0), 8: (*6 * [1 / 3], 0)}.get(number, ())
        )
        for load, number in zip(held.feeder.loads, 20 * [1, 2, 3, 4, 5, 8], strict=False)
    ]
    study = with_sites(replace(held, feeder=replace(held.feeder, loads=loads)), **sites)
    problem = Problem("", build_network(study), EVERY_KIND, job)
    network, limits, lit = problem.network, problem.limits, problem.network.lit
    weights = np.tile(lit.weights, (len(limits), 1))

    def sums(capacity_mw):
        rows = np.empty(weights.shape)
        assert not len(problem.exact.scan(job, capacity_mw, lit, limits.all, rows).unsolved)
        return rows @ lit.weights

    asked = CAPACITY_MW, lit.columns, limits.all, weights
    gradient, proven = network.gradients(job, limits, Physics.EXACT, *asked)
    steps = 2e-5 * np.eye(5)
    expected = np.array([sums(CAPACITY_MW + h) - sums(CAPACITY_MW - h) for h in steps]).T / 4e-5
    size = np.abs(expected).max(axis=1) + 1e-3 * np.abs(limits.bound) + 1e-3
    assert (np.abs(gradient - expected).max(axis=1) < 1e-3 * size).all()
    assert len(limits.by_kind) == 7 and not proven.any()


def test_gradients_steer_by_what_the_regulators_will_do(job, demo):
    """Behind a regulator a plant moves the voltage far less than it would with the taps held."""
    problem = Problem("", build_network(with_sites(demo, power_factor=1)), RISK, job)
    network, limits, along = problem.network, problem.limits, np.eye(5)[4]
    named = [Limit(LimitKind.OVERVOLTAGE, bus, "1") for bus in ("t7", "regulator")]
    chosen = np.array([at for at in limits.all if limits.describe(at) in named])
    sunniest = np.sort(np.argsort(demo.scenarios.solar[demo.sites[4].profile])[-40:])
    asked = 2.5 * along, sunniest, chosen, np.full((2, 40), 1 / 40)
    before, behind = network.gradients(job, limits, Physics.EXACT, *asked)[0] @ along
    less, more = (problem.exact.record(job, size * along, chosen)[0] for size in (0.5, 4.5))
    chords = (more - less)[:, sunniest].mean(axis=1) / 4
    assert before == pytest.approx(chords[0], rel=0.15)
    assert abs(behind) < 0.01 * before and abs(chords[1]) < 0.5 * before


@pytest.mark.parametrize("name", ["conservative", "relaxed"])
def test_convex_models_are_refused_by_name_with_the_reason(client, held, name):
    with pytest.raises(ModelNotApplicableError, match=f"(?s){name}.*not convex"):
        client.upload(held).optimize(RISK, model=name)
