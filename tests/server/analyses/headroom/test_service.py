"""Headroom over gRPC: for loads, under every kind of limit, as an operation and over a fleet."""

from dataclasses import replace

import grpc
import pytest

import hostcap
from hostcap import Direction, LimitKind, Load, Model, Risk, size_limits
from hostcap.v1 import analysis_pb2, operations_pb2, solver_pb2_grpc
from hostcap.wire.common import encode_risk
from hostcap_server.solver import fleet
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import random_risk, random_study, small_study, utility_case
from tests.support.headroom import assert_at_the_edge_in_ac

RISK = Risk(nu=0.9, gamma=0.8)


@pytest.mark.parametrize(
    ("seed", "profile", "power_factor"), [(0, "", 1), (1, "homes", 0.95), (2, "", -0.9)]
)
def test_load_headroom_stops_where_an_independent_power_flow_does(
    client, seed, profile, power_factor
):
    study = random_study(seed, buses=6, scenarios=60)
    risk, load = random_risk(seed, study), {"profile": profile, "power_factor": power_factor}
    found = client.upload(study).headroom(
        risk, model=Model.EXACT, direction="load", installed_mw=[0.05] * len(study.sites), **load
    )
    assert (found.direction, found.profile, found.estimated) == (Direction.LOAD, profile, False)
    assert_at_the_edge_in_ac(study, risk, found, installed_mw=0.05)


def test_nights_count_for_a_load(client):
    """Solar would carry a larger load by day, but the spur's 1 MVA holds it at night."""
    study = client.upload(small_study(loads=[Load("end", active_mw=0.25)]))
    found = study.headroom(Risk(nu=1, gamma=1), direction="load", installed_mw={"field": 0.5})
    end = found.buses[1]
    assert end.headroom_mw == pytest.approx(0.74, abs=2e-3) and end.limit.element == "spur"
    assert end.undervoltage_mw > 2 and end.overvoltage_mw is None


def test_a_new_load_takes_load_profiles_alone(client):
    study = client.upload(small_study())
    with pytest.raises(hostcap.InvalidInputError, match="new load: unknown load profile 'sun'"):
        study.headroom(RISK, direction="load", profile="sun")
    with pytest.raises(hostcap.InvalidInputError, match="one of generation, load, not 'up'"):
        study.headroom(RISK, direction="up")


def test_every_kind_has_a_figure_and_none_depends_on_a_slack_max_mw(client):
    source, risk = utility_case(3, buses=6, scenarios=60)
    buses = [replace(bus, min_voltage_pu=1.02) for bus in source.feeder.buses]
    source = replace(source, feeder=replace(source.feeder, buses=buses))
    answers = [
        client.upload(
            replace(source, sites=[replace(site, max_mw=max_mw) for site in source.sites])
        ).headroom(risk)
        for max_mw in (10, 1e3, 1e6)
    ]
    found = answers[0]
    assert all(each.buses == found.buses for each in answers)
    assert set(found.kinds) == set(LimitKind) - {LimitKind.SITE_CAPACITY, LimitKind.UNBALANCE}
    assert found.tolerated and not found.broken_limits and found.model in found.notes[0]
    for each in found.buses:
        assert each.headroom_mw == min(mw for mw in each.alone_mw.values() if mw is not None) > 0


def test_an_estimate_of_a_balanced_tree_is_the_verified_figure(client):
    study = client.upload(small_study())
    found = study.headroom(RISK, estimate=True)
    assert not found.estimated and found.buses == study.headroom(RISK).buses
    assert "verified" in found.notes[-1]


def test_headroom_as_an_operation(client):
    study, options = client.upload(small_study()), {"direction": "load", "buses": ["end"]}
    submitted = study.submit_headroom(RISK, **options)
    assert submitted.id == study.submit_headroom(RISK, **options).id
    assert submitted.id != study.submit_headroom(RISK, buses=["end"]).id
    ended = client.wait(submitted.id)
    assert (ended.kind, ended.state, ended.done, ended.total) == ("headroom", "done", 1, 1)
    assert ended.result.buses == study.headroom(RISK, **options).buses
    with pytest.raises(hostcap.InvalidInputError, match="bus nowhere: is unknown"):
        study.submit_headroom(RISK, buses=["nowhere"])


@pytest.mark.long
def test_headroom_over_a_fleet(client):
    handles = [client.upload(each) for each in (small_study(), random_study(77, buses=6))]
    names, options = [*(each.id for each in handles), "never uploaded"], {"profile": "west"}
    lacking, good, missing = client.fleet_headroom(names, RISK, **options)
    assert "unknown solar profile 'west'" in str(lacking.error) and lacking.headroom is None
    assert isinstance(missing.error, hostcap.NotFoundError)
    assert good.headroom.buses == handles[1].headroom(RISK, **options).buses
    assert (good.reused, good.optimum, good.error) == (False, None, None)
    [again] = client.wait(client.submit_fleet_headroom(names[1:2], RISK, **options).id).result
    assert again.reused and again.headroom == good.headroom


def test_a_fleet_refuses_what_is_not_the_same_for_every_study(served):
    asked = analysis_pb2.HeadroomRequest(buses=["end"], power_factor=0)
    request = operations_pb2.FleetRequest(studies=["any"], risk=encode_risk(RISK), headroom=asked)
    with grpc.insecure_channel(served.solver) as channel, pytest.raises(grpc.RpcError) as caught:
        list(solver_pb2_grpc.SolverServiceStub(channel).Fleet(request))
    assert "2 faults: headroom: buses must be unset" in caught.value.details()


def test_a_fleet_whose_answer_would_not_fit_is_refused_at_once(tmp_path, monkeypatch):
    catalog = fleet.Catalog(StudyStore(tmp_path))
    key = catalog.add(small_study(), "").id
    request = operations_pb2.FleetRequest(studies=[key] * 2, risk=encode_risk(RISK), headroom={})
    monkeypatch.setattr(size_limits, "FLEET_BUSES", 5)
    with pytest.raises(hostcap.InvalidInputError, match="6 buses in all; ask for at most 5"):
        fleet.read_fleet(catalog, request)
    catalog.store.close()
