"""The relaxed model on a full year, beside the single program on Clarabel."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from math import ceil

import numpy as np

import hostcap
from benchmarks.measuring import reference_study, services_peak_bytes, show_target
from hostcap.conic import Solver
from hostcap_server.conic.answers import ConicOptimum
from hostcap_server.conic.questions import optimize
from hostcap_server.conic.settings import DEFAULT_GAP, Method, Settings
from hostcap_server.conic.workers.pool import ConicPool
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.search.problem import Goal, Problem

BUS3_RISK, SCE56_RISK = hostcap.Risk(nu=0.8, gamma=0.8), hostcap.Risk(nu=0.9, gamma=0.8)
BUS3_MW = 4.6723
SAMPLE_SIZE = 400


@dataclass(frozen=True)
class Run:
    low_mw: float
    high_mw: float
    seconds: float
    peak_bytes: int

    @property
    def gap(self) -> float:
        return 1 - self.low_mw / self.high_mw


def solve(
    solvers: ConicPool, study: hostcap.Study, risk: hostcap.Risk, method: Method
) -> ConicOptimum:
    problem, sites = Problem("", RadialNetwork(study), risk), len(study.sites)
    goal = Goal(np.zeros(sites), problem.network.max_mw, np.ones(sites), DEFAULT_GAP)
    settings = Settings(method=method, solver=Solver.CLARABEL)
    *_, best = optimize(solvers, Job(Workers(1)), problem, goal, settings)
    assert isinstance(best, ConicOptimum)
    return best


def measure(name: str, study: hostcap.Study, risk: hostcap.Risk, method: Method) -> Run:
    """On a new worker that has loaded its libraries and kernels."""
    peaks, finished = [0], threading.Event()

    def watch() -> None:  # a large worker is ended as soon as it has answered
        while not finished.wait(0.2):
            with suppress(OSError):
                peaks.append(services_peak_bytes())

    with ConicPool(threads=1) as solvers:
        solve(solvers, reference_study("bus3").every(20), BUS3_RISK, Method.ADAPTIVE)
        threading.Thread(target=watch, daemon=True).start()
        started = time.perf_counter()
        best = solve(solvers, study, risk, method)
        elapsed = time.perf_counter() - started
        finished.set()
        peaks.append(services_peak_bytes())
    assert best.objective is not None and best.bound is not None
    run = Run(best.objective, best.bound, elapsed, max(peaks))
    print(
        f"{name}, {len(study.scenarios)} scenarios, {method}: {run.low_mw:.4f} to "
        f"{run.high_mw:.4f} MW in {run.seconds:.1f} s and {run.peak_bytes / 1e9:.2f} GB"
        f"{'' if best.full_accuracy else ', at reduced accuracy'}",
        flush=True,
    )
    return run


def bus3_targets() -> list[bool]:
    study = reference_study("bus3")
    year, single = (measure("bus3", study, BUS3_RISK, method) for method in Method)
    speed, brackets = single.seconds / year.seconds, year.low_mw <= BUS3_MW <= year.high_mw
    return [
        show_target(
            "bus3, gap", f"{year.gap:.2%}", f"0.5% around {BUS3_MW}", brackets and year.gap <= 0.005
        ),
        show_target("bus3, speed", f"{speed:.0f} times the single program", "20", speed >= 20),
    ]


def sce56_targets() -> list[bool]:
    study = reference_study("sce56")
    year = measure("sce56", study, SCE56_RISK, Method.ADAPTIVE)
    sample = study.every(ceil(len(study.scenarios) / SAMPLE_SIZE))
    ratio = year.seconds / measure("sce56", sample, SCE56_RISK, Method.SINGLE).seconds
    gigabytes = year.peak_bytes / 1e9
    return [
        show_target("sce56, gap", f"{year.gap:.2%}", "at most 2%", year.gap <= 0.02),
        show_target("sce56, time", f"{ratio:.2f} of the sample's", "at most 2", ratio <= 2),
        show_target("sce56, the worker's peak", f"{gigabytes:.2f} GB", "under 4", gigabytes < 4),
    ]


def run() -> list[bool]:
    return sce56_targets() + bus3_targets()
