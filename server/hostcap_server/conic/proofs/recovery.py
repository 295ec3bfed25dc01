"""From the groups' solution to a relaxed flow in every scenario, by Douglas-Rachford splitting.

It alternates between the flows that obey the equations and those that keep each limit and cone.
The first is one matrix product for all scenarios; the second is a projection line by line. It
aims a margin inside the limits, so it arrives within them long before it converges. Nothing
rests on it: what it proposes is checked by flows.py.
"""

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular
from scipy.optimize import lsq_linear

from hostcap.study import Floats
from hostcap_server.conic.program.data import FAR, NEAR, OVER, THERMAL, UNDER, Solution
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.program.matrices import FIELDS, SENDING_W, Matrices, P, Q, W
from hostcap_server.conic.proofs.groups import Groups
from hostcap_server.conic.proofs.projections import CvarProjector, Singles, onto_cone

# A line's variables are the fields of its flow, and its loss.
_LOSS = FIELDS
_VARIABLES = FIELDS + 1
# Each set has its own copy of the variables that it restricts.
_CONE, _FLOW = slice(2, 6), slice(6, None)  # the last has P and Q for each end

_W_AT_ENDS = [SENDING_W, W]

_OVER_RELAXATION = 1.7
_LOWEST_W = 0.01
# As shares of the stiffness of a typical binding limit.
_SLACK_STIFFNESS, _CONE_STIFFNESS = 0.03, 0.3


class Recovery:
    """The splitting's state. `step` and `loss` are its latest proposal.

    It aims inside each limit by its `margin`, which is kinds × lines and in units of excess.
    """

    def __init__(
        self, matrices: Matrices, domain: Domain, groups: Groups, solution: Solution, margin: Floats
    ) -> None:
        self._matrices, self._domain = matrices, domain
        self._bound = matrices.grid.bound - margin * matrices.grid.unit
        self._projector = CvarProjector(matrices.weights)
        self._sun = matrices.profiles[matrices.sun_profiles]
        self.step = solution.step
        copying = _copying(matrices)
        stiffness = self._stiffness = _stiffness(matrices, solution)
        self._copying = copying.astype(np.float32)
        self._gathering = (copying.transpose(0, 2, 1) * stiffness[:, None]).astype(np.float32)
        self._prepare_fit(copying.transpose(0, 2, 1) * stiffness[:, None] @ copying)

        # Every scenario starts from its group's flow and, if there is an objective, its duals.
        lossless = matrices.lossless(domain.at(self.step), groups.profiles)
        variables = np.stack(
            [*(lossless + matrices.by_loss @ solution.loss), solution.loss], axis=1
        )
        start = copying @ variables
        if domain.gain.any():
            duals = _duals(matrices, solution) / groups.weights
            start += duals / np.where(stiffness > 0, stiffness, np.inf)[..., None]
        self._state: Singles = start.astype(np.float32).take(groups.of_scenario, axis=2)
        self._variables = variables.astype(np.float32).take(groups.of_scenario, axis=2)
        self._pull = np.empty_like(self._variables)
        # For each line whose rating is a current, and by scenario: the most that it may carry.
        self._ceilings: dict[int, Singles] = {}
        for line in np.flatnonzero(matrices.grid.per_rated_w[NEAR]).tolist():
            load = (copying[line, _FLOW] @ variables[line]).reshape(2, 2, -1) ** 2
            load = load.sum(axis=1) / matrices.grid.per_rated_w[:, line]
            load /= variables[line, _W_AT_ENDS].clip(_LOWEST_W)
            self._ceilings[line] = np.sqrt(load.max(axis=0), dtype=np.float32)[groups.of_scenario]

    @property
    def loss(self) -> Floats:
        return self._variables[:, _LOSS].astype(np.float64)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            for line, state in enumerate(self._state):
                nearest = self._project(line)
                np.matmul(self._gathering[line], 2 * nearest - state, out=self._pull[line])
                if line in self._ceilings:
                    self._pull[line, _W_AT_ENDS] += self._pull_on_w(line, nearest)
                state -= _OVER_RELAXATION * nearest
            self._fit()
            for line, state in enumerate(self._state):
                state += _OVER_RELAXATION * self._copying[line] @ self._variables[line]

    def prices(self) -> Singles:
        """Copies × scenarios: the duals so far, in the norm of the splitting."""
        prices: Singles = np.empty_like(self._state)
        for line, state in enumerate(self._state):
            prices[line] = (state - self._project(line)) * np.sqrt(self._stiffness[line, :, None])
        return prices.reshape(-1, prices.shape[2])

    def _project(self, line: int) -> Singles:
        """The nearest copies that keep one line's limits and lie in its cone."""
        state, projector = self._state[line], self._projector
        bound, tail = self._bound[:, line].tolist(), self._matrices.grid.tail[:, line].tolist()
        nearest: Singles = np.empty_like(state)
        for kind in (OVER, UNDER):
            nearest[kind] = projector.voltage(state[kind], bound[kind], tail[kind])
        limit, ends = (bound[THERMAL], tail[THERMAL]), _by_end(state)
        if line in self._ceilings:
            # A current also depends on w, which is taken as it last was.
            per_w = self._matrices.grid.per_rated_w[:, line].astype(np.float32)
            sizes = np.sqrt((ends * ends).sum(axis=1) / (per_w * self._w_at_ends(line)))
            ceiling = self._ceilings[line] = projector.ceiling(sizes, self._ceilings[line], *limit)
            kept = np.minimum(ceiling / np.maximum(sizes, 1e-20), 1)
            _by_end(nearest)[:] = ends * kept[:, None]
        else:
            _by_end(nearest)[NEAR] = projector.flow(ends[NEAR], *limit)
            _by_end(nearest)[FAR:] = ends[FAR:]
        nearest[_CONE] = onto_cone(state[_CONE])
        return nearest

    def _w_at_ends(self, line: int) -> Singles:
        return self._variables[line, _W_AT_ENDS].clip(_LOWEST_W)

    def _pull_on_w(self, line: int, nearest: Singles) -> Singles:
        """By end: a current at its limit is eased by a higher w as it is by a lower flow."""
        power = _by_end(nearest)
        pressure = ((_by_end(self._state[line]) - power) * power).sum(axis=1)
        stiffness = float(self._stiffness[line, _FLOW.start])
        return np.asarray(stiffness * pressure / (2 * self._w_at_ends(line)))

    def _prepare_fit(self, metric: Floats) -> None:
        """Eliminate the losses from the least-squares fit, leaving a small fit of the steps."""
        matrices, domain, count = self._matrices, self._domain, len(metric)

        def by_line(response: Floats, loss: Floats) -> Floats:
            return np.stack([*response, loss], axis=1).reshape(count * _VARIABLES, -1)

        def weighed(response: Floats) -> Floats:
            return (metric @ response.reshape(count, _VARIABLES, -1)).reshape(response.shape)

        by_loss = by_line(matrices.by_loss, np.eye(count))
        inverse = solve(by_loss.T @ weighed(by_loss), by_loss.T, assume_a="sym")
        by_site, by_profile = (
            response - by_loss @ (inverse @ weighed(response))
            for given in (matrices.by_site, matrices.by_profile)
            for response in [by_line(given, 0 * given[0])]
        )
        self._analysis = np.concatenate([inverse, by_site.T]).astype(np.float32)
        self._synthesis = np.hstack([by_loss, by_site, by_profile]).astype(np.float32)
        self._causes = np.empty((self._synthesis.shape[1], len(matrices.weights)), np.float32)
        self._causes[len(self._analysis) :] = matrices.profiles

        self._weighted_sun = self._sun * matrices.weights
        curvature = by_site.T @ weighed(by_site) * (self._weighted_sun @ self._sun.T)
        fixed = by_site.T @ weighed(by_profile) * (self._weighted_sun @ matrices.profiles.T)
        self._fixed_pull = fixed.sum(axis=1) + curvature @ domain.origin
        curvature = domain.directions.T @ curvature @ domain.directions
        # A site that changes no flow, such as one without sun, would make the fit singular.
        self._inertia = 1e-6 * curvature.diagonal() + 1e-12
        self._root = cholesky(curvature + np.diag(self._inertia))

    def _fit(self) -> None:
        """Fit the steps and losses: least distance to `_pull`, less the objective."""
        domain, count, scenarios = self._domain, len(self._pull), self._pull.shape[2]
        fitted = self._causes[: len(self._analysis)]
        np.matmul(self._analysis, self._pull.reshape(-1, scenarios), out=fitted)
        if len(self.step):
            pull = (fitted[count:] * self._weighted_sun).sum(axis=1) - self._fixed_pull
            pull = pull @ domain.directions + domain.gain + self._inertia * self.step
            target = solve_triangular(self._root, pull, trans="T")
            self.step = lsq_linear(self._root, target, (0, 1), method="bvls").x.clip(0, 1)
        fitted[count:] = domain.at(self.step)[:, None] * self._sun
        np.matmul(self._synthesis, self._causes, out=self._variables.reshape(-1, scenarios))


def _by_end(copies: Singles) -> Singles:
    """A view of one line's copies of P and Q, as ends × 2 × scenarios."""
    return copies[_FLOW].reshape(-1, 2, copies.shape[1])


def _copying(matrices: Matrices) -> Floats:
    """Lines × copies × variables: w, −w, the cone's four rows, and P and Q at each end."""
    grid = matrices.grid
    copying = np.zeros((len(grid), _FLOW.start + 2 * len(grid.per_rated_w), _VARIABLES))
    copying[:, OVER, W], copying[:, UNDER, W] = 1, -1
    for variable, unit in enumerate(np.eye(_VARIABLES)[..., None, None] * np.ones_like(grid.z)):
        ends = matrices.at_ends(unit[:FIELDS], unit[_LOSS])
        copying[:, _FLOW, variable] = ends.reshape(-1, len(grid)).T
    cone, root = copying[:, _CONE], np.sqrt(2 * grid.z[:, 0])
    cone[:, 0, _LOSS] = cone[:, 1, SENDING_W] = 1
    for row, field, shunt in zip((2, 3), (P, Q), grid.end_shunt, strict=True):
        cone[:, row, field], cone[:, row, SENDING_W] = root, -root * shunt[:, 0]
    return copying


def _stiffness(matrices: Matrices, solution: Solution) -> Floats:
    """Lines × copies: each one's weight in the least-squares fit. It grows with the price."""
    grid, limited = matrices.grid, np.isfinite(matrices.grid.bound)
    price = solution.prices.quantity.sum(axis=2) * grid.unit
    total = price.sum() or 1.0
    usual = total / max(1.0, total**2 / ((price**2).sum() or 1.0))
    price = (price + _SLACK_STIFFNESS * usual) * limited
    price /= grid.tail.clip(0.02, 1)
    voltage = price[:THERMAL] / grid.unit[:THERMAL] ** 2
    thermal = price[THERMAL] / grid.bound[THERMAL] * grid.rated_ends
    cone = np.full(len(grid), _CONE_STIFFNESS * usual)
    return np.stack([*voltage, *[cone] * 4, *thermal.repeat(2, axis=0)], axis=1)


def _duals(matrices: Matrices, solution: Solution) -> Floats:
    """Lines × copies × groups: the price of each copy."""
    prices, z = solution.prices, matrices.grid.z
    tangent = prices.cone_tangent
    cone = [-np.ones_like(prices.cone), -z * (tangent**2).sum(axis=0), *np.sqrt(2 * z) * tangent]
    power = prices.forward.reshape(-1, *prices.cone.shape)
    return np.stack([*prices.quantity[:THERMAL], *prices.cone * cone, *power], axis=1)
