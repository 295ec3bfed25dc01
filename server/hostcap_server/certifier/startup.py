"""Running the certifier service."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from hostcap.errors import HostcapError, UnavailableError
from hostcap.v1 import certifier_pb2, certifier_pb2_grpc
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.regions import Regions
from hostcap_server.certifier.service import CertifierService
from hostcap_server.certifier.solver_link import SolverLink
from hostcap_server.rpc.server import OPTIONS, listen
from hostcap_server.storage.regions import RegionStore

_POLL_SECONDS = 1.0
_log = logging.getLogger(__name__)


async def run_certifier(
    address: str,
    solver_address: str,
    data_dir: Path,
    budget_bytes: int,
    grace_seconds: float,
    announce: Callable[[str], None],
) -> None:
    """Serve until SIGINT or SIGTERM. It is healthy without the solver: hits do not need one."""
    checker = Checker(Regions(RegionStore(data_dir), budget_bytes), SolverLink(solver_address))
    server, status = grpc.aio.server(options=OPTIONS), health.aio.HealthServicer()
    service = certifier_pb2.DESCRIPTOR.services_by_name["CertifierService"].full_name
    servicer: Any = CertifierService(checker)
    certifier_pb2_grpc.add_CertifierServiceServicer_to_server(servicer, server)
    health_pb2_grpc.add_HealthServicer_to_server(status, server)
    await status.set(service, health_pb2.HealthCheckResponse.SERVING)
    bound = listen(server, service, address)
    cursor = await _drop_deleted(checker, 0)
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await server.start()
    announce(bound)
    while not stop.is_set():
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _POLL_SECONDS)
            break
        cursor = await _drop_deleted(checker, cursor)
    await status.enter_graceful_shutdown()
    await server.stop(grace_seconds)


async def _drop_deleted(checker: Checker, cursor: int) -> int:
    """Drop the regions of the studies that were deleted after the cursor, and return the next."""
    try:
        while True:
            study_ids, following = await checker.solver.deleted_studies(cursor, _POLL_SECONDS)
            if not study_ids:
                break
            await checker.regions.delete(study_ids=set(study_ids))
            cursor = following
    except UnavailableError:
        pass
    except HostcapError as error:
        _log.warning("could not drop the regions of deleted studies: %s", error)
    return cursor
