"""What a worker does. Each task yields its answer as it stands, so that it can be cut short."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hostcap.conic import SolverInfo
from hostcap.errors import HostcapError
from hostcap.results import Cut, Status
from hostcap.risk import Verdict
from hostcap.study import Floats
from hostcap_server.conic.answers import ConicCertificate, ConicOptimum
from hostcap_server.conic.program import licences
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.program.matrices import Matrices
from hostcap_server.conic.proofs.flows import try_flow
from hostcap_server.conic.proofs.search import Search, Tolerance
from hostcap_server.conic.settings import Formulation, Method, Settings
from hostcap_server.evaluation.limits import Limits
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.search.problem import Goal

Answer = TypeVar("Answer", ConicOptimum, ConicCertificate)

# Lines × scenarios up to which Optimize takes the single program: it is quick, and leaves no gap.
_SMALL = 3000
# How near the boundary a vertex and a cut are sought, and for how many rounds.
_LEARNING_GAP, _LEARNING_ROUNDS = 3e-3, 2


def listing() -> Iterator[SolverInfo]:
    yield from licences.listing()


def optimize(
    network: RadialNetwork, limits: Limits, settings: Settings, allowed_bytes: int, goal: Goal
) -> Iterator[ConicOptimum]:
    licences.begin_question(settings.solver)
    matrices = Matrices(network, limits, settings.formulation)
    if len(matrices.grid) * len(matrices.weights) <= _SMALL:
        settings = replace(settings, method=Method.SINGLE)
    box = Domain.box(goal.lower_mw, goal.upper_mw, goal.weights)

    opening = Search(matrices, settings, allowed_bytes, box.without_gain())
    for _ in opening.run():
        yield _with_solver(ConicOptimum(), opening)
    if opening.best is None:
        answer = ConicOptimum(status=Status.INFEASIBLE, at_fault=opening.at_fault)
        yield _with_solver(answer if opening.empty else ConicOptimum(), opening)
        return

    # Slightly tighter than the goal's gap, so that rounding cannot leave the goal unmet.
    tolerance = Tolerance(goal.relative_gap * (1 - 1e-9), 0.5e-9 * float(goal.weights.max()))
    search = Search(matrices, settings, allowed_bytes, box, tolerance, opening.best)

    def standing() -> ConicOptimum:
        assert search.best is not None
        trial = search.best.trial
        objective = goal.value(trial.capacity_mw)
        bound = max(search.bound, objective)
        answer = ConicOptimum(
            status=Status.OPTIMAL if goal.reached(objective, bound) else Status.FEASIBLE,
            capacity_mw=trial.capacity_mw,
            objective=objective,
            bound=bound,
            model_cvar=matrices.by_limit(trial.cvar),
        )
        return _with_solver(_with_solver(answer, opening), search)

    yield standing()
    for _ in search.run():
        yield standing()
    yield standing()


def certify(
    network: RadialNetwork,
    limits: Limits,
    settings: Settings,
    allowed_bytes: int,
    capacity_mw: Floats,
) -> Iterator[ConicCertificate]:
    licences.begin_question(settings.solver)
    matrices = Matrices(network, limits, settings.formulation)
    search = Search(matrices, settings, allowed_bytes, Domain.box(capacity_mw, capacity_mw))
    for _ in search.run():
        pass
    answer = _with_solver(_verdict(search), search)
    yield answer
    if settings.learn and search.done:
        # The verdict stands even if the search for a vertex and a cut fails.
        with contextlib.suppress(HostcapError):
            yield from _learn(matrices, settings, allowed_bytes, capacity_mw, answer)


def _verdict(search: Search) -> ConicCertificate:
    matrices, capacity_mw = search.matrices, search.domain.origin
    no_vertices = np.empty((0, len(capacity_mw)))
    if search.best is not None:
        return ConicCertificate(
            verdict=Verdict.ACCEPTABLE,
            vertices=capacity_mw[None],
            model_cvar=matrices.by_limit(search.best.trial.cvar),
        )
    if not search.empty:
        return ConicCertificate(verdict=Verdict.UNDECIDED, vertices=no_vertices)
    relaxed = matrices.formulation is Formulation.RELAXED
    cvar = search.cvar_of_groups() if relaxed else try_flow(matrices, capacity_mw).cvar
    return ConicCertificate(
        verdict=Verdict.UNACCEPTABLE,
        vertices=no_vertices,
        violated_limits=tuple(map(matrices.limits.describe, search.at_fault)),
        violated=search.at_fault,
        cuts=_cuts_of(search),
        model_cvar=matrices.by_limit(cvar),
    )


def _learn(
    matrices: Matrices,
    settings: Settings,
    allowed_bytes: int,
    capacity_mw: Floats,
    answer: ConicCertificate,
) -> Iterator[ConicCertificate]:
    """Find where the ray from an acceptable point through this one leaves the acceptable set."""
    largest = matrices.network.max_mw
    opening = Search(matrices, settings, allowed_bytes, Domain.box(np.zeros(len(largest)), largest))
    for _ in opening.run(_LEARNING_ROUNDS):
        pass
    if opening.best is None:
        yield replace(answer, cuts=answer.cuts + _cuts_of(opening))
        return
    origin = opening.best.trial.capacity_mw
    if np.array_equal(origin, capacity_mw):
        return
    ray = Domain.ray(origin, capacity_mw, largest)
    inside = replace(opening.best, step=np.zeros(1))
    search = Search(matrices, settings, allowed_bytes, ray, Tolerance(_LEARNING_GAP), inside)

    def standing() -> ConicCertificate:
        assert search.best is not None
        found = [origin, search.best.trial.capacity_mw][: 1 + (search.best is not inside)]
        vertices, cuts = np.vstack([answer.vertices, *found]), answer.cuts + _cuts_of(search)
        return _with_solver(replace(answer, vertices=vertices, cuts=cuts), search)

    for _ in search.run(_LEARNING_ROUNDS):
        yield standing()
    yield standing()


def _cuts_of(search: Search) -> tuple[Cut, ...]:
    if search.cut is None:
        return ()
    norm = float(np.linalg.norm(search.cut.normal)) or 1.0
    limit = search.matrices.limits.describe(search.at_fault[0])
    return (
        Cut(coefficients=search.cut.normal / norm, bound_mw=search.cut.offset / norm, limit=limit),
    )


def _with_solver(answer: Answer, search: Search) -> Answer:
    if search.solution is None:
        return answer
    accurate = answer.full_accuracy and search.accurate
    return replace(answer, solver=search.solution.solver, full_accuracy=accurate)
