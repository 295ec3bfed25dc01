"""Every command takes a feeder with a loop, load laws, three windings and a tap changer."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from tests.sdk.readers.networks.test_pandapower import three_winding_net

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:::pandapower")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, net = tmp_path_factory.mktemp("meshed"), three_winding_net()
    pp.create_buses(net, 2, 20)
    pp.create_lines(net, [1, 4, 5], [4, 5, 1], [6, 5, 9], "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, [4, 5], [2, 3], [0.5, 1], const_z_p_percent=40, const_i_q_percent=60)
    net.load.loc[:1, "scaling"] = 0.5
    pp.control.DiscreteTapControl(net, 0, 1.0, 1.02, side="mv", element="trafo3w")
    pp.to_json(net, str(folder / "net.json"))
    times = pd.date_range("2030-05-01", periods=24 * 21, freq="h")
    chance = np.random.default_rng(0)
    sun = np.maximum(np.sin((times.hour - 6) * np.pi / 12), 0) * chance.uniform(0.5, 1, len(times))
    load = 0.7 - 0.3 * np.cos(times.hour * np.pi / 12)
    pd.DataFrame({"time": times, "all": load}).to_csv(folder / "load.csv", index=False)
    pd.DataFrame({"time": times, "sun": sun}).to_csv(folder / "solar.csv", index=False)
    (folder / "sites.csv").write_text("name,bus,max_mw,profile\na,4,50,sun\nb,5,50,sun\n")
    keys = 'network = "net.json"\nsites = "sites.csv"\nload = "load.csv"\nsolar = "solar.csv"\n'
    (folder / "study.toml").write_text(keys)
    return folder


def test_the_answers_agree_with_one_another(run, study, tmp_path):
    assert "closes a loop" in run("validate", study)
    assert "trafo3w 0 hv" in run("powerflow", study)
    best = run("optimize", study, "--json")
    assert (best["model"], best["status"]) in [("exact", "locally_optimal"), ("exact", "feasible")]
    a, b = best["capacity_mw"].values()
    (tmp_path / "plans.csv").write_text(f"a,b\n{a},{b}\n{1.05 * a},{1.05 * b}\n")
    verdicts = run("certify", study, tmp_path / "plans.csv", "--json")["results"]
    assert [each["verdict"] for each in verdicts] == ["acceptable", "unacceptable"]
    room = {each["bus"]: each["mw"] for each in run("headroom", study, "--json")["headroom"]}
    assert room.keys() >= set("12345") and 5 < max(room["4"], room["5"]) < best["total_mw"]
    assert run("curtail", study, "--installed=a=40", "--json")["curtailed_share"] > 0.1
    run("report", study, "--out", tmp_path / "report.html")
    assert "closes a loop" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments",
    [
        ("optimize", "--objective=equal_share"),
        ("optimize", "--objective=proportional", "--existing-violations=tolerate"),
        ("sweep", "--nu-levels=0.9,1", "--gamma-levels=1"),
        ("upgrades",),
        ("bootstrap", "--resamples=10"),
        ("export-limits", "--bus=4"),
    ],
    ids=lambda arguments: " ".join(arguments[:2]),
)
def test_each_analysis_answers(run, study, arguments):
    assert run(arguments[0], study, *arguments[1:], "--json")


def test_holdout_fleet_and_init(run, study, tmp_path):
    assert "hold" in run("holdout", study, study)
    run("fleet", study, "--out", tmp_path / "fleet.csv")
    assert pd.read_csv(tmp_path / "fleet.csv").total_mw[0] > 5
    run("init", study / "net.json", "--out", tmp_path / "new")
    assert "star" not in (tmp_path / "new/sites.csv").read_text()
    assert run("optimize", tmp_path / "new", "--existing-violations=tolerate", "--json")["total_mw"]
