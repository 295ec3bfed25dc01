"""Factoring the admittance matrix, once for all scenarios and all taps."""

import contextlib
import threading
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hostcap.errors import Fault, InvalidInputError
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.nodal.kernels.tables import UPDATE, Complexes, Factors
from hostcap_server.nodal.nodes import Nodes

# A pivot this small beside its diagonal entry is rounding alone.
_LOST = 1e-15


class Factored:
    """The factors of `fixed` plus the `stamps`, with the switches at `levels` in `matrix`."""

    def __init__(
        self, nodes: Nodes, fixed: sparse.csc_array, stamps: Records, levels: Floats
    ) -> None:
        count, first = nodes.count, nodes.first_border
        gains = stamps["gain"] * levels[stamps["level"]] * levels[stamps["other_level"]]
        at = stamps["row"].astype(np.int64), stamps["node"].astype(np.int64)
        self.matrix = (fixed + sparse.coo_array((gains, at), shape=fixed.shape)).tocsc()
        self._lu = _factor(self.matrix, nodes)
        self._lock = threading.Lock()

        links = abs(fixed) + sparse.coo_array((np.ones(len(stamps)), at), shape=fixed.shape)
        pattern = _filled(sparse.tril(links + links.T, -1).tocsc())
        starts = np.cumsum([0, *map(len, pattern)])
        others = np.fromiter(chain(*pattern), np.int64, starts[-1])
        owners, before = np.repeat(np.arange(count), np.diff(starts)), starts[first]
        self._parents = [own[0] if own else count for own in pattern]

        lower, upper = self._lu.L.tocsr(), self._lu.U.tocsr()
        pivots = upper.diagonal()
        left = fixed[first:, first:] - lower[first:, :first] @ upper[:first, first:]
        rows, columns = others[before:].tolist(), owners[before:].tolist()
        diagonal = list(range(first, count))
        places = [*diagonal, *rows, *columns], [*diagonal, *columns, *rows]
        slots = {place: slot for slot, place in enumerate(zip(*places, strict=True))}
        stamps = stamps.copy()
        stamps["slot"] = [slots[place] for place in zip(*(a.tolist() for a in at), strict=True)]
        updates = [
            (slots[one, other], slots[one, node], slots[node, other])
            for node in diagonal
            for one in pattern[node]
            for other in pattern[node]
        ]
        none = np.empty(0, np.uint32)
        self._factors = Factors(
            starts=starts.astype(np.uint32),
            others=others.astype(np.uint32),
            lower=_picked(lower, others[:before], owners[:before]),
            upper=_picked(upper, owners[:before], others[:before]) / pivots[owners[:before]],
            inverse_pivots=1 / pivots[:first],
            active=none,
            idle=none,
            border=_picked(left, *(np.array(each, np.int64) - first for each in places)),
            stamps=stamps,
            updates=np.array(updates, UPDATE),
            update_starts=np.cumsum(
                [0, *(len(own) ** 2 for own in pattern[first:])], dtype=np.uint32
            ),
        )

    def visiting(self, needed: Iterable[int]) -> Factors:
        """The factors for iterations that inject at these nodes, or read their voltages."""
        first = len(self._factors.inverse_pivots)
        active = bytearray(first)
        for node in needed:
            while node < first and not active[node]:
                active[node], node = True, self._parents[node]
        flags = np.frombuffer(active, np.bool_)
        chosen, idle = (np.flatnonzero(each).astype(np.uint32) for each in (flags, ~flags))
        return self._factors._replace(active=chosen, idle=idle)

    def solve(self, currents: Complexes) -> Complexes:
        """The voltages by node, the ground included, for currents that are given likewise."""
        volts = np.zeros_like(currents)
        with self._lock:
            volts[:-1] = self._lu.solve(currents[:-1])
        return volts


def _factor(matrix: sparse.csc_array, nodes: Nodes) -> Any:
    """An admittance matrix needs no pivoting, so the order that keeps it sparse can stand."""
    options = {
        "permc_spec": "NATURAL",
        "diag_pivot_thresh": 0.0,
        "options": {"SymmetricMode": True},
    }
    scale = np.abs(matrix.diagonal())
    with contextlib.suppress(RuntimeError):
        factors = splu(matrix, **options)
        in_order = (factors.perm_r == np.arange(len(scale))).all() and (
            factors.perm_c == factors.perm_r
        ).all()
        if in_order and (np.abs(factors.U.diagonal()) > _LOST * scale).all():
            return factors
    leaky = splu((matrix + sparse.diags_array(1e-13 * scale + 1e-30)).tocsc(), **options)
    bus, node = nodes.names[int(np.argmin(np.abs(leaky.U.diagonal()) / (scale + 1e-30)))]
    flaw = f"node {node} has no path to ground, so its voltage is not defined; add a small shunt"
    raise InvalidInputError.of(Fault(f"bus {bus}", flaw))


def _filled(below: sparse.csc_array) -> list[list[int]]:
    """By node, the later nodes that it touches when its turn comes."""
    rows, starts = below.indices.tolist(), below.indptr.tolist()
    touched = [set(rows[start:end]) for start, end in pairwise(starts)]
    pattern = []
    for own in touched:
        pattern.append(later := sorted(own))
        if later:
            touched[later[0]].update(later[1:])
    return pattern


def _picked(matrix: sparse.sparray, rows: Indices, columns: Indices) -> Complexes:
    if not len(rows):
        return np.empty(0, np.complex128)
    return np.asarray(sparse.csr_array(matrix)[rows, columns], np.complex128).ravel()
