"""Operations, and the stored results of fleets. They go when one of their studies does."""

import hashlib
import time
from collections.abc import Collection

from google.protobuf.message import Message

from hostcap.errors import NotFoundError, OverloadedError, StorageError
from hostcap.v1 import operations_pb2 as pb
from hostcap_server.storage.database import Connection, Database
from hostcap_server.storage.digest import checksum, is_study_id
from hostcap_server.version import ENGINE_VERSION

LEASE_SECONDS = 6.0
MOST_UNFINISHED = 1000
_KEPT_SECONDS = 30 * 24 * 3600
_MOST_ATTEMPTS = 10
_UNFINISHED = f"state IN ({pb.OPERATION_STATE_QUEUED}, {pb.OPERATION_STATE_RUNNING})"


def work_id(work: Message) -> str:
    version = f"{ENGINE_VERSION}:".encode()
    return hashlib.sha256(version + work.SerializeToString(deterministic=True)).hexdigest()


class OperationStore:
    """A solver holds a running operation by a lease. When that runs out, any solver may take it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def submit(
        self, work: pb.Work, sites: Collection[str], studies: Collection[str]
    ) -> pb.Operation:
        """The work's operation. One that was cancelled, or failed even in part, starts anew."""
        key, now = work_id(work), time.time()
        with self._database.writing() as connection:
            connection.execute(
                f"DELETE FROM operations WHERE NOT {_UNFINISHED} AND lease < ?",
                (now - _KEPT_SECONDS,),
            )
            connection.execute("DELETE FROM operations WHERE id = ? AND again = 1", (key,))
            if (
                connection.execute("SELECT 1 FROM operations WHERE id = ?", (key,)).fetchone()
                is None
            ):
                if _count_unfinished(connection) >= MOST_UNFINISHED:
                    raise OverloadedError(
                        f"{MOST_UNFINISHED} operations are waiting", retry_seconds=10
                    )
                head = pb.Operation(id=key, kind=work.WhichOneof("request") or "", sites=sites)
                head.create_time.FromNanoseconds(int(now * 1e9))
                connection.execute(
                    "INSERT INTO operations VALUES (?, ?, ?, ?, 0, 0, '', ?, 0, 0, NULL, NULL)",
                    (
                        key,
                        work.SerializeToString(),
                        head.SerializeToString(),
                        pb.OPERATION_STATE_QUEUED,
                        now,
                    ),
                )
                for study in studies:
                    connection.execute(
                        "INSERT INTO operation_studies SELECT ?, id FROM studies WHERE id = ?",
                        (key, study),
                    )
            return _read(connection, key)

    def get(self, key: str) -> pb.Operation:
        with self._database.reading() as connection:
            return _read(connection, key)

    def list_after(self, after_id: str, count: int) -> list[pb.Operation]:
        with self._database.reading() as connection:
            keys = connection.execute(
                "SELECT id FROM operations WHERE id > ? ORDER BY id LIMIT ?", (after_id, count)
            ).fetchall()
            return [_read(connection, key, with_outcome=False) for (key,) in keys]

    def count_unfinished(self) -> int:
        with self._database.reading() as connection:
            return _count_unfinished(connection)

    def cancel(self, key: str) -> pb.Operation:
        with self._database.writing() as connection:
            _read(connection, key, with_outcome=False)
            connection.execute(
                f"UPDATE operations SET state = ?, again = 1, lease = ?"
                f" WHERE id = ? AND {_UNFINISHED}",
                (pb.OPERATION_STATE_CANCELLED, time.time(), key),
            )
            return _read(connection, key)

    def claim(self, owner: str, only: Collection[str] | None = None) -> tuple[str, pb.Work] | None:
        """Take the operation that has waited longest, if any is free."""
        free = f"SELECT id FROM operations WHERE {_UNFINISHED} AND lease <= ? ORDER BY lease"
        with self._database.reading() as connection:
            keys = [key for (key,) in connection.execute(free, (time.time(),)).fetchall()]
        for key in keys if only is None else [key for key in keys if key in only]:
            with self._database.writing() as connection:
                row = connection.execute(
                    "UPDATE operations SET state = ?, owner = ?, lease = ?, attempts = attempts + 1"
                    f" WHERE id = ? AND {_UNFINISHED} AND lease <= ? RETURNING work, attempts",
                    (
                        pb.OPERATION_STATE_RUNNING,
                        owner,
                        time.time() + LEASE_SECONDS,
                        key,
                        time.time(),
                    ),
                ).fetchone()
            if row is not None and row[1] <= _MOST_ATTEMPTS:
                return key, pb.Work.FromString(row[0])
            if row is not None:
                message = f"{_MOST_ATTEMPTS} solvers ended while they had it; is it too large?"
                self.finish(key, owner, pb.Operation(failure=pb.Failure(message=message)))
        return None

    def renew(self, key: str, owner: str, done: int, total: int) -> bool:
        """Note the progress. False if the operation is no longer this owner's to run."""
        return self._update(
            key, owner, "done = ?, total = ?, lease = ?", done, total, time.time() + LEASE_SECONDS
        )

    def release(self, key: str, owner: str) -> None:
        queued = pb.OPERATION_STATE_QUEUED
        self._update(
            key, owner, "state = ?, lease = ?, attempts = attempts - 1", queued, time.time()
        )

    def finish(self, key: str, owner: str, outcome: pb.Operation) -> None:
        failed, data = outcome.HasField("failure"), outcome.SerializeToString()
        state = pb.OPERATION_STATE_FAILED if failed else pb.OPERATION_STATE_DONE
        again = int(failed or any(entry.HasField("failure") for entry in outcome.fleet.entries))
        changes = "state = ?, again = ?, lease = ?, outcome = ?, checksum = ?"
        self._update(key, owner, changes, state, again, time.time(), data, checksum(key, data))

    def result(self, key: str) -> bytes | None:
        """A stored result. A damaged one counts as none, and is made again."""
        with self._database.reading() as connection:
            row = connection.execute(
                "SELECT message, checksum FROM results WHERE id = ?", (key,)
            ).fetchone()
        return row[0] if row is not None and row[1] == checksum(key, row[0]) else None

    def keep_result(self, key: str, study: str, message: bytes) -> None:
        with self._database.writing() as connection:
            connection.execute("DELETE FROM results WHERE id = ?", (key,))
            connection.execute(
                "INSERT INTO results SELECT ?, id, ?, ? FROM studies WHERE id = ?",
                (key, message, checksum(key, message), study),
            )

    def _update(self, key: str, owner: str, changes: str, *values: object) -> bool:
        with self._database.writing() as connection:
            updated = connection.execute(
                f"UPDATE operations SET {changes} WHERE id = ? AND owner = ? AND state = ?",
                (*values, key, owner, pb.OPERATION_STATE_RUNNING),
            )
            return bool(updated.rowcount)


def _count_unfinished(connection: Connection) -> int:
    return int(
        connection.execute(f"SELECT count(*) FROM operations WHERE {_UNFINISHED}").fetchone()[0]
    )


def _read(connection: Connection, key: str, with_outcome: bool = True) -> pb.Operation:
    columns = "head, state, done, total, " + ("outcome, checksum" if with_outcome else "NULL, NULL")
    query = f"SELECT {columns} FROM operations WHERE id = ?"
    row = connection.execute(query, (key,)).fetchone() if is_study_id(key) else None
    if row is None:
        raise NotFoundError(f"no operation has the id {key[:200]!r}")
    head, state, done, total, outcome, stored_checksum = row
    if outcome is not None and stored_checksum != checksum(key, outcome):
        raise StorageError(f"the stored result of operation {key} is damaged")
    operation = pb.Operation.FromString(head + (outcome or b""))
    operation.state, operation.progress.done, operation.progress.total = state, done, total
    return operation
