"""Choosing between SQLite and PostgreSQL."""

import os
from pathlib import Path

import platformdirs

from hostcap.errors import StorageError
from hostcap_server.storage.database import Database, Migrations
from hostcap_server.storage.sqlite import SqliteDatabase


def open_database(
    name: str, migrations: Migrations, data_dir: str | Path | None, url: str | None = None
) -> Database:
    """The database at the PostgreSQL URL, or else a SQLite file, brought up to date."""
    if url is None:
        folder = (
            data_dir or os.environ.get("HOSTCAP_DATA_DIR") or platformdirs.user_data_path("hostcap")
        )
        return SqliteDatabase(Path(folder).expanduser() / f"{name}.sqlite3", migrations)
    try:
        from hostcap_server.storage.postgres import PostgresDatabase
    except ImportError as error:
        raise StorageError(f"PostgreSQL needs hostcap's extra `postgres` ({error})") from None
    return PostgresDatabase(url, name, migrations)
