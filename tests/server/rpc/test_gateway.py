"""The services behind nginx, which by default passes only 4 kB of a failure's details."""

import re
from dataclasses import replace
from pathlib import Path

import grpc
import numpy as np
import pytest

import hostcap
from hostcap import Risk, Scenarios, Site
from hostcap.client import calls
from hostcap.v1.solver_pb2_grpc import SolverServiceStub
from hostcap.wire.status import BUDGET_HEADER, decode_error
from tests.support.feeders import small_study
from tests.support.gateways import Nginx

MANUAL = Path(__file__).parents[3] / "docs/operations.md"


def faulty_study(name="roof", count=100):
    profile = small_study().sites[0].profile
    sites = [Site(f"{name}{n}", f"{name}{n}", max_mw=1, profile=profile) for n in range(count)]
    return replace(small_study(), sites=sites)


def fault_count(error):
    *listed, last = error.faults
    more = re.fullmatch(r"and (\d+) more", last.problem)
    return len(listed) + (int(more[1]) if more else 1)


@pytest.fixture(scope="module")
def gateways(served):
    with Nginx(served.solver) as solver, Nginx(served.certifier) as certifier:
        yield {"solver": solver.address, "certifier": certifier.address}


@pytest.mark.parametrize("name", ["roof", "é" * 95, "電" * 95])
def test_the_caller_learns_the_first_faults_and_how_many_there_are(gateways, name):
    with hostcap.connect(**gateways) as client, pytest.raises(hostcap.InvalidInputError) as caught:
        client.upload(faulty_study(name))
    assert name[:90] in caught.value.faults[0].element and fault_count(caught.value) == 100


def test_also_from_the_certifier_and_in_a_call_that_is_not_repeated(gateways):
    risk = Risk(nu=0.9, gamma=0.8, nu_by_bus={f"no such bus {n}": 0.5 for n in range(200)})
    with hostcap.connect(**gateways) as client:
        study = client.upload(small_study())
        for ask in (lambda: study.check([0, 0], risk), lambda: study.warm(risk)):
            with pytest.raises(hostcap.InvalidInputError, match="no such bus") as caught:
                ask()
            assert fault_count(caught.value) == 200


def test_a_raw_client_does_too_and_so_does_one_that_only_repeats_itself(gateways):
    def failure(*headers):
        with pytest.raises(grpc.RpcError) as caught:
            stub.CreateStudy(calls.upload(faulty_study(), "").request(), metadata=headers)
        return decode_error(caught.value)

    with grpc.insecure_channel(gateways["solver"]) as channel:
        stub = SolverServiceStub(channel)
        assert fault_count(failure()) == 100
        as_released = (BUDGET_HEADER, str(2**21)), ("x-request-id", "the-same")
        assert isinstance(failure(*as_released), hostcap.UnavailableError)
        assert fault_count(failure(*as_released)) == 100


def test_the_manuals_settings_pass_every_fault_and_a_large_study(served):
    settings = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1]
    study = small_study()
    solar, load = (
        {name: np.resize(values, 100_000) for name, values in series.items()}
        for series in (study.scenarios.solar, study.scenarios.load)
    )
    large = replace(study, scenarios=Scenarios(solar=solar, load=load))
    with (
        Nginx(served.solver, settings) as gateway,
        hostcap.connect(solver=gateway.address) as client,
    ):
        with pytest.raises(hostcap.InvalidInputError) as caught:
            client.upload(faulty_study())
        assert len(caught.value.faults) == 100
        client.upload(large, label="").delete()
