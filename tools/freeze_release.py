"""Write what later versions are held to: databases in today's format, and the API's image.

Run it once for a release, in the lint environment: `python tools/freeze_release.py NUMBER --api`.
It writes tests/released/format-NUMBER, and never replaces a format that is there.
"""

import argparse
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import hostcap
from hostcap import Branch, Bus, Feeder, Load, Risk, Scenarios, Site, Source, Study
from hostcap.feeder import TapChanger
from hostcap_server.version import ENGINE_VERSION

ROOT = Path(__file__).resolve().parent.parent
RELEASED = ROOT / "tests/released"
LEVELS: dict[str, Any] = {"nu": 0.9, "gamma": 0.8}
# Far from the boundary, so that no verdict rests on the engine's last digits.
POINTS = [[0.1, 0.1], [9.0, 9.0], [0.0, 8.0], [1.0, 0.2]]
EVERY_LIMIT: dict[str, Any] = LEVELS | {
    "existing_violations": "tolerate",
    "voltage_allowance_pu": 0.003,
    "rating_allowance": 0.02,
    "emergency_min_voltage_pu": 0.9,
    "emergency_max_voltage_pu": 1.1,
    "emergency_loading": 1.5,
    "voltage_step_pu": 0.03,
    "reverse_flow_mw": 2.0,
}


def synthetic_study(name: str, rating_mva: float) -> Study:
    impedance: dict[str, Any] = {"resistance_pu": 0.005, "reactance_pu": 0.006}
    return Study(
        name=name,
        feeder=Feeder(
            buses=[Bus("sub"), Bus("mid"), Bus("end")],
            branches=[
                Branch("trunk", "sub", "mid", rating_mva=rating_mva, **impedance),
                Branch("spur", "mid", "end", rating_mva=1.0, **impedance),
            ],
            sources=[Source("sub")],
            loads=[Load("end", active_mw=0.4, reactive_mvar=0.1, profile="homes")],
        ),
        sites=[Site(bus, bus, max_mw=10.0, profile="sun") for bus in ("mid", "end")],
        scenarios=Scenarios(
            load={"homes": [0.5, 0.8, 0.6, 0.7, 1.0]}, solar={"sun": [0.0, 0.5, 1.0, 0.8, 0.1]}
        ),
    )


def later_studies() -> list[tuple[Study, dict[str, Any]]]:
    """What format 1 could not hold, each with the fields of a risk setting."""
    base = synthetic_study("", 3.0)
    (trunk, spur), (load,), (mid, end) = base.feeder.branches, base.feeder.loads, base.sites
    currents = replace(
        base.feeder, branches=[replace(trunk, rated_from_pu=1.0, rated_to_pu=1.02), spur]
    )
    changer = TapChanger(
        branch="trunk",
        tapped_bus="mid",
        bus="mid",
        min_voltage_pu=0.99,
        max_voltage_pu=1.02,
        tap=1.0,
        min_tap=0.9,
        max_tap=1.1,
        tap_step=0.0125,
    )
    meshed = replace(
        base.feeder,
        branches=[trunk, spur, replace(spur, name="tie", from_bus="sub", shift_degree=0.1)],
        sources=[Source("sub", angle_degree=30.0)],
        loads=[replace(load, voltage_exponent=2.0)],
        tap_changers=[changer],
    )
    circuit = hostcap.demo_study(three_phase=True).every(73)
    smart = [replace(circuit.sites[0], control="volt_var_watt"), *circuit.sites[1:]]
    many = [replace(site, name=f"{site.name}{n}") for site in base.sites for n in range(4)]
    return [
        (
            replace(base, name="currents", feeder=currents, sites=many),
            EVERY_LIMIT | {"reverse_flow_by_branch": {"spur": 0.5}},
        ),
        (replace(base, name="meshed", feeder=meshed), LEVELS),
        (replace(base, name="export", sites=[mid, replace(end, export_limit_mw=0.5)]), LEVELS),
        (
            replace(circuit, name="three-phase", sites=smart),
            EVERY_LIMIT | {"voltage_unbalance": 0.02},
        ),
    ]


def fill_later(client: hostcap.Client) -> dict[str, Any]:
    """Store every kind of study and of fact, and return what the regions must then answer."""
    checks = []
    for source, fields in later_studies():
        study, risk = client.upload(source), Risk(**fields)
        if source.name == "currents":
            study.warm(risk, max_solver_calls=8)
        for share in (0.002, 1.0):
            point = [share * site.max_mw for site in source.sites]
            check = study.check(point, risk)
            found = {"verdict": check.verdict, "limit": check.limit and str(check.limit)}
            checks.append({"study": source.name, "risk": fields, "point": point} | found)
    headroom = client.wait(client.study("currents").submit_headroom(Risk(**LEVELS)).id)
    assert headroom.state == "done", headroom.error
    return {"later_checks": checks, "headroom": headroom.id}


def fill(client: hostcap.Client) -> dict[str, Any]:
    """Put a row in every table, and return what a later version must find."""
    risk = Risk(**LEVELS)
    first, second, deleted = (
        client.upload(synthetic_study(name, rating))
        for name, rating in (("first", 3.0), ("second", 2.0), ("deleted", 4.0))
    )
    deleted.delete()
    checks = [(point, first.check(point, risk).verdict) for point in POINTS]
    second.check(POINTS[1], Risk(nu=1, gamma=0, nu_by_bus={"end": 0.5}))
    slow = [Risk(nu=0.9, gamma=step / 200) for step in range(200)]
    submitted = [
        first.submit_optimize(risk),
        first.submit_sweep(slow[:2]),
        client.submit_fleet(["first", "second", "deleted"], risk),
        client.cancel(second.submit_sweep(slow).id),
    ]
    return fill_later(client) | {
        "engine_version": ENGINE_VERSION,
        "labels": {label: each.id for each in client.studies() for label in each.labels},
        "deleted": [deleted.id],
        "risk": LEVELS,
        "checks": checks,
        "regions": [
            {"id": each.id, "vertices": each.vertex_count, "cuts": each.cut_count}
            for each in client.regions()
        ],
        "operations": [summary(client.wait(each.id)) for each in submitted],
        # Last, so that the solver is stopped before it ends.
        "unfinished": first.submit_sweep(slow).id,
    }


def summary(operation: hostcap.Operation) -> dict[str, Any]:
    rows = operation.result if isinstance(operation.result, list) else [operation.result]
    optima = [row.optimum if isinstance(row, hostcap.FleetEntry) else row for row in rows]
    totals = [each.total_mw if isinstance(each, hostcap.Optimum) else None for each in optima]
    return {"id": operation.id, "state": operation.state, "totals": totals}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("number", type=int)
    parser.add_argument("--api", action="store_true", help="also replace the API's image")
    asked = parser.parse_args()
    if (target := RELEASED / f"format-{asked.number}").exists():
        sys.exit(f"{target} is frozen already.")
    if asked.api:
        buf, image = Path(sys.executable).with_name("buf"), RELEASED / "api.binpb"
        subprocess.run(
            [buf, "build", "--exclude-source-info", "-o", image, ROOT / "protos"], check=True
        )
    with tempfile.TemporaryDirectory() as folder:
        with hostcap.connect(data_dir=folder) as client:
            contents = fill(client)
        target.mkdir()
        for path in Path(folder).glob("*.sqlite3"):
            with closing(sqlite3.connect(path)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            shutil.copyfile(path, target / path.name)
    (target / "contents.json").write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if any(os.environ.get(f"HOSTCAP_{name}_ADDRESS") for name in ("SOLVER", "CERTIFIER")):
        sys.exit("Unset the services' addresses: the databases must come from private ones.")
    main()
