"""Every later version must open the databases that a release wrote."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import hostcap
from hostcap import Risk
from hostcap.wire.operations import decode_operation
from hostcap_server.storage import regions, studies
from hostcap_server.storage.opening import open_database
from hostcap_server.storage.operations import OperationStore
from hostcap_server.version import OLDEST_SOUND_ENGINE
from tests.support.postgres import run_sql
from tests.support.servers import Served

FORMAT_1 = Path(__file__).parents[2] / "released/format-1"
STORES = {"studies": studies, "regions": regions}
SCHEMA = "SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' AND sql NOT NULL"


@pytest.fixture
def expected():
    return json.loads((FORMAT_1 / "contents.json").read_text())


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "data")


@pytest.fixture
def restored(folder, url):
    """The URL of the released rows in a schema of format 1, or None for the files themselves."""
    for name, module in STORES.items() if url else ():
        with (
            closing(sqlite3.connect(folder / f"{name}.sqlite3")) as source,
            closing(open_database(name, module.MIGRATIONS[:1], None, url)) as database,
            database.writing() as target,
        ):
            for table, _ in source.execute(
                f"{SCHEMA} AND type = 'table' ORDER BY rowid"
            ).fetchall():
                for row in source.execute(f"SELECT * FROM {table}"):
                    target.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)
        (folder / f"{name}.sqlite3").unlink()
    if url:
        run_sql(
            url, "SELECT setval(pg_get_serial_sequence('facts', 'serial'), max(serial)) FROM facts"
        )
    return url


@pytest.mark.parametrize("name", STORES)
def test_the_first_migration_is_never_edited(folder, name):
    with closing(sqlite3.connect(folder / f"{name}.sqlite3")) as released:
        assert {sql for _, sql in released.execute(SCHEMA)} == set(STORES[name].MIGRATIONS[0])


def totals(result):
    rows = result if isinstance(result, list) else [result]
    optima = [getattr(row, "optimum", row) for row in rows]
    return [optimum and optimum.total_mw for optimum in optima]


def test_every_released_row_is_read(folder, restored, expected):
    with (
        closing(studies.StudyStore(folder, restored)) as store,
        closing(regions.RegionStore(folder, restored)) as region_store,
    ):
        listed = store.list_after("", 99)
        assert {label: info.id for info in listed for label in info.labels} == expected["labels"]
        assert all(len(store.load(info.id).scenarios) == info.scenario_count for info in listed)
        assert store.deleted_after(0, 99)[0] == expected["deleted"]

        queue = OperationStore(store.database)
        for each in expected["operations"]:
            operation = decode_operation(queue.get(each["id"]))
            assert (operation.state, totals(operation.result)) == (each["state"], each["totals"])
        key, work = queue.claim("a later solver")
        assert (key, work.sweep.study) == (expected["unfinished"], expected["labels"]["first"])
        with store.database.reading() as connection:
            results = connection.execute("SELECT id FROM results").fetchall()
        assert [bool(queue.result(key)) for (key,) in results] == [True, True]

        for info, each in zip(
            region_store.list_after("", "", 99), expected["regions"], strict=True
        ):
            assert [info.id, info.vertex_count, info.cut_count] == list(each.values())
            assert len(region_store.read(info.id).facts) >= info.vertex_count + info.cut_count > 0


@pytest.mark.long
def test_the_services_answer_from_released_data(folder, restored, expected):
    with (
        Served(folder, env={"HOSTCAP_DATABASE_URL": restored} if restored else {}) as served,
        hostcap.connect(solver=served.solver, certifier=served.certifier) as client,
    ):
        study, risk = client.study("first"), Risk(**expected["risk"])
        assert [study.optimize(risk).total_mw] == pytest.approx(
            expected["operations"][0]["totals"], rel=1e-4
        )
        for point, verdict in expected["checks"]:
            check = study.check(point, risk)
            assert check.verdict == verdict
            assert check.source != "solver" or expected["engine_version"] < OLDEST_SOUND_ENGINE
        assert study.check(point, Risk(nu=0.1, gamma=0.1)).source == "solver"
        assert client.wait(expected["unfinished"]).state == "done"
