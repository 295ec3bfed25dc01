"""Which model answers when the caller names none."""

from dataclasses import dataclass, replace

import numpy as np

from hostcap.risk import Model
from hostcap_server.evaluation.evaluator import Evaluation
from hostcap_server.kernels.threads import Job
from hostcap_server.search.conservative import ConservativeSearch
from hostcap_server.search.exact import ExactSearch
from hostcap_server.search.problem import Goal, Problem

_APPLIES = "The model is conservative, since none was named and it applies to this feeder."
ONLY_EXACT_FINDS = (
    "The model is exact, since the conservative one accepts no configuration here, though the AC "
    "power flow does."
)


@dataclass(frozen=True, slots=True)
class Choice:
    """A model, and for one that was not named, a sentence on why it was chosen."""

    model: Model
    notes: tuple[str, ...] = ()
    # Its evaluation with no new solar, if the choice has just made one: a search can start there.
    no_solar: Evaluation | None = None


def choose_model(job: Job, problem: Problem, named: Model | None) -> Choice:
    """The named model, else `conservative` unless it cannot answer or would mislead.

    The choice depends on the study and the risk setting alone, so that all questions agree.
    """
    if named is not None:
        return Choice(named)
    no_solar = None
    if problem.usual_model is None:
        if faults := problem.network.obstacles(Model.CONSERVATIVE):
            reason = f"The model is exact, since the conservative one does not apply ({faults[0]})."
            problem.usual_model = Model.EXACT, reason
        else:
            no_solar = problem.conservative.evaluate(job, np.zeros(len(problem.network.sites)))
            problem.usual_model = _compare(job, problem, no_solar)
    model, reason = problem.usual_model
    return Choice(model, (reason,), no_solar if model is Model.CONSERVATIVE else None)


def _compare(job: Job, problem: Problem, no_solar: Evaluation) -> tuple[Model, str]:
    if no_solar.acceptable:
        return Model.CONSERVATIVE, _APPLIES
    if no_solar.in_ac(problem.exact).acceptable:
        limit = problem.limits.describe(no_solar.above(0.0, most=1)[0])
        return Model.EXACT, (
            "The model is exact, since with no new solar the conservative one already fails a "
            f"limit that holds in the AC power flow ({limit})."
        )
    goal = replace(Goal.of(problem.network), lower_mw=no_solar.capacity_mw)
    if ConservativeSearch(job, problem, goal).first_point().best is None and (
        ExactSearch(job, problem, goal).first_point().best is not None
    ):
        return Model.EXACT, ONLY_EXACT_FINDS
    return Model.CONSERVATIVE, _APPLIES
