"""The command line, against running services."""

import json
import os
import pty
import subprocess
import sys

import pytest
from click.testing import CliRunner

from hostcap.cli import main
from tests.support.servers import HOSTCAP


@pytest.fixture
def run(served):
    def invoke(*arguments, status=0):
        addresses = {
            "HOSTCAP_SOLVER_ADDRESS": served.solver,
            "HOSTCAP_CERTIFIER_ADDRESS": served.certifier,
        }
        result = CliRunner().invoke(
            main, list(map(str, arguments)), env=addresses, catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        if status:
            assert not result.stdout
            return result.stderr
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return invoke


@pytest.fixture
def folder(run, tmp_path):
    assert "synthetic" in run("demo", "--write", tmp_path / "my study")
    return tmp_path / "my study"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("model", "total"), [("conservative", "9.572"), ("exact", "9.649")])
@pytest.mark.slow
def test_the_headline_answer(reference_data, model, total):
    command = [*HOSTCAP, "optimize", reference_data / "sce56/study.toml", f"--model={model}"]
    done = subprocess.run(
        [*command, "--nu", "0.9", "--gamma", "0.8"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert f"Hosting capacity: {total} MW" in done.stdout


def test_the_upper_bound_is_said_to_be_the_models(run, folder):
    bound = run("optimize", folder, "--json")["upper_bound_mw"]
    assert run("optimize", folder, "--model=exact", "--json")["total_mw"] > bound
    assert f"this model accepts no total above {bound:.6f} MW" in run("optimize", folder)


def test_the_demo_is_labelled_and_its_template_gives_the_same_answers(run, folder):
    assert "synthetic" in run("demo").splitlines()[0]
    demo, best = run("demo", "--json"), run("optimize", folder / "study.toml", "--json")
    assert (best["study_id"], best["total_mw"]) == (
        demo["optimize"]["study_id"],
        demo["optimize"]["total_mw"],
    )
    assert best["total_mw"] == pytest.approx(sum(best["capacity_mw"].values()))
    assert best["upper_bound_mw"] >= best["total_mw"] and best["solve_seconds"] > 0
    assert best["audit"]["acceptable"] is True
    results = run("certify", folder / "study.toml", folder / "adoption.csv", "--json")["results"]
    assert [each["verdict"] for each in results] == [
        each["verdict"] for each in demo["adoption_path"]
    ]
    assert {each["source"] for each in results} == {"inner_hull", "outer_cut"}
    assert "8 acceptable, 4 unacceptable" in run("certify", folder, folder / "adoption.csv")


def test_the_demo_writes_over_nothing(run, folder):
    (folder / "sites.csv").write_text("mine")
    assert "exists already" in run("demo", "--write", folder, status=1)
    assert (folder / "sites.csv").read_text() == "mine"


def test_options_reach_the_solver(run, folder):
    flags = [
        "--every",
        7,
        "--model",
        "exact",
        "--nu-at",
        "25=1",
        "--max-mw",
        "farm=0",
        "--audit-all",
    ]
    best = run(
        "optimize", folder, *flags, "--min-mw", "school=1.5", "--weight", "village=2", "--json"
    )
    assert (best["model"], best["upper_bound_mw"]) == ("exact", None)
    assert (best["capacity_mw"]["farm"], best["capacity_mw"]["school"]) == (0, 1.5)
    assert best["objective"] == pytest.approx(best["total_mw"] + best["capacity_mw"]["village"])
    assert len(best["audit"]["limits"]) == 3 * 29
    assert {each["element"] for each in best["audit"]["limits"] if each["level"] == 1} == {"25"}
    label = "synthetic-demo-every-7"
    (stored,) = [each for each in run("studies", "--json")["studies"] if label in each["labels"]]
    assert stored["scenario_count"] == len(range(0, 8760, 7))
    assert stored["id"] in run("studies") and stored["id"] not in run("studies", "--delete", label)


def test_a_feeder_that_hosts_nothing_is_an_answer(run, folder):
    edit(folder / "study.toml", "= 1.02", "= 0.96")
    best = run("optimize", folder, "--json")
    assert (best["status"], best["total_mw"], best["audit"]["acceptable"]) == (
        "infeasible",
        None,
        False,
    )
    assert {each["kind"] for each in best["limits_at_fault"]} == {"undervoltage"}
    assert "At fault: undervoltage at bus" in run("optimize", folder)


def test_powerflow(run, folder):
    flow = run("powerflow", folder / "feeder.m", "--impedance-unit", "ohm", "--json")
    assert flow == run("powerflow", folder / "study.toml", "--json")
    assert flow["voltage_pu"]["1"] == 1.02 and len(flow["voltage_pu"]) == 30 and flow["loss_mw"] > 0
    assert "30 buses" in run("powerflow", folder)


def test_bad_input_gets_one_message_with_every_fault(run, folder):
    assert "nu must be from 0 to 1" in run("optimize", folder, "--nu", 90, "--json", status=1)
    assert "NAME=NUMBER" in run("optimize", folder, "--nu-at", "25", status=2)
    assert "nowhere.toml" in run("optimize", "nowhere.toml", status=1)
    edit(folder / "sites.csv", "farm,30,5.0", "farm,99,5.0")
    edit(folder / "feeder.m", "mpc.branch = [", "mpc.branch = [\n3 3 1 1 0 0 0 0 0 0 1 -360 360;")
    message = run("optimize", folder, status=1)
    assert message.count("Error") == 1 and "unknown bus '99'" in message and "loop" in message


def test_names_are_shown_as_written(run, folder):
    edit(folder / "sites.csv", "farm,", "[bold]:sun:[/x],")
    assert "[bold]:sun:[/x]" in run("optimize", folder, "--every", 20)


@pytest.mark.slow
def test_a_terminal_gets_progress_and_standard_output_stays_json(served):
    terminal, other_end = pty.openpty()
    command = [*HOSTCAP, "demo", "--json", f"--solver-address={served.solver}"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=other_end, env=environment
    ) as process:
        os.close(other_end)
        shown = b""
        with pytest.raises(OSError):  # how a terminal says that it has closed
            while piece := os.read(terminal, 4096):
                shown += piece
            raise OSError
        assert json.load(process.stdout)["synthetic"]
    os.close(terminal)
    assert b"adoption path" in shown


@pytest.mark.parametrize("pace", [["--processes", 2], ["--rate", 300]])
@pytest.mark.slow
def test_loadtest(run, folder, pace):
    flags = ["--seconds", 0.6, "--max-calls", 300, "--batch-size", 50, "--every", 20]
    answer = run("loadtest", folder, *flags, *pace, "--json")
    assert answer["errors"] == 0
    for kind in ("echo", "unary", "batched"):
        assert answer[f"{kind}_per_second"] > 0 and 0 < answer[kind]["calls"] <= 100
        assert 0 < answer[kind]["p50_ms"] <= answer[kind]["p99_ms"]


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "hostcap", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "optimize" in done.stdout
    assert not [
        name for name in ("numpy", "pandas", "grpc", "numba") if f" {name}\n" in done.stderr
    ]


def test_thinning_that_misses_the_sun_is_warned_of(folder, served):
    def optimize(step):
        flags = [f"--every={step}", "--json", f"--solver-address={served.solver}"]
        result = CliRunner().invoke(main, ["optimize", str(folder / "study.toml"), *flags])
        assert json.loads(result.stdout)["status"] == "optimal"
        return result.stderr

    assert "keeps 0% of the peak of solar profile" in optimize(48)
    assert not optimize(7)


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--timeout=nan", "not a finite number"), ("--time-limit=5", "is for cone programs")],
)
def test_a_time_that_cannot_apply_is_refused(run, flag, message):
    assert message in run("optimize", "study.toml", flag, status=2)


def test_a_stopped_search_says_so(run, folder):
    shown = run("optimize", folder / "study.toml", "--model=relaxed", "--time-limit=0.001")
    assert "The time ran out" in shown and "kinder" not in shown


def test_a_fleet_checks_its_output_before_any_work(run, folder):
    assert "does not exist" in run("fleet", folder, "--out", folder / "no/table.csv", status=1)


@pytest.mark.slow
def test_a_name_outside_the_output_encoding_does_not_cost_the_answer(folder, served):
    sites = folder / "sites.csv"
    sites.write_bytes(sites.read_bytes().replace(b"school", "школа".encode()))
    command = [*HOSTCAP, "optimize", folder / "study.toml", f"--solver-address={served.solver}"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert r"\u0448\u043a" in done.stdout and "every limit holds" in done.stdout
