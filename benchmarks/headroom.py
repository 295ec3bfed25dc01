"""Headroom of every bus on balanced trees, beside power-grid-model and the first release."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

import hostcap
from benchmarks.feeders import case1197, synthetic
from benchmarks.measuring import reference_study, show_target
from benchmarks.peer import PeerYear
from benchmarks.solver import PEER_METHODS, RISK, fresh, peer_seconds
from hostcap.wire.study import encode_scenarios, encode_structure

_RELEASE = "6a40f0e"
# The release takes the same time for each bus, so it is timed on one in so many.
_EVERY = 10
_IN_RELEASE = f"""
import pickle, sys
from benchmarks.solver import RISK, fresh
from hostcap.v1.study_pb2 import StudyPart
from hostcap.wire.study import decode_study
study = decode_study(map(StudyPart.FromString, pickle.load(sys.stdin.buffer)))
with fresh(study) as handle:
    buses = [bus.name for bus in study.feeder.buses[1:]]
    found = handle.headroom(RISK, buses=buses[::{_EVERY}])
pickle.dump((found.solve_seconds * len(buses) / len(found.buses), found.by_bus), sys.stdout.buffer)
"""


def in_release(study: hostcap.Study) -> tuple[float, dict[str, float]]:
    """The seconds that it would take for every bus, and the figures of some."""
    root = Path(__file__).resolve().parents[1]
    parts = [*encode_structure(study), *encode_scenarios(study.scenarios)]
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=root)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        paths = os.pathsep.join(str(Path(folder, name)) for name in ("client_sdk", "server", "."))
        answer = subprocess.check_output(
            [sys.executable, "-c", _IN_RELEASE],
            input=pickle.dumps([part.SerializeToString() for part in parts]),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(Path(folder, "kernels"))},
        )
    seconds, by_bus = pickle.loads(answer)
    return seconds, by_bus


def timed(study: hostcap.Study, risk: hostcap.Risk, turns: int = 1) -> list[hostcap.Headroom]:
    """The answer of median time under `conservative`, and that under `exact`."""
    with fresh(study) as handle:
        some = list(dict.fromkeys(load.bus for load in study.feeder.loads))[-8:]
        handle.headroom(risk, buses=some)  # loads the kernels, or compiles them
        answers = [
            [handle.headroom(risk, model=model) for _ in range(turns)]
            for model in (hostcap.Model.CONSERVATIVE, hostcap.Model.EXACT)
        ]
    return [sorted(own, key=lambda each: each.solve_seconds)[turns // 2] for own in answers]


def beside_peer(
    name: str, study: hostcap.Study, risk: hostcap.Risk, target: float, turns: int
) -> bool:
    usual, exact = (each.solve_seconds for each in timed(study, risk, turns))
    peer = PeerYear(study, np.zeros(len(study.sites)))
    rated = any(branch.rating_mva for branch in study.feeder.branches)
    year = min(
        median(peer_seconds(peer, method, rated) for _ in range(turns)) for method in PEER_METHODS
    )
    measured = f"{usual / year:.2f} of the peer's {year:.2f} s ({exact / year:.2f} under exact)"
    return show_target(name, measured, f"at most {target:g}", usual <= target * year)


def run() -> list[bool]:
    year = reference_study("sce56")
    met = [beside_peer("sce56", year, RISK, target=1, turns=3)]

    large = case1197(hourly := year.every(6))
    buses = [replace(bus, min_voltage_pu=0.95, max_voltage_pu=1.05) for bus in large.feeder.buses]
    large = replace(large, feeder=replace(large.feeder, buses=buses))
    tolerant = replace(RISK, existing_violations="tolerate")
    met.append(beside_peer("case1197", large, tolerant, target=10, turns=1))

    deep = synthetic(hourly, 400, 5, levels=150)
    (usual, exact), (before, figures) = timed(deep, RISK), in_release(deep)
    agrees = all(abs(usual.by_bus[bus] / mw - 1) < 1.01e-3 for bus, mw in figures.items())
    measured = (
        f"{before / usual.solve_seconds:.1f} times faster than {_RELEASE}"
        f" ({usual.solve_seconds:.1f} s, {exact.solve_seconds:.1f} s under exact, {before:.0f} s),"
        f" with {'the same' if agrees else 'OTHER'} figures"
    )
    is_met = agrees and before >= 6 * usual.solve_seconds
    return [*met, show_target("400 buses in 150 levels", measured, "6", is_met)]
