import pytest

from hostcap_server.conic.workers.pool import Solvers


@pytest.fixture(scope="session")
def solvers():
    with Solvers(size=1) as pool:
        yield pool


@pytest.fixture(scope="session")
def listing(solvers, job):
    return {info.solver: info for info in solvers.listing(job)}
