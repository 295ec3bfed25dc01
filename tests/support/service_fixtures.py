"""Fixtures for services as they are deployed: on PostgreSQL, behind TLS and tokens."""

from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

import hostcap
from tests.support.postgres import Postgres
from tests.support.production import Secrets
from tests.support.servers import Served, free_address


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def url(request):
    """An empty PostgreSQL database, or None for SQLite."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return None


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    return Secrets(tmp_path_factory.mktemp("secrets"))


@pytest.fixture(scope="session")
def pairs(private_environment, postgres, keys, tmp_path_factory):
    """Two solvers, each with a certifier, on one PostgreSQL, behind mutual TLS and tokens."""
    folder, url = tmp_path_factory.mktemp("pairs"), postgres.new_database()
    with ExitStack() as running:

        def start(number, service, solver):
            health, metrics = free_address(), free_address()
            served = Served(
                folder,
                service,
                *keys.tls_flags,
                f"--tls-client-ca={keys.ca}",
                f"--health-address={health}",
                f"--metrics-address={metrics}",
                "--log-level=debug",
                solver=solver,
                env=keys.tokens | {"HOSTCAP_DATABASE_URL": url},
                log=folder / f"{service}{number}.log",
                wait=False,
            )
            served.health, served.metrics = health, metrics
            return running.enter_context(served)

        # All at once, so that they also race to create the schema.
        both = [
            SimpleNamespace(
                solver=start(number, "solver", address),
                certifier=start(number, "certifier", address),
                url=url,
            )
            for number, address in enumerate([free_address(), free_address()])
        ]
        for pair in both:
            pair.addresses = {
                "solver": pair.solver.started().solver,
                "certifier": pair.certifier.started().certifier,
            }
            client = hostcap.connect(**pair.addresses, credentials=keys.credentials(keys.writer))
            pair.client = running.enter_context(client)
        yield both
        for pair in both:  # so that they drain at once
            pair.certifier.process.terminate()
            pair.solver.process.terminate()


@pytest.fixture
def pair(pairs):
    return pairs[0]
