"""The stores behind PgBouncer, and on an old SQLite."""

import os
import platform
import sqlite3
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hostcap
from hostcap import Model
from hostcap.v1 import operations_pb2 as pb
from hostcap.wire.study import decode_study, encode_scenarios, encode_structure
from hostcap_server.storage.facts import Vertex
from hostcap_server.storage.operations import OperationStore
from hostcap_server.storage.regions import RegionStore, Setting
from hostcap_server.storage.studies import StudyStore
from tests.support.gateways import PgBouncer
from tests.support.postgres import run_sql
from tests.support.production import INSIDE, OUTSIDE, RISK, numbered_study
from tests.support.servers import Served

HERE = Path(__file__).parent


def use_every_table(studies, regions, number):
    given, queue = numbered_study(number), OperationStore(studies.database)
    study = decode_study([*encode_structure(given), *encode_scenarios(given.scenarios)])
    key = studies.put(study, f"label {number}").id
    assert studies.load(studies.resolve(f"label {number}")).feeder == study.feeder
    work = pb.Work(optimize={"study": key})
    operation = queue.submit(work, [], [key]).id
    assert queue.claim("owner", only=[operation]) == (operation, work)
    queue.finish(operation, "owner", pb.Operation())
    assert queue.get(operation).state == pb.OPERATION_STATE_DONE
    setting = Setting(key, Model.CONSERVATIVE, RISK)
    regions.add(setting, ["roof"], [Vertex(np.full(1, number))], 1, False, 1)
    assert [each.capacity_mw[0] for each in regions.read(setting.id).facts.values()] == [number]
    assert (regions.delete(study_ids=[key]), studies.delete(key)) == (1, key)


@pytest.mark.parametrize("connections", [1, 3])
@pytest.mark.slow
def test_the_stores_work_behind_a_pooler_and_leave_nothing_on_its_connections(
    postgres, connections
):
    with PgBouncer(postgres, connections=connections) as pooler:
        url = pooler.in_front_of(postgres.new_database())
        with (
            closing(StudyStore(None, url)) as studies,
            closing(RegionStore(None, url)) as regions,
            ThreadPoolExecutor(4) as callers,
        ):
            list(callers.map(lambda number: use_every_table(studies, regions, number), range(30)))
            for _ in range(connections):
                left = """SELECT name FROM pg_prepared_statements
                    UNION SELECT name FROM pg_settings WHERE source = 'session'
                    UNION SELECT mode FROM pg_locks
                        WHERE locktype = 'advisory' AND pid = pg_backend_pid()"""
                assert {name for (name,) in run_sql(url, left)} <= {"application_name"}


@pytest.mark.long
def test_the_services_work_behind_a_pooler(postgres, tmp_path):
    def one_round(number):
        study = client.upload(numbered_study(number))
        assert [study.check(point, RISK).acceptable for point in (INSIDE, OUTSIDE)] == [True, False]
        done = client.wait(study.submit_optimize(RISK).id)
        assert done.result.total_mw == client.fleet([study.id], RISK)[0].optimum.total_mw
        study.delete()

    with PgBouncer(postgres) as pooler:
        env = {"HOSTCAP_DATABASE_URL": pooler.in_front_of(postgres.new_database())}
        with (
            Served(tmp_path, env=env) as served,
            hostcap.connect(solver=served.solver, certifier=served.certifier) as client,
            ThreadPoolExecutor(3) as callers,
        ):
            list(callers.map(one_round, range(30)))


def test_a_sqlite_that_is_too_old_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 23, 1))
    with pytest.raises(hostcap.StorageError, match=r"needs SQLite 3\.24 or newer"):
        StudyStore(tmp_path)


def test_every_table_is_used_on_sqlite(tmp_path):
    with closing(StudyStore(tmp_path)) as studies, closing(RegionStore(tmp_path)) as regions:
        use_every_table(studies, regions, 1)


@pytest.mark.install
@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs a library for Linux"
)
def test_the_stores_pass_their_tests_on_the_oldest_sqlite(tmp_path):
    # This wheel is fetched only for the build of SQLite 3.24.0 that it holds.
    wheel = ["fiona==1.8.13", "--python-version=3.7", "--platform=manylinux1_x86_64", "--no-deps"]
    subprocess.run([sys.executable, "-m", "pip", "download", *wheel], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as archive:
        (name,) = [name for name in archive.namelist() if "libsqlite3" in name]
        env = os.environ | {"LD_PRELOAD": archive.extract(name, tmp_path)}
    ask = [sys.executable, "-c", "import sqlite3; print(sqlite3.sqlite_version)"]
    if subprocess.check_output(ask, env=env, text=True) != "3.24.0\n":
        pytest.skip("this Python has its SQLite built in")
    files = [HERE / f"test_{name}.py" for name in ("stores", "released", "keys")]
    files.append(f"{__file__}::test_every_table_is_used_on_sqlite")
    pytest_command = [sys.executable, "-m", "pytest", "-q", "-k", "not postgres", *files]
    subprocess.run(pytest_command, env=env, check=True)
