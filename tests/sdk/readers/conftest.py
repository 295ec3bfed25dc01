import pytest


@pytest.fixture
def shared_solver(client, monkeypatch):
    """Commands talk to the session's service, rather than start one each."""
    monkeypatch.setenv("HOSTCAP_SOLVER_ADDRESS", client._endpoints.solver)
    client.studies()
    return client
