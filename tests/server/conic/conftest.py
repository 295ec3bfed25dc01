import pytest

from hostcap_server.conic.workers.pool import ConicPool


@pytest.fixture(scope="session")
def solvers():
    with ConicPool(threads=1) as pool:
        yield pool


@pytest.fixture(scope="session")
def listing(solvers, job):
    return {info.solver: info for info in solvers.listing(job)}
