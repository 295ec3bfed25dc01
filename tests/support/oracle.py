"""The limits of a study worked out apart from the engine: power-grid-model, and CVaR by sorting."""

import numpy as np

from benchmarks.peer import PeerYear
from hostcap import Limit, LimitKind


def sorted_cvar(values, weights, level):
    order = np.argsort(-values)
    if level == 1:
        return values[weights > 0].max()
    covered = np.minimum(np.cumsum(weights[order] / weights.sum()), 1 - level)
    return np.diff(covered, prepend=0) @ values[order] / (1 - level)


def fed_from_its_from_bus(feeder):
    """By closed branch, whether its from_bus is the end nearer the source."""
    reached, forward = {source.bus for source in feeder.sources}, {}
    waiting = [branch for branch in feeder.branches if not branch.open]
    while waiting:
        branch = waiting.pop(0)
        if reached & {branch.from_bus, branch.to_bus}:
            forward[branch.name] = branch.from_bus in reached
            reached |= {branch.from_bus, branch.to_bus}
        else:
            waiting.append(branch)
    return forward


def ac_series(study, capacity_mw):
    """By limit: its voltage or MVA in every scenario, and its bound."""
    feeder, flow = study.feeder, PeerYear(study, np.asarray(capacity_mw)).solve()
    sources, forward = {source.bus for source in feeder.sources}, fed_from_its_from_bus(feeder)
    series = {}
    for bus, voltage in zip(feeder.buses, flow["u_pu"].T, strict=True):
        if bus.name not in sources:
            series[Limit(LimitKind.OVERVOLTAGE, bus.name)] = voltage, bus.max_voltage_pu
            series[Limit(LimitKind.UNDERVOLTAGE, bus.name)] = voltage, bus.min_voltage_pu
    for at, branch in enumerate(feeder.branches):
        if branch.rating_mva and not branch.open:
            end = "from" if forward[branch.name] else "to"
            mva = np.hypot(flow[f"p_{end}"][:, at], flow[f"q_{end}"][:, at]) / 1e6
            series[Limit(LimitKind.THERMAL, branch.name)] = mva, branch.rating_mva
    return series


def weights_of(study):
    weights = study.scenarios.weights
    return np.ones(len(study.scenarios)) if weights is None else weights


def sign_of(limit):
    return -1 if limit.kind is LimitKind.UNDERVOLTAGE else 1


def ac_cvars(study, risk, capacity_mw):
    """By limit: its CVaR in p.u. or MVA, and its bound."""
    cvars = {}
    for limit, (values, bound) in ac_series(study, capacity_mw).items():
        if limit.kind is LimitKind.THERMAL:
            level = risk.gamma_by_branch.get(limit.element, risk.gamma)
        else:
            level = risk.nu_by_bus.get(limit.element, risk.nu)
        squared = sorted_cvar(sign_of(limit) * values**2, weights_of(study), level)
        cvars[limit] = np.sqrt(abs(squared)), bound
    return cvars


def ac_margins(study, risk, capacity_mw):
    """How far inside each limit the configuration is, in p.u. or MVA."""
    cvars = ac_cvars(study, risk, capacity_mw)
    return np.array([sign_of(limit) * (bound - cvar) for limit, (cvar, bound) in cvars.items()])
