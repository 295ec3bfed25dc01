"""The proof of acceptance: a flow for every scenario, checked in plain arithmetic."""

from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.conic.program.matrices import SENDING_W, Matrices, W
from hostcap_server.conic.settings import Formulation
from hostcap_server.evaluation.cvar import cvar_of_rows
from hostcap_server.kernels.threads import Job, Workers

# Every inequality must hold by this much, which is far more than rounding can explain.
_CLEARANCE = 1e-11
# Losses are set this share above what the flow needs, so that the iteration ends inside the cone.
FINE_PADDING = 1e-9
# Added to every loss, since a share of a flow near 0 would not cover its rounding.
_LEAST_LOSS = 1e-15
_MAX_PASSES = 200
_BLOCK_VALUES = 2**15


@dataclass(frozen=True, slots=True)
class Trial:
    """A configuration with a flow. `var`, `cvar` and `excess` are kinds × lines.

    A scenario in which no flow was found counts as lossless, and nothing is then acceptable.
    """

    capacity_mw: Floats
    loss: Floats
    values: Floats  # kinds × lines × scenarios
    var: Floats
    cvar: Floats
    excess: Floats
    unsolved: Floats  # by scenario, 1 or 0
    acceptable: bool


def try_flow(
    matrices: Matrices,
    capacity_mw: Floats,
    least_loss: Floats | None = None,
    padding: float = FINE_PADDING,
) -> Trial:
    """Raise the losses until every cone holds, then apply the limits. From 0 it is the AC flow."""
    grid, count = matrices.grid, len(matrices.weights)
    conservative = matrices.formulation is Formulation.CONSERVATIVE
    if least_loss is None or conservative:  # extra losses never help that model
        least_loss = np.broadcast_to(0.0, (len(grid), count))
    loss, values = np.empty((len(grid), count)), np.empty((3, len(grid), count))
    unsolved = np.empty(count)
    width = max(64, _BLOCK_VALUES // (len(grid) or 1))
    for start in range(0, count, width):
        block = slice(start, start + width)
        lossless = matrices.lossless(capacity_mw, matrices.profiles[:, block])
        loss[:, block], flow, unsolved[block] = _enter_cone(
            matrices, lossless, least_loss[:, block], padding
        )
        values[..., block] = matrices.quantities(lossless, flow, loss[:, block])

    var, cvar = risk_of(matrices, values, matrices.weights)
    excess = (cvar - grid.bound) / grid.unit
    acceptable = not unsolved.any() and bool((excess <= -_CLEARANCE).all())
    if acceptable and conservative:
        acceptable = matrices.conservative_engine.evaluate(Job(Workers(1)), capacity_mw).acceptable
    return Trial(capacity_mw, loss, values, var, cvar, excess, unsolved, acceptable)


def risk_of(matrices: Matrices, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Kinds × lines: the VaR and the CVaR."""
    tail = matrices.grid.tail
    var, cvar = cvar_of_rows(values.reshape(tail.size, len(weights)), weights, tail.ravel())
    return var.reshape(tail.shape), cvar.reshape(tail.shape)


def _enter_cone(
    matrices: Matrices, lossless: Floats, least_loss: Floats, padding: float
) -> tuple[Floats, Floats, Floats]:
    """Losses, their flow, and 1 for each scenario whose flow is still outside the cone."""
    z, loss = matrices.grid.z, np.maximum(least_loss, 0.0)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_PASSES):
            flow = lossless + matrices.by_loss @ loss
            p, q = matrices.series(flow)
            needed = z * (p * p + q * q) / flow[SENDING_W]
            powered = (flow[W] > 0).all(axis=0)
            inside = powered & (loss >= needed * (1 + _CLEARANCE) + _LEAST_LOSS / 10).all(axis=0)
            target = np.maximum(least_loss, needed * (1 + padding) + _LEAST_LOSS)
            # An overshoot is inside the cone too, but wastes the room that the limits leave.
            settled = inside & (loss <= target * (1 + padding) + _LEAST_LOSS).all(axis=0)
            if (settled | ~powered).all():
                break
            loss, checked = target, loss
        else:
            loss = checked
    if not inside.all():
        loss, flow = np.where(inside, loss, 0.0), np.where(inside, flow, lossless)
    return loss, flow, (~inside).astype(np.float64)


def share_towards(inside: Trial, outside: Trial) -> float:
    """How far from an acceptable trial towards another convexity promises acceptance."""
    over = outside.excess > -2 * _CLEARANCE
    room = -inside.excess[over]
    # Stop a little short, since the mixture's losses are set anew, which moves its flow.
    needed = 1.01 * outside.excess[over].clip(0) + 2 * FINE_PADDING
    return float((room / (room + needed)).min(initial=1.0))
