"""Floating licences, stalls and threads: a real service, and a stand-in for MOSEK behind cvxpy."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import hostcap
from hostcap import Conic, Model, Risk, Solver, Status
from tests.server.conic.paper import paper_optimum
from tests.support.feeders import small_study
from tests.support.servers import Served

RISK = Risk(nu=0.9, gamma=0.8)
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:Solution may be inaccurate")]


@contextmanager
def service_with_a_stand_in(folder):
    (folder / "mosek-0.dist-info").mkdir()
    (folder / "mosek-0.dist-info/METADATA").write_text("Name: mosek\nVersion: 0\n")
    paths = [str(Path(__file__).with_name("stand_in")), str(folder), os.environ.get("PYTHONPATH")]
    env = {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "LICENCE_SERVER": str(folder)}
    with (
        Served(folder / "data", "solver", "--threads=1", env=env) as served,
        hostcap.connect(solver=served.solver) as client,
    ):
        study = client.upload(small_study())

        def ask(solver="mosek"):
            return study.optimize(RISK, model=Model.RELAXED, conic=Conic(solver=solver))

        @contextmanager
        def while_(state):
            (folder / state).touch()
            try:
                yield
            finally:
                (folder / state).unlink()

        yield SimpleNamespace(ask=ask, while_=while_, folder=folder, client=client, served=served)


@pytest.fixture(scope="module")
def mosek(private_environment, tmp_path_factory):
    with service_with_a_stand_in(tmp_path_factory.mktemp("licences")) as service:
        yield service


def test_tokens_in_use_are_not_remembered(mosek):
    with mosek.while_("busy"), pytest.raises(hostcap.SolverUnusableError, match="license_max"):
        mosek.ask()
    best = mosek.ask()
    assert (best.status, best.solver) == (Status.OPTIMAL, Solver.MOSEK)
    assert best.total_mw == pytest.approx(paper_optimum(small_study(), RISK), rel=1e-3)


def test_nor_does_the_listing_remember_them(mosek):
    def licensed():
        return next(each.licensed for each in mosek.client.solvers() if each.solver == "mosek")

    with mosek.while_("busy"):
        assert not licensed()
    assert licensed()


def test_an_idle_worker_holds_no_token(mosek):
    assert mosek.ask().solver is Solver.MOSEK
    assert not list(mosek.folder.glob("token-*"))


def test_a_licence_that_is_refused_in_a_solve_is_named_or_passed_over(mosek):
    mosek.ask()
    for token in mosek.folder.glob("token-*"):  # as when the licence server restarts
        token.unlink()
    with mosek.while_("busy"):
        with pytest.raises(hostcap.SolverUnusableError, match="mosek has no usable licence"):
            mosek.ask()
        assert mosek.ask("auto").solver is Solver.CLARABEL


def test_a_stalled_solution_is_checked_and_reported(mosek):
    with mosek.while_("stall"):
        rough = mosek.ask()
        assert not mosek.ask("auto").reduced_accuracy
    assert (rough.solver, rough.reduced_accuracy) == (Solver.MOSEK, True)
    assert 0 < rough.total_mw <= paper_optimum(small_study(), RISK) <= rough.upper_bound_mw


def test_one_thread_means_one_worker_with_one_thread(mosek):
    with ThreadPoolExecutor(2) as callers:
        assert all(best.total_mw for best in callers.map(mosek.ask, ["mosek"] * 4))
    children = psutil.Process(mosek.served.process.pid).children()
    workers = [each for each in children if "resource_tracker" not in " ".join(each.cmdline())]
    assert (len(workers), (mosek.folder / "threads").read_text()) == (1, "1")
