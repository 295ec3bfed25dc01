"""Volt-var and volt-watt inside the power flow."""

import numpy as np
import pytest

from hostcap_server.networks import build_network
from hostcap_server.nodal import model
from tests.server.nodal.comparing import assert_like_opendss, cvars, evaluated, with_sites

CAPACITY_MW = np.array([0.8, 0.5, 2.0, 0.8, 3.0])
EARLY = ((0.99, 1.0), (1.03, 0.2))


@pytest.mark.long
@pytest.mark.parametrize("control", ["volt_var", "volt_watt", "volt_var_watt"])
def test_sites_agree_with_opendss_invcontrol(job, edited, control):
    script, study = edited("batchedit regcontrol..* enabled=no", "disable capcontrol.t6")
    study = with_sites(study, power_factor=1)
    plain = cvars(evaluated(job, study, CAPACITY_MW))
    study = with_sites(study, control=control, volt_watt_curve=EARLY * ("watt" in control))
    assert_like_opendss(job, script, study, CAPACITY_MW, 2e-4, 1e-2)
    controlled = cvars(evaluated(job, study, CAPACITY_MW))
    assert any(controlled[each] != pytest.approx(plain[each], rel=0.03) for each in plain)


@pytest.mark.parametrize("width_pu", [0.06, 1e-3, 1e-5])
def test_a_curve_of_any_steepness_is_met(job, held, width_pu):
    """The Mvar that the network takes from a plant are what its curve gives at that voltage."""
    curve = (1.01 - width_pu, 0.44), (1.01 + width_pu, -0.44)
    network = build_network(with_sites(held, control="volt_var", volt_var_curve=curve))
    columns, nodes = network.lit.columns, network.model.nodes
    volts, solved = network.flows(job, CAPACITY_MW, columns).volts(job, network.meters.gauges)
    assert solved.all()

    site, hours = held.sites[3], network.scenario_of_column[columns]
    line, node = nodes.elements[f"Line.{site.bus}"], nodes.number(site.bus, 3)
    (load,) = (each for each in held.feeder.loads if each.bus == site.bus)
    sent = volts[:, node] * (volts[:, line.nodes] @ line.admittance[1]).conj()
    given = sent.imag + load.reactive_mvar * held.scenarios.load[load.profile][hours]
    running = held.scenarios.solar[site.profile][hours] >= 0.05
    share = np.interp(abs(volts[:, node]), *zip(*curve, strict=True))
    assert given == pytest.approx(1.1 * CAPACITY_MW[3] * share * running, abs=1e-8 / width_pu)
    assert (running & (abs(share) < 0.43)).any()


def test_many_inverters_reach_the_same_flow_without_their_coupling(job, held, monkeypatch):
    study = with_sites(held, control="volt_var_watt", volt_watt_curve=EARLY)
    coupled = cvars(evaluated(job, study, CAPACITY_MW))
    monkeypatch.setattr(model, "_MOST_COUPLED", 1)
    assert cvars(evaluated(job, study, CAPACITY_MW)) == pytest.approx(coupled, rel=1e-6)
