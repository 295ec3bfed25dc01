"""Write what later versions are held to: the API's image, and databases in today's format.

Run it once for a release, in the lint environment. It replaces the files of today's format.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import hostcap
from hostcap import Branch, Bus, Feeder, Load, Risk, Scenarios, Site, Source, Study
from hostcap_server.storage import regions, studies
from hostcap_server.version import ENGINE_VERSION

ROOT = Path(__file__).resolve().parent.parent
RELEASED = ROOT / "tests/released"
LEVELS = {"nu": 0.9, "gamma": 0.8}
# Far from the boundary, so that no verdict rests on the engine's last digits.
POINTS = [[0.1, 0.1], [9.0, 9.0], [0.0, 8.0], [1.0, 0.2]]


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


def fill(client: hostcap.Client) -> dict[str, Any]:
    """Put a row in every table, and return what a later version must find."""
    risk = Risk(nu=LEVELS["nu"], gamma=LEVELS["gamma"])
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
    return {
        "engine_version": ENGINE_VERSION,
        "labels": {"first": first.id, "second": second.id},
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
    target = RELEASED / f"format-{len(studies.MIGRATIONS) + len(regions.MIGRATIONS) - 1}"
    target.mkdir(parents=True, exist_ok=True)
    buf, image = Path(sys.executable).with_name("buf"), RELEASED / "api.binpb"
    subprocess.run(
        [buf, "build", "--exclude-source-info", "-o", image, ROOT / "protos"], check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with hostcap.connect(data_dir=folder) as client:
            contents = fill(client)
        for path in Path(folder).glob("*.sqlite3"):
            with closing(sqlite3.connect(path)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            shutil.copyfile(path, target / path.name)
    (target / "contents.json").write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if any(os.environ.get(f"HOSTCAP_{name}_ADDRESS") for name in ("SOLVER", "CERTIFIER")):
        sys.exit("Unset the services' addresses: the databases must come from private ones.")
    main()
