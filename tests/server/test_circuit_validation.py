"""A circuit reaches the store whole, or is refused with every fault."""

from dataclasses import replace
from math import nan

import pytest

import hostcap
from hostcap import size_limits
from hostcap.circuit import CircuitBus, InverterControl, LoadModel
from hostcap.v1 import feeder_pb2, study_pb2
from hostcap.wire import study as wire
from hostcap_server.storage.studies import StudyStore
from tests.server.test_validation import assert_faults, faults_of
from tests.support.feeders import small_study


@pytest.fixture(scope="module")
def study():
    return hostcap.demo_study(three_phase=True).every(365)


def changed(items, at, **fields):
    return [replace(item, **fields) if index == at else item for index, item in enumerate(items)]


def test_a_large_circuit_travels_in_small_parts_and_is_stored_whole(study):
    line = study.feeder.elements[0]
    plant = hostcap.circuit.CircuitGenerator(
        "t1",
        name="roof",
        pairs=((1, 0),),
        base_kv=7.2,
        active_mw=0.1,
        control=InverterControl(rating_mva=0.1, volt_var=((1.0, 0.0), (1.1, -1.0))),
    )
    parallel = [replace(line, name=f"copy {at}") for at in range(2000)]
    circuit = replace(
        study.feeder, elements=[*study.feeder.elements, *parallel], generators=[plant]
    )
    sites = changed(study.sites, 0, control="volt_watt", volt_watt_curve=((1.0, 1.0), (1.1, 0.0)))
    large = replace(study, feeder=circuit, sites=sites)
    sizes = [part.ByteSize() for part in wire.encode_structure(large) if part.HasField("feeder")]
    assert len(sizes) > 1 and max(sizes) < 1.1 * 2**20

    store = StudyStore(None)
    info = store.put(large, "")
    back = store.load(info.id)
    for name in ("buses", "elements", "sources", "loads", "generators", "regulators", "capacitors"):
        assert list(getattr(back.feeder, name)) == list(getattr(circuit, name))
    assert back.sites == sites
    assert info.branch_count == len(circuit.elements) - 1  # the capacitor joins no buses
    other = replace(circuit, regulators=changed(circuit.regulators, 0, tap=1.00625))
    assert store.put(replace(large, feeder=other), "").id != info.id
    store.close()


def test_a_reader_that_knows_no_circuit_finds_no_feeder(study):
    for part in wire.encode_structure(study):
        part.feeder.ClearField("circuit")
        assert not part.feeder.ListFields()


def test_a_circuit_and_a_balanced_feeder_do_not_mix(study):
    parts = [
        *wire.encode_structure(study),
        study_pb2.StudyPart(feeder=feeder_pb2.Feeder(base_mva=1)),
    ]
    assert_faults(faults_of(lambda: wire.decode_study(parts)), ("feeder", "takes no other field"))
    mixed = replace(small_study().feeder, loads=study.feeder.loads)
    assert_faults(faults_of(lambda: wire.encode_feeder(mixed)), ("loads", "belongs in a Circuit"))


def test_a_circuit_past_the_size_limit_is_refused(study, monkeypatch):
    monkeypatch.setattr(size_limits, "FEEDER_BYTES", 1000)
    found = faults_of(lambda: wire.decode_study(wire.encode_structure(study)))
    assert_faults(found, ("study", "limit of 1,000 bytes in its feeder"))


def test_every_fault_of_a_circuit_is_listed(client, study):
    good = study.feeder
    circuit = replace(
        good,
        buses=[*changed(good.buses, 1, base_kv=0), CircuitBus("island", base_kv=1, neutral=2)],
        elements=changed(changed(good.elements, 0, admittance=(1j,)), 1, admittance=(nan,) * 36),
        sources=changed(good.sources, 0, profile="lost"),
        loads=changed(changed(good.loads, 0, model=LoadModel.ZIP), 1, pairs=((-1, 0),)),
        regulators=changed(changed(good.regulators, 0, element="gone"), 1, tap_step=0, terminal=2),
        capacitors=changed(good.capacitors, 0, closed_steps=2),
    )
    sites = changed(study.sites, 3, phases=(1,))
    sites = changed(sites, 0, control="volt_var", volt_var_curve=((1.0, 0.0), (1.1, 0.5)))
    assert_faults(
        faults_of(lambda: client.upload(replace(study, feeder=circuit, sites=sites))),
        ("bus t1", "base_kv above 0"),
        ("bus island", "must differ"),
        ("bus island", "no source reaches it"),
        ("element Line.t1", "has 1 entries, but its conductors need 36"),
        ("element Line.t2", "not a number"),
        ("source Vsource.source", "unknown load profile 'lost'"),
        ("load Load.t1_1", "takes 7 coefficients"),
        ("load Load.t1_2", "has the node -1"),
        ("control RegControl.regulator_1", "unknown element 'gone'"),
        ("control RegControl.regulator_2", "tap_step"),
        ("control RegControl.regulator_2", "has no terminal 2"),
        ("control CapControl.t6", "closed_steps must be from 0 to 1"),
        ("site village", "is on 1, but bus c4 has the phases 3"),
        ("site warehouse", "point 2 (1.1, 0.5), rises"),
    )


def test_a_balanced_feeder_takes_no_phases_and_no_unknown_control(client):
    study = small_study()
    for fields, said in (
        ({"phases": (1,)}, "is a balanced one"),
        ({"control": "droop"}, "none of"),
    ):
        with pytest.raises(hostcap.InvalidInputError, match=said):
            client.upload(replace(study, sites=changed(study.sites, 0, **fields)))
