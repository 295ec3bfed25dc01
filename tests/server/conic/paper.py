"""The paper's program apart from the product: branch by branch, in the study's own units."""

import contextlib
import itertools

import cvxpy as cp
import numpy as np

from tests.support.oracle import fed_from_its_from_bus, weights_of


def paper_optimum(study, risk, objective=None, fixed_mw=None):
    """The highest `objective @ capacity`, or −∞ where nothing is acceptable."""
    feeder, scenarios, count = study.feeder, study.scenarios, len(study.scenarios)
    base, weights = feeder.base_mva, weights_of(study) / weights_of(study).sum()
    capacity = cp.Variable(len(study.sites))
    rules = [
        capacity >= [site.min_mw for site in study.sites],
        capacity <= [site.max_mw for site in study.sites],
    ]
    if fixed_mw is not None:
        rules.append(capacity == fixed_mw)

    def cvar(values, level):
        if level == 1:
            return cp.max(values)
        if level == 0:
            return weights @ values
        threshold = cp.Variable()
        return threshold + weights @ cp.pos(values - threshold) / (1 - level)

    # Powers are in MW and Mvar, and impedances on 1 MVA.
    w = {bus.name: cp.Variable(count) for bus in feeder.buses}
    p_out = {bus.name: bus.shunt_mw * w[bus.name] for bus in feeder.buses}
    q_out = {bus.name: -bus.shunt_mvar * w[bus.name] for bus in feeder.buses}
    for elements, profiles, sign in (
        (feeder.loads, scenarios.load, 1),
        (feeder.generators, scenarios.solar, -1),
    ):
        for element in elements:
            profile = sign * profiles.get(element.profile, np.ones(count))
            p_out[element.bus] += element.active_mw * profile
            q_out[element.bus] += element.reactive_mvar * profile
    for site, size in zip(study.sites, capacity, strict=True):
        output = size * scenarios.solar[site.profile]
        p_out[site.bus] -= output
        q_out[site.bus] -= (
            output * np.sign(site.power_factor) * np.tan(np.arccos(abs(site.power_factor)))
        )

    forward = fed_from_its_from_bus(feeder)
    for branch in (branch for branch in feeder.branches if not branch.open):
        p, q, current = (cp.Variable(count) for _ in range(3))
        r, x = branch.resistance_pu / base, branch.reactance_pu / base
        g, b = branch.conductance_pu * base / 2, branch.charging_pu * base / 2
        w_from, w_to = w[branch.from_bus] / branch.tap_ratio**2, w[branch.to_bus]
        rules += [
            w_from - w_to == 2 * (r * p + x * q) - (r * r + x * x) * current,
            cp.SOC(current + w_from, cp.vstack([2 * p, 2 * q, current - w_from])),
        ]
        at_from = p + g * w_from, q - b * w_from
        at_to = r * current - p + g * w_to, x * current - q - b * w_to
        for bus, (active, reactive) in ((branch.from_bus, at_from), (branch.to_bus, at_to)):
            p_out[bus] += active
            q_out[bus] += reactive
        if branch.rating_mva:
            active, reactive = at_from if forward[branch.name] else at_to
            level = risk.gamma_by_branch.get(branch.name, risk.gamma)
            load = active**2 + reactive**2
            if branch.rated_from_pu:
                load = cp.Variable(count)
                for bus, power, rated_pu in (
                    (branch.from_bus, at_from, branch.rated_from_pu),
                    (branch.to_bus, at_to, branch.rated_to_pu),
                ):
                    legs = [*(2 * rated_pu * part for part in power), load - w[bus]]
                    rules.append(cp.SOC(load + w[bus], cp.vstack(legs)))
            rules.append(cvar(load, level) <= branch.rating_mva**2)

    held = {source.bus: source.voltage_pu**2 for source in feeder.sources}
    for bus in feeder.buses:
        if bus.name in held:
            rules.append(w[bus.name] == held[bus.name])
            continue
        level = risk.nu_by_bus.get(bus.name, risk.nu)
        rules += [
            p_out[bus.name] == 0,
            q_out[bus.name] == 0,
            cvar(-w[bus.name], level) <= -(bus.min_voltage_pu**2),
        ]
        if np.isfinite(bus.max_voltage_pu):
            rules.append(cvar(w[bus.name], level) <= bus.max_voltage_pu**2)

    objective = [site.weight for site in study.sites] if objective is None else objective
    # This form is badly scaled, and only an answer at full accuracy is a reference.
    for feasibility, scale in itertools.product((1e-10, 1e-9, 1e-8), (1e3, 1e2, 1e4, 10)):
        program = cp.Problem(cp.Maximize(scale * np.array(objective) @ capacity), rules)
        with contextlib.suppress(cp.SolverError):
            program.solve(cp.CLARABEL, tol_feas=feasibility)
        if program.status in (cp.OPTIMAL, cp.INFEASIBLE):
            return program.value / scale
    raise AssertionError("the reference program was not solved")
