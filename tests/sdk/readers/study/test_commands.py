"""The study file, `hostcap init` and `hostcap validate`."""

import subprocess
import sys

import pytest

import hostcap
from tests.sdk.readers.samples import CASE, LOAD, SITES, SOLAR, read, refusal, run, write_study

LOOPED = CASE.replace("    2 3 0.08", "    3 1 0 0 0 0 0 0 0 0 1 0 0;\n" * 2 + "    2 3 0.08")


def test_the_study_file_overrides_voltages(tmp_path):
    settings = "min_voltage_pu = 0.9\nmax_voltage_pu = 1.03\nsource_voltage_pu = 1"
    feeder = read(tmp_path, settings).feeder
    assert {(bus.min_voltage_pu, bus.max_voltage_pu) for bus in feeder.buses} == {(0.9, 1.03)}
    assert feeder.sources == [hostcap.Source("1", voltage_pu=1.0)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("max_voltage = 1.03", "line 6: unknown key 'max_voltage'; is it 'max_voltage_pu'?"),
        ("max_voltage_pu = 105", "line 6: max_voltage_pu must be a number from"),
        ("max_voltage_pu = nan", "max_voltage_pu must be"),
        ("fixed_generators = 'no'", "must be true or false"),
        ("time_zone = 'Berlin'", "time_zone must be"),
        ("encoding = 'hex'", "encoding must be"),
        ("load_classes = {a = [9]}", "unknown bus 9"),
        ("[load_classes]\na = [2]\nalign = 'row'", "load_classes must be"),
        ("name = 'twice'", "is not a study file"),
    ],
)
def test_faults_of_the_study_file(tmp_path, settings, message):
    assert message in refusal(read, tmp_path, settings)


def test_keywords_are_checked_like_keys(tmp_path):
    assert "unknown key 'laod'" in refusal(hostcap.read_study, write_study(tmp_path), laod=LOAD)
    assert "'solar' is missing" in refusal(hostcap.read_study, load=LOAD)


def test_validate_says_what_was_understood_and_stores_nothing(shared_solver, tmp_path):
    path = write_study(tmp_path, "min_voltage_pu = 1.015")
    stored = shared_solver.upload(hostcap.read_study(path), label="")
    before = shared_solver.studies()
    found = run("validate", path, "--json")
    assert (found["valid"], found["buses"], found["scenarios"]) == (True, 3, 4)
    assert found["peak_load_mw"] == pytest.approx(0.5)
    failing = [(e["kind"], e["element"]) for e in found["audit"]["limits"] if not e["holds"]]
    assert failing == [("undervoltage", "3")]
    assert "undervoltage at bus 3" in run("validate", path)
    assert shared_solver.studies() == before
    stored.delete()


def test_validate_lists_every_fault_at_once(shared_solver, tmp_path):
    path = write_study(
        tmp_path,
        "colour = 1",
        network=LOOPED,
        sites=SITES.replace("farm,3", "farm,8").replace("2.5", "big"),
        load=LOAD.iloc[[0, 1, 3]],
        solar=SOLAR.assign(west=40),
    )
    expected = ("unknown key", "closes a loop", "unknown bus", "'big'", "a gap", "not per-unit")
    output = run("validate", path, status=1)
    assert all(part in output for part in (*expected, "3 buses"))
    found = run("validate", path, "--json", status=1)
    assert (found["valid"], len(found["faults"])) == (False, len(expected))


def test_validate_reports_the_services_faults_alone(shared_solver, tmp_path):
    assert "closes a loop" in run("validate", write_study(tmp_path, network=LOOPED), status=1)


def test_init_writes_a_study_that_runs_and_overwrites_nothing(shared_solver, tmp_path):
    (case := tmp_path / 'the "new" case.m').write_text(CASE)
    run("init", case, "--out", tmp_path / "study", "--impedance-unit", "ohm")
    assert hostcap.read_study(tmp_path / "study").feeder.branches[0].resistance_pu == 0.005
    assert run("validate", tmp_path / "study", "--json")["valid"]
    assert run("optimize", tmp_path / "study").count("is still the placeholder") == 2
    (tmp_path / "study/study.toml").unlink()
    (tmp_path / "study/load.csv").write_text("mine")
    assert "exists already" in run("init", case, "--out", tmp_path / "study", status=1)
    assert (tmp_path / "study/load.csv").read_text() == "mine"
    assert not (tmp_path / "study/study.toml").exists()


def test_init_keeps_a_name_from_becoming_a_formula(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,kv,source_pu\na,11,1\n=1+1,11,\n")
    (tmp_path / "lines.csv").write_text("from,to,r_ohm,x_ohm\na,=1+1,1,1\n")
    run("init", tmp_path, "--out", tmp_path)
    assert ",=" not in (tmp_path / "sites.csv").read_text()
    assert hostcap.read_study(tmp_path).sites[0].bus == "=1+1"


@pytest.mark.parametrize(
    ("code", "libraries"),
    [
        ("import hostcap.cli", "numpy pandas"),
        (
            "import hostcap; hostcap.read_study('study.toml')",
            "scipy pandapower simbench python_calamine charset_normalizer",
        ),
    ],
)
def test_libraries_load_only_when_needed(tmp_path, code, libraries):
    write_study(tmp_path)
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert not set(libraries.split()) & set(loaded.split())
