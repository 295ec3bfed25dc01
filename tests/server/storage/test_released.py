"""Every later version must open the databases that a release wrote."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import get_args

import pytest

import hostcap
from hostcap import Risk
from hostcap.lessons import Solved
from hostcap.wire.operations import decode_operation
from hostcap_server.storage import regions, studies
from hostcap_server.storage.facts import Fact
from hostcap_server.storage.opening import open_database
from hostcap_server.storage.operations import OperationStore
from hostcap_server.version import OLDEST_SOUND_ENGINE
from tests.support.postgres import run_sql
from tests.support.servers import Served

RELEASED = Path(__file__).parents[2] / "released"
# By format, how many migrations each store had then.
MIGRATED = {"format-1": 1, "format-2": 1}
STORES = {"studies": studies, "regions": regions}
SCHEMA = "SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' AND sql NOT NULL"


@pytest.fixture(params=MIGRATED)
def frozen(request):
    return request.param


@pytest.fixture
def expected(frozen):
    return json.loads((RELEASED / frozen / "contents.json").read_text())


@pytest.fixture
def folder(frozen, tmp_path):
    return shutil.copytree(RELEASED / frozen, tmp_path / "data")


@pytest.fixture
def restored(frozen, folder, url):
    """The URL of the released rows in their own schema, or None for the files themselves."""
    for name, module in STORES.items() if url else ():
        migrations = module.MIGRATIONS[: MIGRATED[frozen]]
        with (
            closing(sqlite3.connect(folder / f"{name}.sqlite3")) as source,
            closing(open_database(name, migrations, None, url)) as database,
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
            counted = info.vertex_count + info.cut_count + info.polytope_count + info.solved_count
            assert len(region_store.read(info.id).facts) >= counted > 0


@pytest.mark.parametrize("frozen", ["format-2"])
def test_format_2_holds_a_circuit_and_every_kind_of_fact(folder, expected):
    with (
        closing(studies.StudyStore(folder)) as store,
        closing(regions.RegionStore(folder)) as region_store,
    ):
        circuit = store.load(expected["labels"]["three-phase"])
        assert circuit.feeder.regulators and circuit.sites[0].control == "volt_var_watt"
        assert decode_operation(OperationStore(store.database).get(expected["headroom"])).result
        listed = region_store.list_after("", "", 99)
        facts = [fact for info in listed for fact in region_store.read(info.id).facts.values()]
    assert {type(fact) for fact in facts} == set(get_args(Fact))
    assert any(slope.limit.phase for f in facts if isinstance(f, Solved) for slope in f.slopes)
    asked = {Risk(**each["risk"]) for each in expected["later_checks"]}
    assert asked <= {info.risk for info in listed}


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
        for each in expected.get("later_checks", ()):
            study, risk = client.study(each["study"]), Risk(**each["risk"])
            check = study.check(each["point"], risk, cache_only=True)
            assert check.verdict == each["verdict"]
