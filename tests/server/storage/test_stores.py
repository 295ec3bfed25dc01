"""One contract for the stores, on SQLite and on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

from hostcap import (
    Cut,
    DatabaseUnavailableError,
    Limit,
    LimitKind,
    Model,
    NotFoundError,
    OverloadedError,
    StorageError,
)
from hostcap.v1 import operations_pb2 as pb
from hostcap.v1.optimize_pb2 import OptimizeRequest, OptimizeResult
from hostcap_server.storage import operations, regions, studies
from hostcap_server.storage import postgres as postgres_store
from hostcap_server.storage.digest import study_id
from hostcap_server.storage.facts import LonePoint, Vertex
from hostcap_server.storage.opening import open_database
from hostcap_server.storage.operations import OperationStore
from hostcap_server.storage.regions import RegionStore, Setting
from hostcap_server.storage.studies import StudyStore
from tests.server.storage.test_storage import as_received
from tests.support.production import RISK, numbered_study

STUDIES = [as_received(numbered_study(number)) for number in range(5)]
SETTING, OTHER = (Setting(key * 64, Model.CONSERVATIVE, RISK) for key in "ab")
CUT = Cut(
    coefficients=np.array([0.6, 0.8]), bound_mw=1 / 3, limit=Limit(LimitKind.THERMAL, "é ?%s")
)
VERTEX = Vertex(np.array([0.1, 2e-300]))
RESULT = pb.Operation(optimize=OptimizeResult(total_mw=1.5))


@pytest.fixture
def opened(tmp_path, url):
    """Opens a store, each time as another process would."""
    with ExitStack() as stores:
        yield lambda kind, *more: stores.enter_context(closing(kind(tmp_path, url, *more)))


@pytest.fixture
def store(opened):
    return opened(StudyStore)


def run_sql(database, statement, *values):
    with database.writing() as connection:
        cursor = connection.execute(statement, values)
        return cursor.fetchall() if cursor.description else None


def submit(store, number=0):
    key = store.put(STUDIES[number], "").id
    work = pb.Work(optimize=OptimizeRequest(study=key))
    return OperationStore(store.database).submit(work, ["roof", "field"], [key]), work


def test_studies_labels_pages_and_deletions(store, opened):
    label, other = "it's 100% ?; é", opened(StudyStore)
    first = store.put(STUDIES[0], label)
    assert other.describe(label) == other.put(STUDIES[0], "") == first
    assert (first.sites, first.labels, first.scenario_count) == (("roof", "field"), (label,), 48)
    assert study_id(other.load(first.id)) == first.id == study_id(STUDIES[0])

    keys = sorted(store.put(study, label).id for study in STUDIES)
    assert other.resolve(label) == study_id(STUDIES[-1])
    assert other.describe(first.id).labels == ()
    assert [info.id for info in other.list_after(keys[0], 3)] == keys[1:4]

    gone = [store.delete(label), store.delete(first.id)]
    for name in (label, *gone, "", "nul\0"):
        with pytest.raises(NotFoundError):
            other.describe(name)
    page, cursor = other.deleted_after(0, 1)
    assert page + other.deleted_after(cursor, 9)[0] == gone
    store.put(STUDIES[0], "")
    assert other.deleted_after(0, 9)[0] == gone[:1]
    assert len(run_sql(store.database, "SELECT DISTINCT study FROM parts")) == 4


def test_a_write_that_fails_leaves_nothing(store):
    with pytest.raises(ZeroDivisionError), store.database.writing() as connection:
        connection.execute("INSERT INTO deletions VALUES (1, 'a')")
        raise ZeroDivisionError
    with pytest.raises(StorageError), store.database.writing() as connection:
        connection.execute("INSERT INTO deletions VALUES (2, 'b')")
        connection.execute("INSERT INTO deletions VALUES (2, 'b')")
    assert store.deleted_after(0, 9) == ([], 0)


def test_regions_come_back_bit_for_bit_and_in_order(opened):
    writer, reader = opened(RegionStore), opened(RegionStore)
    assert reader.read(SETTING.id) is None
    writer.add(SETTING, ["a", "b"], [VERTEX, CUT], 1, True, 1)
    writer.add(SETTING, ["a", "b"], [LonePoint(np.ones(2))], 2, False, 2)
    writer.add(OTHER, ["a", "b"], [], 1, False, 2)
    stored = reader.read(SETTING.id)
    (first, vertex), (_, cut), (last, point) = stored.facts.items()
    assert (stored.sites, stored.solver_calls, stored.seeded) == (("a", "b"), 3, True)
    assert (type(vertex), type(point)) == (Vertex, LonePoint)
    assert vertex.capacity_mw.tobytes() == VERTEX.capacity_mw.tobytes()
    assert (cut.coefficients.tolist(), cut.bound_mw, cut.limit) == ([0.6, 0.8], 1 / 3, CUT.limit)
    (info,) = reader.list_after(SETTING.study_id, "", 9)
    assert (info.risk, info.vertex_count, info.cut_count, info.engine_version) == (RISK, 1, 1, 1)

    writer.forget([first, last])
    writer.add(SETTING, ["a", "b"], [VERTEX], 1, False, 1)
    assert len(reader.read(SETTING.id, after_serial=last).facts) == 1  # no serial is used twice
    assert len(reader.read(SETTING.id).facts) == 2
    assert writer.delete([SETTING.id], [OTHER.study_id]) == 2
    assert reader.list_after("", "", 9) == []


def test_a_reader_that_follows_serials_misses_nothing(opened):
    writers, reader, seen = [opened(RegionStore) for _ in range(4)], opened(RegionStore), [0]
    with ThreadPoolExecutor(4) as pool:
        adding = [
            pool.submit(writer.add, SETTING, ["a", "b"], [VERTEX, CUT], 1, False, 1)
            for writer in writers * 10
        ]
        for each in adding:
            each.result()
            seen += reader.read(SETTING.id, seen[-1]).facts
    assert (len(seen) - 1, reader.read(SETTING.id).solver_calls) == (80, 40)


def test_a_retired_engines_regions_are_removed_and_never_come_back(opened):
    old = opened(RegionStore)
    old.add(SETTING, ["a", "b"], [VERTEX], 1, True, 1)
    old.add(OTHER, ["a", "b"], [VERTEX], 1, True, 2)
    new = opened(RegionStore, 2)
    assert [info.id for info in new.list_after("", "", 9)] == [OTHER.id]
    old.add(OTHER, ["a", "b"], [CUT], 1, False, 1)  # by a certifier that still runs
    assert [type(fact) for fact in new.read(OTHER.id).facts.values()] == [Vertex]


def test_an_operation_has_one_owner_at_a_time(store):
    queue, (operation, work) = OperationStore(store.database), submit(store)
    key = operation.id
    assert submit(store)[0] == operation
    assert queue.claim("a", only=[]) is None
    with ThreadPoolExecutor(4) as pool:
        claims = dict(zip("abcd", pool.map(queue.claim, "abcd"), strict=True))
    ((owner, claimed),) = [claim for claim in claims.items() if claim[1]]
    assert claimed == (key, work)
    assert queue.renew(key, owner, 1, 2)

    run_sql(store.database, "UPDATE operations SET lease = 0")
    assert queue.claim("heir") == (key, work)
    assert not queue.renew(key, owner, 1, 2)
    queue.finish(key, owner, pb.Operation(failure=pb.Failure(message="late")))
    queue.finish(key, "heir", RESULT)
    assert submit(store)[0].optimize == queue.cancel(key).optimize == RESULT.optimize
    assert [each.HasField("optimize") for each in queue.list_after("", 9)] == [False]

    queue.keep_result("result", work.optimize.study, b"\0kept")
    assert queue.result("result") == b"\0kept"
    store.delete(work.optimize.study)
    assert (queue.list_after("", 9), queue.result("result")) == ([], None)


def test_operations_are_bounded_in_number_attempts_and_age(store, monkeypatch):
    monkeypatch.setattr(operations, "MOST_UNFINISHED", 1)
    queue, key = OperationStore(store.database), submit(store)[0].id
    with pytest.raises(OverloadedError):
        submit(store, 1)
    claims = 0
    while queue.claim("doomed"):
        claims += 1
        run_sql(store.database, "UPDATE operations SET lease = 0")
    assert claims == 10
    assert "never ended" in queue.get(key).failure.message
    run_sql(store.database, "UPDATE operations SET lease = 0")
    newer = submit(store, 1)[0].id
    assert [each.id for each in queue.list_after("", 9)] == [newer]


def test_only_a_whole_answer_is_returned_again(store):
    undecided, solved = {"status": "OPTIMIZE_STATUS_UNDECIDED"}, {"study_id": "id"}
    queue = OperationStore(store.database)
    for outcome, kept in [
        ({"failure": {"message": "no"}}, False),
        ({"optimize": undecided}, False),
        ({"sweep": {"optima": [solved, undecided]}}, False),
        (
            {"optimize": {"status": "OPTIMIZE_STATUS_INFEASIBLE", "audit": {"acceptable": True}}},
            False,
        ),
        ({"fleet": {"entries": [{"study": "", "failure": {"message": "no"}}]}}, False),
        ({"fleet": {"entries": [{"study": "a late label", "optimum": solved}]}}, False),
        ({"fleet": {"entries": [{"study": "id", "optimum": solved}]}}, True),
    ]:
        submit(store)
        queue.finish(queue.claim("a")[0], "a", pb.Operation(**outcome))
        assert submit(store)[0].state == (
            pb.OPERATION_STATE_DONE if kept else pb.OPERATION_STATE_QUEUED
        )


def test_a_writer_that_falls_silent_gives_up_postgresqls_lock(postgres, monkeypatch):
    url = postgres.new_database()
    with closing(StudyStore(None, url)) as silent, closing(StudyStore(None, url)) as other:
        usual = postgres_store._BEGIN_WRITING
        monkeypatch.setattr(postgres_store, "_BEGIN_WRITING", usual.replace("60s", "100ms"))
        with pytest.raises(DatabaseUnavailableError), silent.database.writing():
            monkeypatch.undo()
            stored = other.put(STUDIES[0], "")
        assert silent.describe(stored.id) == stored


def test_an_older_engine_leaves_a_newer_ones_operation(store, monkeypatch):
    queue, ours = OperationStore(store.database), submit(store)[0].id
    with monkeypatch.context() as upgraded:
        upgraded.setattr(operations, "ENGINE_VERSION", operations.ENGINE_VERSION + 1)
        assert submit(store)[0].id != ours
    assert queue.claim("old")[0] == ours
    assert queue.claim("old") is None


def test_rows_that_were_changed_are_refused(store):
    queue, (operation, work) = OperationStore(store.database), submit(store)
    work.optimize.risk.nu = 0.5
    run_sql(store.database, "UPDATE operations SET work = ?", work.SerializeToString())
    assert queue.claim("a") is None
    assert "damaged" in queue.get(operation.id).failure.message
    for damage in ("head = work", "outcome = NULL", "outcome = head", "state = 9"):
        assert submit(store)[0].state == pb.OPERATION_STATE_QUEUED  # which heals it
        queue.finish(queue.claim("a")[0], "a", RESULT)
        run_sql(store.database, f"UPDATE operations SET {damage}")
        with pytest.raises(StorageError, match="damaged"):
            queue.get(operation.id)

    labelled = store.put(STUDIES[1], "label").id
    run_sql(store.database, "UPDATE labels SET study = ?", work.optimize.study)
    with pytest.raises(StorageError, match="label 'label' is damaged"):
        store.resolve("label")
    assert store.put(STUDIES[1], "label").id == store.resolve("label") == labelled
    run_sql(store.database, "UPDATE studies SET sites = ?", '{"field": 10.0, "roof": 10.0}')
    with pytest.raises(StorageError, match="damaged"):
        store.describe(labelled)


@pytest.mark.parametrize("module", [studies, regions], ids=["studies", "regions"])
def test_a_migration_is_whole_and_a_newer_schema_is_refused(tmp_path, url, opened, module):
    name, table = module.__name__.rpartition(".")[2], "parts" if module is studies else "facts"

    def migrated(*steps):
        return closing(open_database(name, [*module.MIGRATIONS, *steps], tmp_path, url))

    opened(StudyStore).put(STUDIES[0], "kept")
    opened(RegionStore).add(SETTING, ["a", "b"], [VERTEX], 1, False, 1)
    step = [f"ALTER TABLE {table} ADD COLUMN phase INTEGER", f"UPDATE {table} SET phase = 3"]
    with pytest.raises(StorageError):
        migrated([*step, "UPDATE missing SET phase = 3"])
    with migrated() as database:
        before = run_sql(database, f"SELECT * FROM {table} ORDER BY 1, 2")
    with ThreadPoolExecutor(4) as pool:  # the step would fail if it ran twice
        for each in list(pool.map(lambda _: migrated(step), range(4))):
            each.thing.close()

    with pytest.raises(StorageError, match="newer hostcap"):
        opened(StudyStore if module is studies else RegionStore)
    with migrated(step) as database:
        after = run_sql(database, f"SELECT * FROM {table} ORDER BY 1, 2")
    assert before
    assert after == [(*row, 3) for row in before]
