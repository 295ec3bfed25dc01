"""Curtailment and export limits with regulators, against OpenDSS run in row order."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.opendss_year import Meters, yearly_engine
from hostcap import Risk, Scenarios, Site
from hostcap.clock import cells_of
from hostcap.demo import write_demo
from tests.server.analyses.test_flexible import share_lost, sun_of, with_output
from tests.support.oracle import sign_of

pytestmark = pytest.mark.long
TOLERANT = Risk(nu=1, gamma=1, existing_violations="tolerate")
# As a share of a bound: what the two power flows may differ by.
AGREEMENT = 1e-5


class Stepper:
    """OpenDSS hour by hour, able to try an hour again from the controls that it began with."""

    def __init__(self, script, study, capacity_mw, tolerated):
        self.study, self.kw = study, 1e3 * np.asarray(capacity_mw, float)
        self.engine = yearly_engine(script, study, capacity_mw, ["set tolerance=1e-8"])
        self.moved = {each.limit: each.tolerated_bound for each in tolerated}
        self.meters = None

    def controls(self):
        engine = self.engine
        taps = [each.TapNumber() for each in engine.RegControls]
        return taps, [each.States() for each in engine.Capacitors]

    def restore(self, controls):
        for each, tap in zip(self.engine.RegControls, controls[0], strict=True):
            if each.TapNumber() != tap:
                each.TapNumber(tap)
        for each, states in zip(self.engine.Capacitors, controls[1], strict=True):
            if each.States() != states:
                each.Close() if any(states) else each.Open()

    def scale(self, factor):
        for at in np.flatnonzero(self.kw):
            pf = self.study.sites[at].power_factor
            self.engine.Text.Command(f"edit generator.site{at} kw={factor * self.kw[at]} pf={pf}")

    def excess(self, hour):
        """The furthest that any limit is passed, as a share of its bound."""
        self.engine.Solution.DblHour(hour)
        self.engine.Solution.Solve()
        if self.meters is None:
            self.meters = meters = Meters(self.engine, self.study.feeder)
            self.rows = np.array(list(meters.rows.values()))
            self.signs = np.array(list(map(sign_of, meters.rows)))
            self.bounds = np.array([self.moved.get(k, meters.bounds[k]) for k in meters.rows])
        return (self.signs * (self.meters.read()[self.rows] / self.bounds - 1)).max()

    def replay(self):
        return np.array([self.excess(hour) for hour in range(len(self.study.scenarios))])

    def bisected_factors(self):
        factors = np.ones(len(self.study.scenarios))
        for hour in range(len(factors)):
            start = self.controls()

            def holds(factor, hour=hour, start=start):
                self.restore(start)
                self.scale(factor)
                return self.excess(hour) <= 0

            if self.excess(hour) > 0:
                low, high = 0.0, 1.0
                for _ in range(12):
                    middle = (low + high) / 2
                    low, high = (middle, high) if holds(middle) else (low, middle)
                factors[hour] = low
                holds(low)
                self.scale(1.0)
        return factors


def first_hours(study, hours):
    given = study.scenarios
    scenarios = Scenarios(
        solar={name: values[:hours] for name, values in given.solar.items()},
        load={name: values[:hours] for name, values in given.load.items()},
        times=given.times[:hours],
    )
    return replace(study, scenarios=scenarios, name="")


@pytest.fixture(scope="module")
def circuit(tmp_path_factory):
    """The three-phase demo's script, and its first two weeks."""
    path = write_demo(tmp_path_factory.mktemp("circuit"), three_phase=True)
    return path.parent / "feeder.dss", first_hours(hostcap.demo_study(three_phase=True), 336)


def test_a_curtailed_optimum_holds_in_opendss_and_agrees_with_bisection_there(client, circuit):
    script, study = circuit
    study = replace(study, sites=[replace(site, max_mw=20) for site in study.sites[:3]])
    handle = client.upload(study)
    optima = [handle.optimize(TOLERANT, curtail_share=share) for share in (0, 0.01, 0.05)]
    assert optima[0].total_mw == handle.optimize(TOLERANT).total_mw
    assert optima[0].total_mw < optima[1].total_mw < optima[2].total_mw
    point = optima[2].capacity_mw
    found = handle.curtail(point, risk=TOLERANT, include_factors=True)
    assert 0.04 < found.curtailed_share <= 0.05 and not found.uncured

    curtailed = with_output(study, sun_of(study) * found.factors)
    assert Stepper(script, curtailed, point, found.tolerated).replay().max() < AGREEMENT
    expected = Stepper(script, study, point, found.tolerated).bisected_factors()
    assert found.curtailed_share == pytest.approx(share_lost(study, point, expected), abs=1e-3)


def test_an_export_table_holds_in_opendss_and_in_certify(client, circuit):
    script, study = circuit
    site = Site("new", study.sites[0].bus, max_mw=100, profile=study.sites[0].profile)
    study = replace(study, sites=[site])
    found = client.upload(study).export_limits(site.bus, risk=TOLERANT, profile=site.profile)
    most_mw = found.limit_mw.ravel()[cells_of(study.scenarios.times)]
    assert most_mw.min() > 0
    for output in (most_mw, np.minimum(found.plant_mw * sun_of(study)[0], most_mw)):
        replayed = Stepper(script, with_output(study, [output]), [1], found.tolerated)
        assert replayed.replay().max() < AGREEMENT

    def accepts(table):
        handle = client.upload(replace(study, sites=[replace(site, export_table_mw=table)]))
        return bool(handle.certify([2 * found.plant_mw], TOLERANT))

    assert accepts(found.limit_mw) and not accepts(1.05 * found.limit_mw)


@pytest.mark.parametrize("at", [0, 3])
def test_one_percent_more_in_any_cell_passes_a_limit_in_opendss(client, circuit, at):
    """In a replay of a steady export or of a plant, or when the bus leaps to it from nothing."""
    script, study = circuit
    site = Site("new", study.sites[at].bus, max_mw=100, profile=study.sites[0].profile)
    study = first_hours(replace(study, sites=[site]), 96)
    found = client.upload(study).export_limits(site.bus, risk=TOLERANT, profile=site.profile)
    cells, sun = cells_of(study.scenarios.times), sun_of(study)[0]

    def outputs(cell):
        most_mw = found.limit_mw.ravel()[cells] * np.where(cells == cell, 1.01, 1)
        for hour in np.flatnonzero(cells == cell):
            yield most_mw * (np.arange(len(cells)) == hour)
        yield most_mw
        yield from (np.minimum(size * found.plant_mw * sun, most_mw) for size in (1e6, 2, 1, 0.5))

    def fails(output):
        return (
            Stepper(script, with_output(study, [output]), [1], found.tolerated).replay().max() > 0
        )

    assert [cell for cell in np.unique(cells) if not any(map(fails, outputs(cell)))] == []


@pytest.mark.parametrize(("bus", "usual_mw"), [("48", 3.1), ("66", 1.4), ("95", 0.8)])
def test_a_table_on_the_year_of_ieee_123_holds_in_opendss(client, reference_data, bus, usual_mw):
    """At bus 48 a tap that moved hours before can take bus 82 just past its limit."""
    folder = reference_data / "opendss/ieee123-year"
    study = replace(hostcap.read_study(folder), sites=[Site("new", bus, max_mw=9, profile="pv7")])
    found = client.upload(study).export_limits(bus, risk=TOLERANT, profile="pv7")
    most_mw = found.limit_mw.ravel()[cells_of(study.scenarios.times)]
    assert np.median(most_mw) > usual_mw
    for output in (most_mw, np.minimum(found.plant_mw * sun_of(study)[0], most_mw)):
        replayed = with_output(study, [output])
        stepper = Stepper(folder / "qsts/master.dss", replayed, [1], found.tolerated)
        assert stepper.replay().max() < AGREEMENT


def test_headroom_grows_with_the_share(client, circuit):
    _, study = circuit
    handle = client.upload(study)
    (found,) = handle.headroom(TOLERANT, buses=[study.sites[0].bus], curtail_share=0.02).buses
    plant = Site("new", found.bus, max_mw=100, profile=next(iter(study.scenarios.solar)))
    alone = client.upload(replace(study, sites=[plant]))
    lost = alone.curtail([found.headroom_mw], risk=TOLERANT).curtailed_share
    assert found.headroom_mw > found.firm_mw and 0.018 < lost < 0.0201
