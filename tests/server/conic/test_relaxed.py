"""The relaxed model and the conic form, through the services and the command line."""

import json
from importlib.util import find_spec

import numpy as np
import pytest
from click.testing import CliRunner

import hostcap
from hostcap import CheckSource, Conic, Model, Risk, Solver, Status, Verdict
from hostcap.cli import main
from tests.support.feeders import random_study, small_study

RISK = Risk(nu=0.8, gamma=0.8)


@pytest.fixture(scope="module")
def tiny(client):
    """Within the size of Gurobi's free licence."""
    return client.upload(small_study().every(13))


def relaxed_entries(reference_data, name):
    return json.loads((reference_data / "expected.json").read_text())[name]["relaxed"]


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("bus3", 1),
        *(
            pytest.param(*each, marks=pytest.mark.long)
            for each in [("bus3", 0), ("bus3", 2), ("sce56", 0)]
        ),
    ],
)
@pytest.mark.slow
def test_the_reference_values(client, reference_data, name, index):
    entry = relaxed_entries(reference_data, name)[index]
    study = client.upload(hostcap.read_study(reference_data / name).every(entry["every"]))
    best = study.optimize(
        Risk(nu=entry["nu"], gamma=entry["gamma"]), model=Model.RELAXED, relative_gap=5e-4
    )
    assert best.status is Status.OPTIMAL and not best.audit.acceptable
    for figure in (best.total_mw, best.upper_bound_mw):
        assert figure == pytest.approx(entry["relaxed_mw"], rel=5e-3 if name == "sce56" else 1e-3)


@pytest.mark.long
def test_the_papers_candidates_take_few_solver_calls(client, reference_data):
    study = client.upload(hostcap.read_study(reference_data / "bus3"))
    candidates = hostcap.read_candidates(reference_data / "bus3/paper_candidates.csv", study.sites)
    checks = study.check_many(candidates, RISK, model=Model.RELAXED)
    (region,) = [each for each in client.regions(study.id) if each.model is Model.RELAXED]
    print(f"{checks.acceptable.sum()} acceptable, {region.solver_calls} solver calls")
    assert all(check.verdict is not Verdict.UNDECIDED for check in checks)
    assert abs(checks.acceptable.sum() - 518) <= 2 and region.solver_calls <= 60


def test_the_models_are_ordered_and_the_conic_form_agrees(client):
    study = client.upload(random_study(3, buses=6, scenarios=12, sites=2))
    totals = [
        study.optimize(RISK, model=model).total_mw for model in (Model.CONSERVATIVE, Model.EXACT)
    ]
    assert totals[0] <= totals[1] <= study.optimize(RISK, model=Model.RELAXED).upper_bound_mw
    conic = study.optimize(RISK, conic=Conic(solver="clarabel"))
    assert conic.total_mw == pytest.approx(totals[0], rel=1e-5)
    assert (conic.solver, conic.audit.acceptable) == (Solver.CLARABEL, True)
    assert study.certify(0.99 * conic.capacity_mw, RISK, conic=Conic())
    assert (
        study.certify(1.01 * conic.capacity_mw, RISK, conic=Conic()).verdict is Verdict.UNACCEPTABLE
    )


def test_gurobi_answers_names_itself_and_agrees_with_clarabel(tiny):
    def ask(solver):
        return {"model": Model.RELAXED, "conic": Conic(solver=solver, single_program=True)}

    gurobi, clarabel = (tiny.optimize(RISK, **ask(solver)) for solver in ("gurobi", "clarabel"))
    assert (gurobi.solver, clarabel.solver) == (Solver.GUROBI, Solver.CLARABEL)
    assert gurobi.total_mw == pytest.approx(clarabel.total_mw, rel=1e-5)
    beyond = np.minimum(1.3 * gurobi.capacity_mw, 10)
    answer = tiny.certify(beyond, RISK, **ask("gurobi"))
    assert (answer.verdict, answer.solver) == (Verdict.UNACCEPTABLE, Solver.GUROBI)
    assert all(cut.coefficients @ clarabel.capacity_mw <= cut.bound_mw for cut in answer.cuts)
    assert any(cut.coefficients @ beyond > cut.bound_mw for cut in answer.cuts)


def test_a_solver_that_cannot_be_used_says_why(client, tiny):
    listed = {each.solver: each for each in client.solvers()}
    assert listed[Solver.CLARABEL].licensed and listed[Solver.MOSEK].installed == bool(
        find_spec("mosek")
    )
    if not listed[Solver.MOSEK].licensed:
        with pytest.raises(hostcap.SolverUnusableError, match=r"(?i)mosek"):
            tiny.optimize(RISK, model=Model.RELAXED, conic=Conic(solver="mosek"))
    if listed[Solver.GUROBI].max_variables:
        study, single = client.upload(small_study()), {"model": Model.RELAXED}
        with pytest.raises(hostcap.SolverUnusableError, match="licen"):
            study.optimize(RISK, conic=Conic(solver="gurobi", single_program=True), **single)
        assert (
            study.optimize(RISK, conic=Conic(single_program=True), **single).solver
            is not Solver.GUROBI
        )


def test_what_cone_programs_cannot_do_is_refused(tiny):
    for ask in (
        lambda: tiny.optimize(RISK, model=Model.EXACT, conic=Conic()),
        lambda: tiny.optimize(RISK, model=Model.RELAXED, objective="equal_share"),
        lambda: tiny.optimize(RISK, conic=Conic(solver="abacus")),
        lambda: tiny.optimize(RISK, conic=Conic(time_limit=-1)),
        lambda: tiny.headroom(RISK, model=Model.RELAXED),
    ):
        with pytest.raises(hostcap.InvalidInputError):
            ask()


def test_running_out_of_time_is_no_verdict_and_teaches_nothing(client):
    study, hurried = (
        client.upload(small_study().every(5)),
        {"model": Model.RELAXED, "conic": Conic(time_limit=1e-3)},
    )
    assert study.check([6, 1], RISK, **hurried).verdict is Verdict.UNDECIDED
    stopped = study.optimize(RISK, **hurried)
    assert (stopped.status, stopped.timed_out) == (Status.UNDECIDED, True)
    assert not study.optimize(RISK, model=Model.RELAXED).timed_out
    region = study.region(RISK, model=Model.RELAXED)
    assert not len(region.vertices) and not region.cuts


def test_relaxed_cuts_serve_the_exact_model_and_the_relaxed_hull_does_not(tiny):
    best = tiny.optimize(RISK, model=Model.RELAXED)
    inside, outside = 0.9 * best.capacity_mw, np.minimum(1.4 * best.capacity_mw, 10)
    check = tiny.check(inside, RISK, model=Model.RELAXED)
    assert (check.verdict, check.ac_acceptable) == (Verdict.ACCEPTABLE, False)
    assert not tiny.certify(inside, RISK, model=Model.RELAXED)
    assert not tiny.check(outside, RISK, model=Model.RELAXED)
    assert tiny.check(0.99 * inside, RISK, model=Model.RELAXED).source is CheckSource.INNER_HULL
    assert tiny.check(outside, RISK, model=Model.EXACT).source is CheckSource.OUTER_CUT
    for model in (Model.EXACT, Model.CONSERVATIVE):
        assert tiny.check(0.99 * inside, RISK, model=model).verdict is Verdict.UNACCEPTABLE


@pytest.mark.slow
def test_the_command_line_says_that_a_relaxed_answer_cannot_be_built(
    client, reference_data, tmp_path
):
    addresses = [f"--{name}-address={address}" for name, address in client.addresses.items()]
    flags = ["--model=relaxed", "--nu=0.8", "--gamma=0.8", "--every=530", *addresses]

    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    text = run("optimize", reference_data / "bus3", *flags, "--solver=clarabel")
    assert "cannot be built" in text and "times its rating" in text and "by clarabel" in text
    (tmp_path / "rows.csv").write_text("pv1,pv2\n0.3,0.3\n2,1\n9,9\n")
    certify = "certify", reference_data / "bus3", tmp_path / "rows.csv", *flags
    assert "1 of the acceptable ones cannot be built" in run(*certify)
    results = json.loads(run(*certify, "--json"))["results"]
    assert [each.get("ac_verdict") for each in results] == ["acceptable", "unacceptable", None]
    assert "clarabel" in run("solvers", *addresses)


@pytest.mark.long
def test_the_papers_experiments_run(reference_data, tmp_path):
    from benchmarks import paper

    paper.main(tmp_path, paper.QUICK)
    page = (tmp_path / "README.md").read_text()
    assert page.count("\n## ") == 6 and "load series is\nnot theirs" in page
    assert len(list(tmp_path.glob("*.png"))) == 4
