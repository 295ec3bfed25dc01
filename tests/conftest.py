import os

import pytest

import hostcap
from benchmarks.reference_data import MISSING, REFERENCE_DATA
from hostcap_server.kernels.threads import Job, Workers
from tests.support.servers import Served

pytest_plugins = [
    "tests.support.command_fixtures",
    "tests.support.opendss_scripts",
    "tests.support.service_fixtures",
]


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """No test reaches the user's own studies or servers."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("HOSTCAP_")]:
            patch.delenv(name)
        patch.setenv("grpc_proxy", "")  # raw channels would take the machine's proxy
        patch.setenv("HOSTCAP_DATA_DIR", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(scope="session")
def client(private_environment):
    with hostcap.connect() as connected:
        yield connected


@pytest.fixture(scope="session")
def job():
    return Job(Workers())


@pytest.fixture(scope="session")
def reference_data():
    if not (REFERENCE_DATA / "expected.json").exists():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(MISSING)
    return REFERENCE_DATA


@pytest.fixture(scope="session")
def served(private_environment, tmp_path_factory):
    """Both services on loopback ports, for raw stubs and other processes."""
    with Served(tmp_path_factory.mktemp("served")) as running:
        yield running
