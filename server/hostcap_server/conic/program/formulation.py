"""The cone programs of the relaxed and the conservative model, in cvxpy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from hostcap.conic import Solver
from hostcap.study import Floats
from hostcap_server.conic.program.data import (
    FAR,
    NEAR,
    OVER,
    THERMAL,
    UNDER,
    Prices,
    Program,
    Solution,
    tail_shares,
)
from hostcap_server.conic.settings import Formulation

Expression = Any
Constraint = Any

# A floor for each CVaR's threshold, in units of excess. At level 0 every low threshold is optimal,
# and without a floor the solver would run off towards −∞.
_LOWEST_THRESHOLD = -20.0
# Per unit of shortfall: what it costs to lift the voltage of a flow that would collapse.
_COLLAPSE_COST = 100.0
# These two scale the objective. The capacity is in units of `Grid.base_mva`.
_TYPICAL_CAPACITY = 30.0
_OBJECTIVE_PER_ENTRY = 5.0


@dataclass(frozen=True, slots=True)
class _Flow:
    series: Sequence[Expression]  # P and Q entering the impedance
    at_ends: Sequence[Sequence[Expression]]  # and at the near and the far end
    w: Expression
    sending_w: Expression


class _RotatedCone:
    """x · y ≥ p² + q², entry by entry."""

    def __init__(self, x: Expression, y: Expression, p: Expression, q: Expression) -> None:
        self._shape = x.shape
        legs = cp.vstack([cp.vec(leg, order="F") for leg in (2 * p, 2 * q, x - y)])
        self.constraint = cp.SOC(cp.vec(x + y, order="F"), legs, axis=0)

    def dual(self) -> tuple[Floats, Floats]:
        """The price of x, and the p / y and q / y of the tangent plane that is priced."""
        head, legs = self.constraint.dual_value
        p, q, difference = (leg.reshape(self._shape, order="F") for leg in legs.reshape(3, -1))
        price = np.maximum(head.reshape(self._shape, order="F") + difference, 0.0)
        return price, -np.stack([p, q]) / np.where(price > 0, price, np.inf)


class ConeProgram:
    """One program. Its variables are lines × groups, in the units of data.py."""

    def __init__(self, program: Program) -> None:
        self._program, self._grid = program, program.grid
        grid, domain = program.grid, program.domain
        self._shape = len(grid), len(program.weights)
        self._limited = [np.flatnonzero(np.isfinite(bound)) for bound in grid.bound]
        self._constraints: list[Constraint] = []
        self._voltage_limits: dict[int, Constraint] = {}
        # By end, the lines that are rated there.
        self._rated = {
            end: np.flatnonzero(rated) for end, rated in enumerate(grid.rated_ends) if rated.any()
        }
        self._flow_bounds: dict[tuple[int, int], tuple[Constraint, Constraint]] = {}
        self._ratings: dict[int, _RotatedCone] = {}

        self._shortfall, lift = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        self._loss = cp.Variable(self._shape)
        self._step: Expression = None
        capacity, value = domain.origin, 0.0
        if len(domain.gain):
            # The variables have the size of flows, however wide the domain is.
            self._step = cp.multiply(grid.base_mva / domain.lengths, cp.Variable(len(domain.gain)))
            capacity, value = (
                domain.origin + domain.directions @ self._step,
                domain.gain @ self._step,
            )
            self._constraints += [self._step >= 0, self._step <= 1]

        output = cp.multiply(program.sun, cp.reshape(capacity, (len(program.sun), 1), order="F"))
        net_demand = [
            demand - sites @ output
            for demand, sites in zip(program.demand, grid.site_output, strict=True)
        ]
        flow = self._branch_flow(net_demand, self._loss)
        # The relaxation: l w ≥ P² + Q², where physics has equality.
        scaled = [cp.multiply(np.sqrt(grid.z), part) for part in flow.series]
        self._cone = _RotatedCone(self._loss, flow.sending_w + lift, *scaled)
        self._constraints.append(self._cone.constraint)

        self._limit_voltage(UNDER, -flow.w)
        if program.formulation is Formulation.RELAXED:
            self._limit_voltage(OVER, flow.w)
            power = {
                end: [part[at] for part in flow.at_ends[end]] for end, at in self._rated.items()
            }
        else:
            lossless = self._branch_flow(net_demand, np.zeros(self._shape))
            self._limit_voltage(OVER, lossless.w)
            power = self._bound_flow(flow, lossless)
        self._limit_load(power, {NEAR: flow.sending_w + lift, FAR: flow.w + lift})

        cost = program.penalty * (self._shortfall + _COLLAPSE_COST * lift)
        if (ideal := grid.z[:, 0] == 0).any():
            # Nothing else holds down the loss of a branch without impedance.
            cost += cp.sum(self._loss[ideal] @ program.weights)
        # Duals near 1 for each line and group let Clarabel reach its full accuracy.
        weight = _OBJECTIVE_PER_ENTRY * max(self._loss.size, 100)
        typical_value = _TYPICAL_CAPACITY * grid.base_mva * domain.steepest_gain
        self._price_unit = typical_value / weight
        objective = cp.Maximize(weight * (value / typical_value - cost))
        self.posed = cp.Problem(objective, self._constraints)

    def _branch_flow(self, net_demand: Sequence[Expression], loss: Expression) -> _Flow:
        """Power balance at each bus, and the voltage drop along each line."""
        grid = self._grid
        p, q, w = (cp.Variable(self._shape) for _ in range(3))
        sending_w = grid.upstream @ w + grid.source_w
        for part, demand, shunt, share in zip(
            (p, q), net_demand, grid.shunt, grid.loss_share, strict=True
        ):
            passed_on = grid.upstream.T @ part
            self._constraints.append(
                part - cp.multiply(share, loss) == demand + cp.multiply(shunt, w) + passed_on
            )
        drop = 2 * (cp.multiply(grid.r, p) + cp.multiply(grid.x, q))
        self._constraints.append(sending_w - w == drop - cp.multiply(grid.z, loss))
        near, far = [], []
        for part, shunt, share in zip((p, q), grid.end_shunt, grid.loss_share, strict=True):
            near.append(part + cp.multiply(shunt, sending_w))
            far.append(part - cp.multiply(share, loss) - cp.multiply(shunt, w))
        return _Flow((p, q), (near, far), w, sending_w)

    def _bound_flow(self, flow: _Flow, lossless: _Flow) -> dict[int, list[Expression]]:
        """By end, the conservative bounds on |P| and |Q| of radial/quantities.py."""
        grid, sag = self._grid, lossless.w - flow.w
        bounds: dict[int, list[Expression]] = {end: [] for end in self._rated}
        for axis in range(2) if bounds else ():
            end_shunt, shunt = grid.end_shunt[axis].clip(0), grid.shunt[axis].clip(0)
            behind: Expression = 0.0
            if shunt.any():
                behind = cp.Variable(self._shape)
                self._constraints.append(
                    behind == cp.multiply(shunt, sag) + grid.upstream.T @ behind
                )
            spared = {
                NEAR: behind + cp.multiply(end_shunt, lossless.sending_w - flow.sending_w),
                FAR: behind + cp.multiply(grid.beyond_far_end[axis], sag),
            }
            for end, rated in self._rated.items():
                bound = cp.Variable((len(rated), self._shape[1]))
                forward = bound >= (spared[end] + flow.at_ends[end][axis])[rated]
                reverse = bound >= (spared[end] - lossless.at_ends[end][axis])[rated]
                self._constraints += [forward, reverse]
                self._flow_bounds[end, axis] = forward, reverse
                bounds[end].append(bound)
        return bounds

    def _ceiling(self, kind: int) -> Expression:
        """Upper bounds on the excess by scenario, with CVaR t + E[surplus] / (1 − level) ≤ 0."""
        program, lines = self._program, self._limited[kind]
        threshold = cp.Variable((len(lines), 1))
        surplus = cp.Variable((len(lines), self._shape[1]), nonneg=True)
        shares = tail_shares(program.weights, self._grid.tail[kind, lines])
        cvar = threshold + cp.sum(cp.multiply(shares, surplus), axis=1, keepdims=True)
        self._constraints += [
            cvar <= self._shortfall - program.margin,
            threshold >= _LOWEST_THRESHOLD,
        ]
        return threshold + surplus

    def _limit_voltage(self, kind: int, quantity: Expression) -> None:
        grid, lines = self._grid, self._limited[kind]
        if len(lines):
            bound, unit = grid.bound[kind, lines, None], grid.unit[kind, lines, None]
            excess = cp.multiply(1 / unit, quantity[lines] - bound)
            self._voltage_limits[kind] = excess <= self._ceiling(kind)
            self._constraints.append(self._voltage_limits[kind])

    def _limit_load(self, power: dict[int, list[Expression]], w: dict[int, Expression]) -> None:
        """At each rated end, P² + Q² ≤ divisor · allowed load. Both ends share the allowance."""
        if not self._rated:
            return
        grid, limited = self._grid, self._limited[THERMAL]
        bound, unit = grid.bound[THERMAL, limited, None], grid.unit[THERMAL, limited, None]
        allowed = 1 + cp.multiply(unit / bound, self._ceiling(THERMAL))
        for end, rated in self._rated.items():
            among, divisor = np.searchsorted(limited, rated), 1.0
            if (per_w := grid.per_rated_w[end, rated]).any():
                divisor = grid.constant_divisor[end, rated] + cp.multiply(per_w, w[end][rated])
            loading = [cp.multiply(1 / np.sqrt(bound[among]), part) for part in power[end]]
            self._ratings[end] = _RotatedCone(allowed[among], divisor, *loading)
            self._constraints.append(self._ratings[end].constraint)

    def solution(self, solver: Solver, accurate: bool) -> Solution:
        return Solution(
            solver=solver,
            accurate=accurate,
            step=np.empty(0) if self._step is None else self._step.value.clip(0, 1),
            shortfall=float(self._shortfall.value),
            loss=self._loss.value,
            prices=self._prices(),
        )

    def _prices(self) -> Prices:
        grid, ends = self._grid, len(self._grid.per_rated_w)
        quantity, by_end = np.zeros((3, *self._shape)), np.zeros((ends, *self._shape))
        forward, reverse = np.zeros((2, ends, 2, *self._shape))
        for kind, constraint in self._voltage_limits.items():
            lines = self._limited[kind]
            quantity[kind, lines] = constraint.dual_value / grid.unit[kind, lines, None]
        for end, rating in self._ratings.items():
            (price, loading), rated = rating.dual(), self._rated[end]
            bound = grid.bound[THERMAL, rated, None]
            by_end[end, rated] = price / bound
            forward[end][:, rated] = 2 * price * loading / np.sqrt(bound)
        quantity[THERMAL] = by_end.sum(axis=0)
        for (end, axis), (ahead, back) in self._flow_bounds.items():
            at = end, axis, self._rated[end]
            forward[at], reverse[at] = ahead.dual_value, back.dual_value
        cone, scaled_tangent = self._cone.dual()
        return Prices(
            quantity=self._price_unit * quantity,
            end=self._price_unit * by_end,
            forward=self._price_unit * forward,
            reverse=self._price_unit * reverse,
            cone=self._price_unit * cone,
            cone_tangent=scaled_tangent / np.sqrt(np.where(grid.z > 0, grid.z, np.inf)),
        )
