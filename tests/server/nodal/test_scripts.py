"""Awkward scripts, from the reader to the nodal power flow, beside OpenDSS."""

import pytest

import hostcap
from hostcap_server.networks import power_flow
from tests.support.opendss import compiled

pytestmark = pytest.mark.usefixtures("in_this_process")

BANK = "capacitor=c element=Line.second"


@pytest.mark.parametrize(
    ("settings", "kvar", "closed"),
    [
        (f"{BANK} type=pf", 500, 1),
        (f"{BANK} type=pf", 100, 0),
        (f"{BANK} type=pf onsetting=0.8", 500, 0),
        (f"{BANK} onsetting=0.8 offsetting=0.9 type=pf", 500, 1),
        (f"{BANK} type=pf onsetting=0.8 enabled=no\nNew CapControl.d like=c enabled=yes", 500, 0),
    ],
)
def test_a_control_on_power_factor_has_opendss_defaults(job, script, settings, kvar, closed):
    path = script(
        f"New Load.l bus1=end kv=12.47 kw=800 kvar={kvar}\n"
        f"New Capacitor.c bus1=end kv=12.47 kvar=150 states=[0]\nNew CapControl.c {settings}"
    )
    engine = compiled(path, "solve")
    engine.Capacitors.First()
    ours = power_flow(job, hostcap.read_network(path)).closed_steps
    assert list(ours.values()) == list(engine.Capacitors.States()) == [closed]
