from dataclasses import replace

import pytest

import hostcap
from hostcap.demo import write_demo
from tests.server.nodal.comparing import first_hours

HOURS = 240


@pytest.fixture(scope="session")
def demo():
    return first_hours(hostcap.demo_study(three_phase=True), HOURS)


@pytest.fixture(scope="session")
def held(demo):
    """Two days of the demo, with no controls."""
    return first_hours(replace(demo, feeder=replace(demo.feeder, regulators=(), capacitors=())), 48)


@pytest.fixture
def edited(tmp_path):
    """The demo's script with more lines, and the first days of its study."""

    def edit(*lines):
        path, script = write_demo(tmp_path, three_phase=True), tmp_path / "feeder.dss"
        script.write_text(script.read_text() + "\n".join([*lines, "calcvoltagebases"]))
        return script, first_hours(hostcap.read_study(path), HOURS)

    return edit
