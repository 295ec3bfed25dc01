"""One pass of the sweep beside this processor's own limits, on one thread."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.feeders import synthetic
from benchmarks.measuring import reference_study, seconds
from hostcap.study import Floats, Study
from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.lanes import LANES, aligned_zeros, load, spread, store
from hostcap_server.radial import sweep
from hostcap_server.radial.network import RadialNetwork

# For one node and lane, counted in `sweep._pass`.
_OPERATIONS, _LOADS_AND_STORES = 29, 19
_NODE_PASSES = 4_000_000
_compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})


def _passes(nodes: Records, state: Records, count: int) -> None:
    for _ in range(count):
        sweep._pass(nodes, state, np.True_)


def _multiply_add(values: Floats, count: int) -> None:
    """Ten independent chains, in registers: 20 operations a lane and turn."""
    k = load(values, 0)
    a, b, c, d, e, f, g, h, i, j = k, k + 1, k + 2, k + 3, k + 4, k + 5, k + 6, k + 7, k + 8, k + 9
    half = spread(0.5)
    for _ in range(count):
        a, b, c, d, e = a * k + half, b * k + half, c * k + half, d * k + half, e * k + half
        f, g, h, i, j = f * k + half, g * k + half, h * k + half, i * k + half, j * k + half
    store(values, LANES, a + b + c + d + e + f + g + h + i + j)


def _touch(values: Floats, count: int) -> None:
    for _ in range(count):
        for start in range(0, len(values), LANES):
            store(values, start, load(values, start) + 1.0)


passes, multiply_add, touch = map(_compiled, (_passes, _multiply_add, _touch))


def fastest(work: Callable[[], object]) -> float:
    return min(seconds(work) for _ in range(15))


def show(name: str, study: Study, peak_operations: float) -> None:
    system = RadialNetwork(study)
    nodes, count = system.tree.nodes, _NODE_PASSES // len(system.tree.nodes)
    state = aligned_zeros(len(nodes), sweep.STATE)
    demand = system.demand(np.full(len(system.sites), 0.01))
    sweep._start_flat(nodes, state, demand, system.profiles[0])
    lanes_per_second = LANES * len(nodes) * count / fastest(partial(passes, nodes, state, count))
    # The pass uses 9 of the state's fields.
    values = aligned_zeros(9 * LANES * len(nodes), np.dtype(np.float64))
    peak_bytes = 2 * values.nbytes * count / fastest(partial(touch, values, count))
    operations, moved = _OPERATIONS * lanes_per_second, 8 * _LOADS_AND_STORES * lanes_per_second
    print(
        f"{name}: {operations / 1e9:.1f} GFLOP/s, {operations / peak_operations:.0%} of the peak;"
        f" {moved / 1e9:.0f} GB/s, {moved / peak_bytes:.0%} of the {peak_bytes / 1e9:.0f} GB/s"
        f" at which {values.nbytes / 1e3:,.0f} kB can be read and written"
    )


def run() -> list[bool]:
    year, turns = reference_study("sce56"), 10_000_000
    peak = 20 * LANES * turns / fastest(partial(multiply_add, np.full(2 * LANES, 0.5), turns))
    print(f"Multiply-add in registers: {peak / 1e9:.1f} GFLOP/s")
    show("sce56", year, peak)
    show("10,000 buses", synthetic(year.every(101), 10_000, 500), peak)
    code = "".join(passes.inspect_asm().values())
    if kinds := re.findall(r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b.*%(.)mm", code):
        widest = max(width for _, width in kinds)
        vector = kinds.count(("p", widest))
        print(
            f"{vector} of the pass's {len(kinds)} arithmetic instructions fill {widest}mm registers"
        )
    return []
