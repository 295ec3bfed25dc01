"""When a configuration passes a limit in AC, by month and hour."""

import numpy as np

from hostcap.analyses import Violations
from hostcap.errors import Fault, InvalidInputError
from hostcap.risk import Risk
from hostcap.study import Floats
from hostcap_server.evaluation.network import Network
from hostcap_server.kernels.threads import Job
from hostcap_server.search.problem import Problem


def violations(job: Job, network: Network, capacity_mw: Floats) -> Violations:
    if network.times is None:
        raise InvalidInputError.of(Fault("study", "has no times, so it has no months or hours"))
    # At level 1 a limit's excess is above 0 just where some scenario passes it.
    problem = Problem("", network, Risk(nu=1, gamma=1))
    evaluation, scenarios = problem.exact.evaluate(job, capacity_mw), network.scenarios
    beyond = np.isin(scenarios.columns, evaluation.unsolved)
    for limits in evaluation.groups(np.flatnonzero(evaluation.excess > 0)):
        rows, _ = problem.exact.record(job, capacity_mw, limits)
        beyond |= (rows > problem.limits.bound[limits, None]).any(axis=0)

    times = network.times[network.scenario_of_column[scenarios.columns]]
    month, hour = (times.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
    cell = month % 12 * 24 + hour % 24
    passing, whole = (
        np.bincount(cell, w, 12 * 24) for w in (scenarios.weights * beyond, scenarios.weights)
    )
    shares = np.divide(passing, whole, out=np.full(12 * 24, np.nan), where=whole > 0)
    return Violations(
        by_month_and_hour=shares.reshape(12, 24), share=min(float(passing.sum()), 1.0)
    )
