"""Optimize on the sce56 year, beside one batch power flow of that year by power-grid-model."""

import sys
import tempfile
from functools import partial
from statistics import median

import hostcap
from benchmarks.measuring import (
    reference_study,
    seconds,
    services_peak_bytes,
    show_machine,
    show_target,
    spread,
)
from benchmarks.peer import PeerYear

REPEATS = 5
RISK = hostcap.Risk(nu=0.9, gamma=0.8)
PEER_METHODS = ("iterative_current", "newton_raphson")
PEER_TOLERANCE = 1e-8


def optimize_afresh(
    study: hostcap.Study, model: hostcap.Model
) -> tuple[hostcap.Optimum, float, int]:
    """On a new server, which has seen nothing of this study: the answer, seconds and peak bytes."""
    with tempfile.TemporaryDirectory() as folder, hostcap.connect(data_dir=folder) as client:
        client.upload(hostcap.demo_study().every(100)).optimize(RISK)  # waits for the kernels
        handle, answers = client.upload(study), []
        elapsed = seconds(lambda: answers.append(handle.optimize(RISK, model=model)))
        return answers[0], elapsed, services_peak_bytes()


def main() -> int:
    show_machine()
    study = reference_study("sce56")
    best = optimize_afresh(study, hostcap.Model.CONSERVATIVE)[0]
    assert best.capacity_mw is not None
    peer = PeerYear(study, best.capacity_mw)
    models = (hostcap.Model.CONSERVATIVE, hostcap.Model.EXACT)
    times: dict[str, list[float]] = {name: [] for name in (*PEER_METHODS, *models)}
    peak = 0
    for _ in range(REPEATS):  # in turns, so that noise falls on all alike
        for method in PEER_METHODS:
            times[method].append(seconds(partial(peer.solve, method, PEER_TOLERANCE)))
        for model in models:
            _, elapsed, used = optimize_afresh(study, model)
            times[model].append(elapsed)
            peak = max(peak, used)
    for name, measured in times.items():
        tool = "power-grid-model" if name in PEER_METHODS else "Optimize"
        print(f"{tool}, {name}: {spread(measured)}")
    fastest = min(median(times[method]) for method in PEER_METHODS)
    met = [
        show_target(f"Optimize, {model}", f"{ratio:.2f} of the peer", "under 3", ratio < 3)
        for model in models
        for ratio in [median(times[model]) / fastest]
    ]
    met.append(
        show_target("The services' peak memory", f"{peak / 1e9:.2f} GB", "under 1", peak < 1e9)
    )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
