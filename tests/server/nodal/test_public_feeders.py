"""The public feeders beside OpenDSS: one flow with controls held, and years with them on."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.circuits import year_on
from benchmarks.opendss_year import Meters
from hostcap import LimitKind, Scenarios, Study
from hostcap_server.networks import power_flow
from tests.server.nodal.comparing import (
    assert_like_opendss,
    cvars,
    evaluated,
    first_hours,
    with_sites,
)
from tests.support.opendss import PUBLIC_FEEDERS, compiled, node_volts, read_year

QUICK = ("13", "37")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.long) for n in PUBLIC_FEEDERS]
)
def test_every_node_and_current_with_controls_held(job, reference_data, name):
    script = reference_data / "opendss" / PUBLIC_FEEDERS[name]
    circuit, engine = read_year(script, [1])[0], compiled(script)
    engine.Text.Commands(["set mode=snapshot controlmode=off", "solve"])
    off = {step for bank in circuit.capacitors for step in bank.steps[bank.closed_steps :]}
    elements = [element for element in circuit.elements if element.name not in off]
    held = replace(circuit, elements=elements, regulators=(), capacitors=())

    bases = {bus.name: 1e3 * bus.base_kv / 3**0.5 for bus in circuit.buses}
    expected = {n: abs(v) / bases[n.rpartition(".")[0]] for n, v in node_volts(engine).items()}
    assert power_flow(job, held).node_voltage_pu == pytest.approx(expected, abs=1e-6)

    nominal = Study(feeder=held, sites=(), scenarios=Scenarios(solar={" ": [1.0]}))
    meters = Meters(engine, held)
    ours, theirs = cvars(evaluated(job, nominal, [])), meters.read()
    for limit, figure in ours.items():
        error = 1e-4 * meters.bounds[limit] if limit.kind is LimitKind.THERMAL else 1e-6
        assert abs(figure - theirs[meters.rows[limit]]) < error, limit
    assert len(ours) > len(circuit.buses)


@pytest.mark.long
@pytest.mark.parametrize(("control", "hours"), [("", 8760), ("volt_var_watt", 500)])
def test_the_year_of_ieee_123(job, reference_data, control, hours):
    folder = reference_data / "opendss/ieee123-year"
    study, capacity_mw = (
        first_hours(with_sites(hostcap.read_study(folder), control=control), hours),
        [1, 2, 1, 0.5, 0.5],
    )
    differing, _ = assert_like_opendss(
        job, folder / "qsts/master.dss", study, capacity_mw, 1e-3, 1e-2
    )
    assert control or differing < 0.005


@pytest.mark.long
@pytest.mark.parametrize(("name", "hours"), [("ieee34", 8760), ("ckt5", 100), ("j1", 48)])
def test_years_on_other_feeders(job, reference_data, tmp_path, name, hours):
    """OpenDSS takes minutes for a year of the large ones; the `agreement` benchmark runs those."""
    script, study = year_on(name, tmp_path, hours=hours)
    differing, _ = assert_like_opendss(job, script, study, np.full(5, 0.15), 1e-3, 1e-2)
    assert differing < 0.02
