"""A circuit's power flow, linearised at one scenario: how currents and taps move the forms."""

import threading

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.nodal.kernels.tables import Complexes, Grid
from hostcap_server.nodal.laws import shape_at
from hostcap_server.nodal.model import Model

# In the logarithm of a voltage, for the slope of a load's law.
_NUDGE = 1e-3


class FormTable:
    """Forms, each a run of `terms` from its entry in `firsts` to that in `ends`."""

    def __init__(self, terms: Records, firsts: Indices, ends: Indices, nodes: int) -> None:
        counts = ends - firsts
        self._starts = np.append(0, np.cumsum(counts))
        own = np.arange(self._starts[-1]) + np.repeat(firsts - self._starts[:-1], counts)
        self._terms, self._shape = terms[own], (len(counts), nodes)

    def at(self, levels: Floats, by_level: int | None = None) -> sparse.csr_array:
        """Forms × nodes at these levels, or its derivative by one of them."""
        terms = self._terms
        one, other = levels[terms["level"]], levels[terms["other_level"]]
        factors = one * other
        if by_level is not None:
            factors = (terms["level"] == by_level) * other + (
                terms["other_level"] == by_level
            ) * one
        entries = terms["gain"] * factors, terms["node"].astype(np.int64), self._starts
        return sparse.csr_array(entries, shape=self._shape)


class Linearised:
    """At one scenario's voltages and levels. The loads answer by their laws; inverters do not."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        sizes: Floats,
        forms: FormTable,
        volts: Complexes,
        levels: Floats,
    ) -> None:
        self._count, self._volts, self._levels = model.nodes.count, volts, levels
        self._forms, self._measured = forms, forms.at(levels)[:, : self._count]
        stamps = np.sort(grid.factors.stamps, order="row")
        rows = np.searchsorted(stamps["row"], np.arange(self._count + 1))
        self._switched = FormTable(stamps, rows[:-1], rows[1:], len(volts))
        direct, mirrored = self._loads(grid, sizes)
        direct += model.fixed + self._switched.at(levels)[:, : self._count]
        # A constant power answers the conjugate of a voltage's change too, so the system is real.
        plus, minus = direct + mirrored, direct - mirrored
        jacobian = sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]])
        self._factors, self._lock = splu(jacobian.tocsc()), threading.Lock()

    def by_currents(self, currents: Complexes) -> tuple[Complexes, Complexes]:
        """For nodes × cases of injected current, the changes of the voltages and of the forms."""
        with self._lock:
            both = self._factors.solve(np.vstack([currents.real, currents.imag]))
        moved = both[: self._count] + 1j * both[self._count :]
        return moved, self._measured @ moved

    def by_taps(self, tap_levels: list[int]) -> tuple[Complexes, Complexes]:
        """The same for each unit of these levels."""
        drawn = np.zeros((self._count, len(tap_levels)), np.complex128)
        direct = np.zeros((self._measured.shape[0], len(tap_levels)), np.complex128)
        for at, level in enumerate(tap_levels):
            drawn[:, at] = self._switched.at(self._levels, level) @ self._volts
            direct[:, at] = self._forms.at(self._levels, level) @ self._volts
        moved, forms = self.by_currents(-drawn) if tap_levels else (drawn, direct)
        return moved, forms + direct

    def _loads(self, grid: Grid, sizes: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What the matrix lacks of the currents' changes, by those of V and of its conjugate."""
        levels, branches = self._levels, grid.branches
        branches = branches[branches["reactive"] < len(levels)]
        ends = np.concatenate([branches["one"], branches["other"]]).astype(np.int64)
        signs, own = np.repeat([1.0, -1.0], len(branches)), np.tile(np.arange(len(branches)), 2)
        across = sparse.csr_array((signs, (own, ends)), shape=(len(branches), len(self._volts)))
        volts, laws = across @ self._volts, grid.laws[branches["law"]]
        magnitude = np.maximum(np.abs(volts) * np.sqrt(branches["per_squared_base"]), 1e-6)

        def admittance(nudge: float) -> Complexes:
            shape = shape_at(laws, magnitude * np.exp(nudge))
            active = branches["conductance"] * levels[branches["active"]] * shape.real
            reactive = branches["susceptance"] * levels[branches["reactive"]] * shape.imag
            return np.asarray(sizes[branches["size"]] * (active + 1j * reactive))

        half_slope = (admittance(_NUDGE) - admittance(-_NUDGE)) / (4 * _NUDGE)
        direct = admittance(0.0) + half_slope - branches["included"]
        mirrored = half_slope * np.exp(2j * np.angle(volts))
        live = across[:, : self._count]
        return live.T @ (live * direct[:, None]), live.T @ (live * mirrored[:, None])
