"""A SQLite file that several threads and processes use at once."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hostcap.errors import StorageError
from hostcap_server.storage.database import Migrations, refuse_newer

_APPLICATION_ID = int.from_bytes(b"hcap")
_BUSY_SECONDS = 60
_OLDEST_VERSION = (3, 24)  # the first with ON CONFLICT


class SqliteDatabase:
    def __init__(self, path: Path, migrations: Migrations) -> None:
        if sqlite3.sqlite_version_info < _OLDEST_VERSION:
            raise StorageError(
                "hostcap needs SQLite {}.{} or newer".format(*_OLDEST_VERSION)
                + f", and this Python has {sqlite3.sqlite_version}; use a newer one, or PostgreSQL"
            )
        self._path = path.absolute()  # SQLite reads a relative path that starts "file:" as a URI
        self._idle: list[sqlite3.Connection] = []
        with self._reporting():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            connection = self._connect()
            outdated = self._version(connection, len(migrations)) < len(migrations)
            self._idle.append(connection)
            if outdated:
                _prepare(connection)
        if outdated:
            with self.writing() as connection:
                # Read again: another process may have been here in the meantime.
                for step in migrations[self._version(connection, len(migrations)) :]:
                    for statement in step:
                        connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {len(migrations)}")
        with self._reporting():
            # The last connection to close removes the log's index, and a full disk has no room for
            # a new one. This one stays open, so that reads go on after a write has failed.
            self._keeper = self._connect()
            self._version(self._keeper, len(migrations))

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction that is on disk, whole, once the block has ended, or else not at all."""
        with self._transaction("BEGIN IMMEDIATE") as connection:
            yield connection

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self._keeper.close()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        with self._reporting():
            try:
                connection = self._idle.pop()
            except IndexError:
                connection = self._connect()
            try:
                connection.execute(begin)
                yield connection
                connection.execute("COMMIT")
            except BaseException:
                connection.close()  # rolls back
                raise
            self._idle.append(connection)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:  # the last: a damaged schema
            raise StorageError(f"cannot use the database {self._path}: {error}") from error

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self._path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute(f"PRAGMA journal_size_limit = {2**24}")
        return connection

    def _version(self, connection: sqlite3.Connection, newest: int) -> int:
        owner, version, tables = connection.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if owner != _APPLICATION_ID and (owner or version or tables):
            raise StorageError(f"{self._path} is not a hostcap database")
        refuse_newer(str(self._path), version, newest)
        return int(version)


def _prepare(connection: sqlite3.Connection) -> None:
    # Unlike other statements, a change of journal mode fails at once if another process has a lock.
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA auto_vacuum = FULL")
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
