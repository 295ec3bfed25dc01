"""The reference values of the paper's two studies, through gRPC."""

import json

import numpy as np
import pytest

import hostcap
from hostcap import Model, Risk, Status, Verdict

MODELS = [Model.CONSERVATIVE, Model.EXACT]


@pytest.fixture(scope="module")
def expected(reference_data):
    return json.loads((reference_data / "expected.json").read_text())


@pytest.fixture(scope="module", params=["bus3", "sce56"])
def case(request, client, reference_data, expected):
    folder = reference_data / request.param
    return folder, client.upload(hostcap.read_study(folder / "study.toml")), expected[request.param]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_optimize(case, model):
    _, study, entries = case
    assert entries["optimize"]
    for entry in entries["optimize"]:
        risk = Risk(nu=entry["nu"], gamma=entry["gamma"])
        best = study.optimize(risk, model=model)
        assert best.total_mw == pytest.approx(entry[f"{model}_mw"], rel=1e-5), entry
        assert best.audit.acceptable
        assert study.certify(best.capacity_mw, risk, model=model).acceptable
        if model is Model.CONSERVATIVE:
            assert best.status is Status.OPTIMAL
            assert best.total_mw <= best.upper_bound_mw <= best.total_mw * (1 + 1.01e-6)
        else:
            assert (best.status, best.upper_bound_mw) == (Status.LOCALLY_OPTIMAL, None)


@pytest.mark.parametrize("model", MODELS)
def test_certify(case, model):
    folder, study, entries = case
    entry = entries["certify"]
    risk = Risk(nu=entry["nu"], gamma=entry["gamma"])
    candidates = hostcap.read_candidates(folder / entry["file"], study.sites)
    verdicts = np.array([study.certify(row, risk, model=model).verdict for row in candidates])
    acceptable = np.flatnonzero(verdicts == Verdict.ACCEPTABLE)
    assert acceptable.tolist() == entry[f"{model}_acceptable_rows"]
    assert Verdict.UNDECIDED not in verdicts.tolist()


@pytest.mark.parametrize("name", ["case18.m", "case1197.m"])
def test_power_flow_of_plain_matpower_cases(client, reference_data, expected, name):
    flow = client.power_flow(hostcap.read_network(reference_data / "matpower" / name))
    voltages = list(flow.voltage_pu.values())
    found = {
        "buses": len(voltages),
        "min_voltage_pu": min(voltages),
        "max_voltage_pu": max(voltages),
        "loss_mw": flow.loss_mw,
    }
    assert found == pytest.approx(expected["matpower"][name], abs=1e-6)
