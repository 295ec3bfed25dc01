"""What the stores need of a database. Their SQL is what SQLite and PostgreSQL both take."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

import platformdirs

from hostcap.errors import StorageError

# `migrations[n]` are the statements that take a schema from version n to n + 1.
Migrations = Sequence[Sequence[str]]


class Connection(Protocol):
    def execute(self, statement: str, values: Sequence[Any] = (), /) -> Any: ...


class Database(Protocol):
    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees the database as it was at one moment."""

    def writing(self) -> AbstractContextManager[Connection]:
        """The only transaction that writes. It ends durable and whole, or not at all."""

    def close(self) -> None: ...


def open_database(
    name: str, migrations: Migrations, data_dir: str | Path | None, url: str | None = None
) -> Database:
    """The database at the PostgreSQL URL, or else a SQLite file, brought up to date."""
    if url is None:
        from hostcap_server.storage.sqlite import SqliteDatabase

        folder = (
            data_dir or os.environ.get("HOSTCAP_DATA_DIR") or platformdirs.user_data_path("hostcap")
        )
        return SqliteDatabase(Path(folder).expanduser() / f"{name}.sqlite3", migrations)
    try:
        from hostcap_server.storage.postgres import PostgresDatabase
    except ImportError as error:
        raise StorageError(f"PostgreSQL needs hostcap's extra `postgres` ({error})") from None
    return PostgresDatabase(url, name, migrations)


def refuse_newer(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise StorageError(
            f"{what} was written by a newer hostcap "
            f"(format {version}; this one reads up to {newest})"
        )
