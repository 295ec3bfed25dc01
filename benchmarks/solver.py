"""A solver that has seen nothing but a small study, and the peer's time for the same year."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import hostcap
from benchmarks.measuring import seconds
from benchmarks.peer import PeerYear
from hostcap.client.embedded import ChildService
from hostcap.settings import Settings

RISK = hostcap.Risk(nu=0.9, gamma=0.8)
PEER_METHODS = ("iterative_current", "newton_raphson")
_PEER_TOLERANCE = 1e-8


@contextmanager
def fresh(
    study: hostcap.Study, threads: int | None = None, first: hostcap.Study | None = None
) -> Iterator[hostcap.StudyHandle]:
    with tempfile.TemporaryDirectory() as folder:
        solver = ChildService("solver", Settings(data_dir=folder, threads=threads))
        try:
            solver.wait_until_started(None)
            with hostcap.connect(solver=solver.address) as client:
                small = first or hostcap.demo_study().every(100)
                client.upload(small).optimize(RISK)  # awaits the kernels
                yield client.upload(study)
        finally:
            solver.close()


def peer_seconds(peer: PeerYear, method: str, rated: bool = True) -> float:
    """Asked only for the voltages and, where there are ratings, one end's apparent power."""
    return seconds(partial(peer.solve, method, _PEER_TOLERANCE, ["s_from"] if rated else []))
