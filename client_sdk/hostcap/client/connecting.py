"""`connect`, kept apart so that it can start the services before the client's slow import."""

from typing import TYPE_CHECKING

from hostcap.client.endpoints import DataDir, Endpoints
from hostcap.credentials import Credentials

if TYPE_CHECKING:
    from hostcap.client.blocking import Client


def connect(
    *,
    solver: str | None = None,
    certifier: str | None = None,
    data_dir: DataDir = None,
    credentials: Credentials | None = None,
) -> "Client":
    """Connect to services at addresses such as "localhost:50051".

    With neither, $HOSTCAP_SOLVER_ADDRESS and $HOSTCAP_CERTIFIER_ADDRESS are used. A service that
    has no address is started privately, keeps its data in `data_dir`, and ends when the client is
    closed or the caller ends. `credentials` come from the environment by default.
    """
    endpoints = Endpoints(solver, certifier, data_dir, credentials)
    from hostcap.client.blocking import Client  # while a private solver starts

    return Client(endpoints)
