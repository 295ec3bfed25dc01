"""The proof of rejection: a cut built from a solver's duals, but valid whatever they are.

Each inequality of the program is replaced by a linear one that it implies, and these are summed
with the duals as weights. The equations then leave a sum that is linear in the capacities and the
losses. Once no loss has a negative slope in it, the losses can be dropped, as none is negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.conic.program.data import (
    FAR,
    OVER,
    THERMAL,
    UNDER,
    Grid,
    Prices,
    tail_shares,
)
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.program.matrices import FIELDS, SENDING_W, TERMINAL, W_AT_END, Matrices, W
from hostcap_server.conic.proofs.groups import Groups
from hostcap_server.conic.settings import Formulation

# The cut is loosened by this share of its terms, which is far more than rounding can move it.
_ROUNDING = 1e-12
_REPAIRS = 30
_TINY = 1e-200


@dataclass(frozen=True, slots=True)
class Halfspace:
    """Every acceptable configuration has `normal @ capacity_mw ≤ offset`.

    `blame` is kinds × lines: how far the offset moves per unit of each limit's excess.
    """

    normal: Floats
    offset: float
    blame: Floats

    def best_value(self, domain: Domain) -> float:
        """The highest value that it leaves in the domain; −∞ if it leaves nothing."""
        slopes, room = self.normal @ domain.directions, self.offset - self.normal @ domain.origin
        if slopes.clip(max=0).sum() > room:
            return -np.inf
        # A fractional knapsack, solved by its dual: the best multiplier is one of these ratios.
        prices = np.append((domain.gain[slopes != 0] / slopes[slopes != 0]).clip(0), 0.0)
        profits = (domain.gain - prices[:, None] * slopes).clip(0).sum(axis=1)
        return domain.offset + float((prices * room + profits).min())


def checked_cut(
    matrices: Matrices, groups: Groups, prices: Prices, at_mw: Floats
) -> Halfspace | None:
    """The cut that the prices prove, deepest at `at_mw`; None where they cannot be repaired."""
    grid, conservative = matrices.grid, matrices.formulation is Formulation.CONSERVATIVE
    limited = np.isfinite(grid.bound)
    quantity, limit_price = _as_tail_means(matrices, groups, prices.quantity * limited[..., None])

    # The sum's slopes in the flow, in the lossless flow and in the losses.
    on_flow, on_lossless = np.zeros((2, FIELDS, *prices.cone.shape))
    on_loss = np.zeros_like(prices.cone)
    on_flow[W] = -quantity[UNDER]
    (on_lossless if conservative else on_flow)[W] += quantity[OVER]

    # A load is at least any mean of its ends' |S|² / d, where d is constant or in proportion to w.
    # And for any price π, θ |S|² / d ≥ π · S − d |π|² / 4θ.
    split = prices.end.clip(0) * grid.rated_ends[..., None]
    theta = quantity[THERMAL] * split / np.maximum(split.sum(axis=0), _TINY)
    priced = (theta > _TINY)[:, None]
    forward, reverse = prices.forward * priced, prices.reverse.clip(0) * priced * conservative
    if conservative:
        forward = forward.clip(0)
        on_loss += (matrices.spared_by_loss.swapaxes(2, 3) @ (forward + reverse)).sum(axis=(0, 1))
    on_divisor = ((forward + reverse) ** 2).sum(axis=1) / np.maximum(4 * theta, _TINY)
    for end, slope in enumerate(on_divisor * grid.per_rated_w):
        on_flow[W_AT_END[end]] -= slope
    on_loss += _add_end_prices(grid, on_flow, forward)
    _add_end_prices(grid, on_lossless, -reverse)
    allowances = np.append(
        limit_price[limited] * grid.bound[limited], on_divisor * grid.constant_divisor
    )

    without_solar, sun = (
        matrices.by_profile @ groups.profiles,
        groups.profiles[matrices.sun_profiles],
    )
    cuts = []
    for repaired in _with_cones(matrices, on_flow, on_loss, prices):
        total = repaired + on_lossless
        constants = np.append(allowances, -total * without_solar)
        terms = np.tensordot(matrices.by_site, total, axes=([0, 1], [0, 1])) * sun
        normal = terms.sum(axis=1) - _ROUNDING * np.abs(terms).sum(axis=1)
        offset = constants.sum() + _ROUNDING * np.abs(constants).sum()
        if np.isfinite(offset + normal.sum()):
            cuts.append(Halfspace(normal, float(offset), limit_price * grid.unit))
    return max(cuts, key=lambda cut: float(cut.normal @ at_mw) - cut.offset, default=None)


def _add_end_prices(grid: Grid, on_flow: Floats, prices: Floats) -> Floats | float:
    """Add prices of P and Q at the ends to the slopes in a flow. Returns those in its losses."""
    on_flow[TERMINAL] += prices.sum(axis=0)
    if len(prices) == 1:
        return 0.0
    # What reaches the far end is what entered, less the shunts at both ends and the loss.
    on_flow[[W, SENDING_W]] -= (grid.end_shunt * prices[FAR]).sum(axis=0)
    return -np.asarray((grid.loss_share * prices[FAR]).sum(axis=0))


def _as_tail_means(matrices: Matrices, groups: Groups, prices: Floats) -> tuple[Floats, Floats]:
    """Spread each limit's price over the groups, so that none has more than its share of a tail.

    A mean with such weights is at most the CVaR. Returns also each limit's total price.
    """
    prices = prices.clip(0)
    total = prices.sum(axis=2, keepdims=True)
    most = total * tail_shares(groups.weights, matrices.grid.tail.ravel()).reshape(prices.shape)
    kept = np.minimum(prices, most)
    room = (most - kept).sum(axis=2, keepdims=True)
    missing = (total - kept.sum(axis=2, keepdims=True)).clip(0, room)
    return kept + (most - kept) * missing / np.where(room > 0, room, 1.0), total[..., 0]


def _with_cones(
    matrices: Matrices, on_flow: Floats, on_loss: Floats, prices: Prices
) -> Iterator[Floats]:
    """Add the cones' tangent planes, in up to two ways that leave no loss a negative slope."""
    grid, by_loss = matrices.grid, matrices.by_loss
    # For any a: loss ≥ z (2 a · S − |a|² w), with S the flow into the impedance.
    plane = np.zeros_like(on_flow)
    plane[TERMINAL] = 2 * grid.z * prices.cone_tangent
    plane[SENDING_W] = -grid.z * (prices.cone_tangent**2).sum(axis=0)
    plane[SENDING_W] -= (grid.end_shunt * plane[TERMINAL]).sum(axis=0)
    # A negative slope is mended by lowering the cone's price. Once that is 0, a multiple of w ≥ 0
    # is added instead, at the bus whose voltage that loss lowers most.
    lender, lent = by_loss[W].argmin(axis=0), -by_loss[W].min(axis=0)[:, None]

    # Near a collapse, lowering one cone's price turns other slopes negative, so also try w alone.
    for share_from_cone in (1.0, 0.0):
        cone, on_rest = prices.cone.clip(0) * (grid.z > 0), on_flow.copy()
        for _ in range(_REPAIRS):
            total: Floats = on_rest + cone * plane
            slope = np.tensordot(by_loss, total, axes=([0, 1], [0, 1])) + on_loss - cone
            rounding = 1e-14 * np.abs(total).sum(axis=(0, 1)) * (grid.z > 0)
            if (slope >= rounding).all():
                yield total
                break
            wanted = np.where(slope < rounding, 1.5 * (2 * rounding - slope), 0.0)
            taken = np.minimum(cone, share_from_cone * wanted)
            cone = cone - taken
            np.subtract.at(on_rest[W], lender, (wanted - taken) / np.where(lent > 0, lent, np.inf))
