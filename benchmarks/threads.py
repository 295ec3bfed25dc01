"""Two threads against one, beside what the machine gives two threads that share nothing."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import numpy as np

import hostcap
from benchmarks.feeders import synthetic
from benchmarks.kernel import multiply_add
from benchmarks.measuring import reference_study, seconds, show_target
from benchmarks.solver import RISK, fresh

REPEATS = 9


def machine_speedup() -> float:
    """A virtual machine's two cores may be one core's two halves, or busy with others' work."""

    def spin(_: int) -> None:
        multiply_add(np.full(16, 0.5), 30_000_000)

    with ThreadPoolExecutor(2) as pool:
        return 2 * seconds(partial(spin, 0)) / seconds(lambda: list(pool.map(spin, range(2))))


def compare(name: str, study: hostcap.Study) -> bool:
    ours, ceilings = [], []
    with fresh(study, 1) as one, fresh(study, 2) as two:
        for repeat in range(REPEATS):
            # A level of its own, so that nothing is kept from the turn before.
            risk = hostcap.Risk(nu=RISK.nu + 1e-6 * repeat, gamma=RISK.gamma)
            ours.append(one.optimize(risk).solve_seconds / two.optimize(risk).solve_seconds)
            ceilings.append(machine_speedup())
    measured = f"{median(ours):.2f} times (the machine: {median(ceilings):.2f})"
    return show_target(f"Two threads, {name}", measured, "1.7", median(ours) >= 1.7)


def run() -> list[bool]:
    year = reference_study("sce56")
    machine_speedup()  # compiles
    return [compare("sce56", year), compare("1,000 buses", synthetic(year, 1000, 5))]
