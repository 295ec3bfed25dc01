"""What is stored comes back whole, or is refused."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import hostcap
from hostcap import Cut, Limit, LimitKind, Model, Risk, Scenarios, StorageError
from hostcap.wire.study import decode_study, encode_scenarios, encode_structure
from hostcap_server.storage.digest import study_id
from hostcap_server.storage.facts import Vertex
from hostcap_server.storage.regions import RegionStore, Setting
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import random_study, small_study


def as_received(study):
    return decode_study([*encode_structure(study), *encode_scenarios(study.scenarios)])


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def test_a_study_survives_a_restart(tmp_path):
    source, risk, answers = random_study(4), Risk(nu=0.9, gamma=0.8), []
    for first in (True, False):
        with hostcap.connect(data_dir=tmp_path) as client:
            study = client.upload(source, label="kept") if first else client.study("kept")
            answers.append((study.info, study.optimize(risk).by_site))
    assert answers[0] == answers[1]


def test_ids_stay_the_same_from_one_release_to_the_next():
    scenarios = Scenarios(solar={"sun": [0, 0.5]}, load={"homes": [1, 0.25]})
    key = study_id(as_received(replace(small_study(), scenarios=scenarios)))
    assert key == "02852c6c6d454a098abb17607acd27a167ab25b5394f2e384065d815f549d02d"
    assert (
        Setting(key, Model.CONSERVATIVE, Risk(nu=0.9, gamma=0.8)).id
        == "7cb4e010a7e47b56dae369a9ed8680f95d97fc51f5c0016b6a3c547eef3beb3b"
    )


def test_many_can_create_the_same_database_at_once(tmp_path):
    study = as_received(small_study())
    with ThreadPoolExecutor(8) as pool:
        stored = set(pool.map(lambda _: StudyStore(tmp_path).put(study, "same"), range(8)))
    assert len(stored) == 1


def test_a_damaged_study_is_refused(tmp_path):
    store = StudyStore(tmp_path)
    key = store.put(as_received(small_study()), "").id
    assert store.load(key).feeder == as_received(small_study()).feeder
    run_sql(tmp_path / "studies.sqlite3", "DELETE FROM parts WHERE position = 4")
    with pytest.raises(StorageError, match="damaged"):
        store.load(key)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE facts SET numbers = zeroblob(16) WHERE kind = 'vertex'",
        "UPDATE facts SET kind = 'vertex'",
        "UPDATE facts SET kind = CAST(kind AS BLOB)",
        """UPDATE regions SET sites = '["b", "a"]'""",
    ],
)
def test_a_damaged_region_is_refused(tmp_path, damage):
    store, setting = RegionStore(tmp_path), Setting("s", Model.CONSERVATIVE, Risk(nu=1, gamma=1))
    cut = Cut(coefficients=np.array([0.6, 0.8]), bound_mw=3, limit=Limit(LimitKind.THERMAL, "a b"))
    store.add(setting, ["a", "b"], [Vertex(np.array([1.0, 2.0])), cut], 1, False, 1)
    vertex, read = store.read(setting.id).facts.values()
    assert (vertex.capacity_mw.tolist(), read.bound_mw, read.limit) == ([1, 2], 3, cut.limit)
    run_sql(tmp_path / "regions.sqlite3", damage)
    with pytest.raises(StorageError, match="damaged"):
        store.read(setting.id)


@pytest.mark.parametrize(
    ("prepare", "word"),
    [
        (lambda path: path.write_text("not a database " * 100), "not a database"),
        (lambda path: run_sql(path, "CREATE TABLE other (x)"), "not a hostcap database"),
        (
            lambda path: (
                StudyStore(path.parent).close() or run_sql(path, "PRAGMA user_version = 99")
            ),
            "newer hostcap",
        ),
    ],
)
@pytest.mark.slow
def test_a_file_that_is_not_ours_to_read_is_left_untouched(tmp_path, prepare, word):
    path = tmp_path / "studies.sqlite3"
    prepare(path)
    before = path.read_bytes()
    with hostcap.connect(data_dir=tmp_path) as client, pytest.raises(StorageError, match=word):
        client.studies()
    assert path.read_bytes() == before
