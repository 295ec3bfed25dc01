"""Cached checks on sce56 beside an empty call, and a hull hit beside a cold linear program."""

import tempfile
import threading
from functools import partial
from statistics import fmean

import numpy as np
from scipy.optimize import linprog

import hostcap
from benchmarks.measuring import reference_study, seconds, show_target
from hostcap.loadtest.run import Outcome, Plan, load_test
from hostcap.loadtest.traffic import Kind, Traffic
from hostcap.study import Floats
from hostcap.v1.risk_pb2 import VERDICT_ACCEPTABLE

RISK = hostcap.Risk(nu=0.9, gamma=0.8)
FLAT_OUT = Plan(seconds=15, max_calls=10**6, processes=1, concurrency=8)
STEADY = Plan(seconds=9, max_calls=10**6, processes=1, concurrency=1, rate=500)


def show(title: str, outcomes: dict[Kind, Outcome]) -> None:
    for kind, each in outcomes.items():
        latency = f"p50 {each.milliseconds(50):.2f} ms, p99 {each.milliseconds(99):.2f} ms"
        print(f"{title}, {kind}: {each.per_second:,.0f} a second, {latency}, {each.errors} errors")


def hull_speedup(vertices: Floats, points: Floats, peer_points: int) -> float:
    """From a new snapshot, on distinct points, so that finding its simplices is counted."""
    region = hostcap.Region([f"site{at}" for at in range(vertices.shape[1])], vertices, [])
    lifted = np.vstack([vertices.T, np.ones(len(vertices))])
    ours, theirs = [], []

    def check(point: Floats) -> None:
        assert region.check(point).acceptable

    def cold(point: Floats) -> None:
        assert linprog(np.zeros(len(vertices)), A_eq=lifted, b_eq=np.append(point, 1)).success

    for part in np.array_split(points, peer_points):
        ours += [seconds(partial(check, point)) for point in part]
        theirs.append(seconds(partial(cold, part[0])))
    print(
        f"Hull hit, {len(vertices)} vertices, {vertices.shape[1]} sites, mean:"
        f" {1e6 * fmean(ours):.0f} µs; linprog: {1e6 * fmean(theirs):.0f} µs"
    )
    return fmean(theirs) / fmean(ours)


def during_a_solve(
    study: hostcap.StudyHandle, address: str, traffic: Traffic
) -> dict[Kind, Outcome]:
    done = threading.Event()

    def keep_solving() -> None:
        while not done.is_set():
            study.optimize(RISK, model=hostcap.Model.EXACT)

    solving = threading.Thread(target=keep_solving)
    solving.start()
    try:
        return load_test(address, traffic, STEADY)
    finally:
        done.set()
        solving.join()


def run() -> list[bool]:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, hostcap.connect(data_dir=folder) as client:
        study, address = client.upload(reference_study("sce56")), client.addresses["certifier"]
        warmed = study.warm(RISK)
        print(f"Warmed in {warmed.solver_calls} calls: hull share {warmed.hull_share:.3f}")
        traffic = Traffic(study.id, RISK, hostcap.Model.CONSERVATIVE, study.region(RISK), 0.5, 1000)
        show("Flat out", outcomes := load_test(address, traffic, FLAT_OUT))
        show("Steady", load_test(address, traffic, STEADY))
        show("Steady, during a solve", during_a_solve(study, address, traffic))

    points, verdicts = traffic.points(40_000, random)
    speedup = hull_speedup(traffic.region.vertices, points[verdicts == VERDICT_ACCEPTABLE], 200)
    many = np.vstack([np.zeros(200), random.random((400, 200))])
    hull_speedup(many, random.dirichlet(np.ones(len(many)), 20) @ many, 5)
    unary, batched = (
        outcomes[k].per_second / outcomes[Kind.ECHO].per_second for k in (Kind.UNARY, Kind.BATCHED)
    )
    errors = sum(outcome.errors for outcome in outcomes.values())
    return [
        show_target("Unary checks", f"{unary:.2f} of the empty call", "0.6 or more", unary >= 0.6),
        show_target("Batched checks", f"{batched:.0f} times it", "30 or more", batched >= 30),
        show_target(
            "Hull hit", f"{speedup:.0f} times linprog's speed", "20 or more", speedup >= 20
        ),
        show_target("Errors", str(errors), "none", not errors),
    ]
