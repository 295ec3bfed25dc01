"""The public feeders give values whose power flow is OpenDSS's."""

import pytest

import hostcap
from hostcap_server.validation import feeder_faults
from tests.support.opendss import PUBLIC_FEEDERS, held_volts, plain_volts, worst_difference_pu

QUICK = ("13", "37")


@pytest.mark.parametrize(
    "name",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.long)
        for name in PUBLIC_FEEDERS
    ],
)
@pytest.mark.slow
def test_the_values_solve_to_opendss_voltages(reference_data, name):
    script = reference_data / "opendss" / PUBLIC_FEEDERS[name]
    circuit, expected = hostcap.read_network(script), held_volts(script)
    assert worst_difference_pu(circuit, plain_volts(circuit), expected) < 1e-6
    assert {bus.name for bus in circuit.buses} == {node.split(".")[0] for node in expected}
    assert {bus.max_voltage_pu for bus in circuit.buses} == {1.05}
    assert not list(feeder_faults(circuit))
    floating = {bus.name for bus in circuit.buses if bus.line_to_line}
    if name.startswith("123"):
        assert floating == {"610"}
    elif name == "37":
        assert floating == {bus.name for bus in circuit.buses} - {"sourcebus"}
    elif name != "american-lv":
        assert not floating
