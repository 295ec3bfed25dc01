"""Short ways to ask the conic questions."""

from dataclasses import replace

import numpy as np

from hostcap import Risk
from hostcap.conic import Solver
from hostcap_server.conic import questions
from hostcap_server.conic.settings import Settings
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.search.optimize import optimize as optimize_by_cuts
from hostcap_server.search.problem import Goal, Problem
from tests.support.feeders import random_risk, utility_case

RISK = Risk(nu=0.9, gamma=0.8)


def problem_of(study, risk=RISK):
    return Problem("", RadialNetwork(study), risk, Job(Workers(1)))


def with_currents(seed, **size):
    """Most ratings are currents. Odd seeds tolerate limits that fail with no solar."""
    study, strict = utility_case(seed, **size)
    study = replace(study, sites=[replace(site, max_mw=4 * site.max_mw) for site in study.sites])
    risk = replace(random_risk(seed, study), existing_violations=strict.existing_violations)
    return study, risk, problem_of(study, risk)


def goal_of(problem, gap=1e-6):
    sites = problem.network.sites
    lower, weights = np.array([[site.min_mw, site.weight] for site in sites], float).T
    return Goal(lower, problem.network.max_mw, weights, gap)


def settings_of(**changes):
    return Settings(**{"solver": Solver.CLARABEL} | changes)


def optimize(solvers, job, problem, gap=1e-6, **settings):
    goal = goal_of(problem, gap)
    return list(questions.optimize(solvers, job, problem, goal, settings_of(**settings)))[-1]


def certify(solvers, job, problem, capacity_mw, **settings):
    capacity_mw = np.asarray(capacity_mw, float)
    return questions.certify(solvers, job, problem, capacity_mw, settings_of(**settings))


def engine_optimum(job, problem, model):
    return list(optimize_by_cuts(job, problem, model, goal_of(problem)))[-1]


def excludes(cuts, capacity_mw):
    return any(cut.coefficients @ capacity_mw > cut.bound_mw for cut in cuts)
