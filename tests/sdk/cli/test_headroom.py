"""Headroom on the command line: for loads, detached, and over a fleet."""

import csv
import json
import re
import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

import hostcap
from hostcap import size_limits
from hostcap.cli import main
from tests.support.awkward_studies import placed
from tests.support.feeders import small_study

RISK = hostcap.Risk(nu=0.9, gamma=0.8)
LEVELS = ("--nu", 0.9, "--gamma", 0.8)
PLACES = [(8.5, 47.3), (8.6, 47.3), (8.7, 47.4)]


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_a_load_is_named_as_one_everywhere(run, demo, demo_file, tmp_path):
    arguments = "headroom", demo_file, *LEVELS, "--direction", "load"
    answer = run(*arguments, "--json", "--out", tmp_path / "room.csv")
    expected = demo.headroom(RISK, direction="load").by_bus
    assert {each["bus"]: each["mw"] for each in answer["headroom"]} == expected
    assert (answer["direction"], answer["profile"], answer["estimated"]) == ("load", "", False)
    assert {row["direction"] for row in rows_of(tmp_path / "room.csv")} == {"load"}
    text = run(*arguments)
    assert "the largest single new load" in text and "A constant load, power factor 1" in text


def test_detached_headroom_is_fetched_and_written_later(run, demo, demo_file, tmp_path):
    out = tmp_path / "room.csv"
    assert "afterwards" in run("headroom", demo_file, "--detach", "--out", out, status=2)
    key = run("headroom", demo_file, *LEVELS, "--detach", "--json")["id"]
    answer = run("operations", key, "--wait", "--out", out, "--json")
    expected = demo.headroom(RISK).by_bus
    assert {each["bus"]: each["mw"] for each in answer["result"]["headroom"]} == expected
    assert {row["bus"]: float(row["mw"]) for row in rows_of(out)} == expected
    assert "the largest single new plant" in run("operations", key)


@pytest.mark.long
def test_a_fleet_goes_into_one_table_or_map(run, served, solver, demo_file, tmp_path, monkeypatch):
    folder, read = tmp_path / "fleet", hostcap.read_study
    shutil.copytree(demo_file.parent, folder / "drawn")
    for name in ("=mapped.toml", "broken.toml"):
        (folder / name).write_text("not a study")
    mapped = placed(small_study(), PLACES)
    monkeypatch.setattr(hostcap, "read_study", lambda p: mapped if "=" in p.name else read(p))
    monkeypatch.setattr(size_limits, "FLEET_BUSES", 4)  # so that it is asked in two parts

    def fleet(*more):
        arguments = map(str, ["fleet", folder, "--headroom", *LEVELS, *more])
        result = CliRunner().invoke(main, arguments, env={"HOSTCAP_SOLVER_ADDRESS": served.solver})
        assert result.exit_code == 1, result.output
        return result

    text = fleet("--out", tmp_path / "all.csv").output
    assert re.search(r"broken.toml +failed: ", text) and re.search(r"=mapped.toml +2 ", text)
    expected = solver.upload(mapped).headroom(RISK).by_bus
    rows = rows_of(tmp_path / "all.csv")
    assert {r["bus"]: float(r["mw"]) for r in rows if r["study"] == "'=mapped.toml"} == expected
    answer = json.loads(fleet("--json", "--out", tmp_path / "all.geojson").stdout)
    assert [each["reused"] for each in answer["studies"]] == [True, False, True]
    features = json.loads((tmp_path / "all.geojson").read_text())["features"]
    assert len(features) == len(rows)
    on_map = [each["properties"]["study"] for each in features if each["geometry"]]
    assert on_map == ["=mapped.toml"] * 2
    assert "--estimate needs --headroom" in run("fleet", folder, "--estimate", status=2)


def test_an_estimate_is_marked_in_every_export(solver, tmp_path):
    study = placed(small_study(), PLACES)
    found = replace(solver.upload(study).headroom(RISK), estimated=True)
    hostcap.write_headroom(tmp_path / "room.csv", found)
    assert {(r["estimated"], r["acceptable"]) for r in rows_of(tmp_path / "room.csv")} == {
        ("True", "")
    }
    hostcap.write_headroom(tmp_path / "room.geojson", found, study.feeder)
    for feature in json.loads((tmp_path / "room.geojson").read_text())["features"]:
        assert (feature["properties"]["estimated"], feature["properties"]["acceptable"]) == (
            True,
            None,
        )
