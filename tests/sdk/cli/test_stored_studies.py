"""Commands that name a stored study in place of its file."""

import json
import secrets
from dataclasses import replace

import pytest
from click.testing import CliRunner

import hostcap
from hostcap.cli import main
from tests.support.feeders import small_study
from tests.support.servers import Served

LABEL = "north//feeder 7/"  # which is not the same as a path


@pytest.fixture(scope="module")
def stored(solver):
    return solver.upload(small_study(), label=LABEL)


@pytest.mark.parametrize(
    "command",
    [
        ("optimize",),
        ("headroom",),
        ("upgrades",),
        ("sweep", "--nu-levels=0.5,1", "--gamma=1"),
        ("bootstrap", "--resamples=10", "--scenarios-per-day=4"),
        ("holdout", LABEL),
    ],
)
@pytest.mark.slow
def test_an_id_or_a_label_gives_the_answer_of_the_file(run, stored, as_file, command):
    def answer(name):
        text = json.dumps(run(*command, name, "--json"))
        return json.loads(text, object_hook=lambda each: each | {"solve_seconds": 0})

    by_label, by_id = answer(LABEL), answer(stored.id)
    assert f"as {stored.id[:12]})" in run(*command, LABEL)
    assert by_label == by_id == answer(as_file(replace(small_study(), name="")))


def test_a_file_goes_before_a_label_of_its_name(run, solver, demo_file, monkeypatch):
    folder = demo_file.parent
    other = solver.upload(small_study(), label=folder.name)
    assert run("optimize", folder.name, "--json")["study_id"] == other.id
    monkeypatch.chdir(folder.parent)
    assert run("optimize", folder.name, "--json")["study_id"] != other.id


@pytest.mark.parametrize(
    ("command", "purpose"),
    [
        (("report", "--out=report.html"), "the report"),
        (("headroom", "--out=room.geojson"), "GeoJSON"),
        (("optimize", "--every=2"), "--every"),
        (("validate",), "validate"),
        (("powerflow",), "powerflow"),
    ],
)
def test_what_needs_the_files_says_so(run, stored, tmp_path, monkeypatch, command, purpose):
    monkeypatch.chdir(tmp_path)
    assert f"{purpose} needs it: give the study's file" in run(*command, stored.id, status=1)


def test_a_name_that_is_neither_says_both(run):
    assert "no file or folder, and no stored study's" in run("optimize", "nothing", status=1)


def test_a_read_only_token_can_ask_about_a_stored_study(tmp_path, demo_file):
    reader, writer = secrets.token_hex(16), secrets.token_hex(16)
    tokens = {"HOSTCAP_READ_TOKENS": reader, "HOSTCAP_WRITE_TOKENS": writer}
    (tmp_path / "candidates.csv").write_text("roof,field\n0.1,0.1\n")
    with Served(tmp_path, env=tokens) as served:

        def run(*arguments):
            environment = {
                "HOSTCAP_SOLVER_ADDRESS": served.solver,
                "HOSTCAP_CERTIFIER_ADDRESS": served.certifier,
                "HOSTCAP_TOKEN": reader,
            }
            return CliRunner().invoke(main, list(map(str, arguments)), env=environment).output

        credentials = hostcap.Credentials(token=writer)
        with hostcap.connect(solver=served.solver, credentials=credentials) as client:
            client.upload(small_study(), label="north")
        assert "Hosting capacity" in run("optimize", "north")
        assert "1 acceptable" in run("certify", "north", tmp_path / "candidates.csv")
        assert "read-only; give a stored study's id or label" in run("optimize", demo_file)
