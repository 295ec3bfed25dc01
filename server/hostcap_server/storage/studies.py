"""Studies and their labels, in SQLite."""

import json
import sqlite3
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from google.protobuf.message import DecodeError

from hostcap.errors import InvalidInputError, NotFoundError, StorageError
from hostcap.results import StudyInfo
from hostcap.study import Study
from hostcap.v1.study_pb2 import StudyPart
from hostcap.wire.study import decode_study, encode_scenarios, encode_structure
from hostcap_server.storage.digest import is_study_id, study_id
from hostcap_server.storage.sqlite import Database

_MIGRATIONS = [
    [
        """CREATE TABLE studies (
            id TEXT PRIMARY KEY,
            sites TEXT NOT NULL,
            bus_count INTEGER NOT NULL,
            branch_count INTEGER NOT NULL,
            scenario_count INTEGER NOT NULL,
            create_time TEXT NOT NULL)""",
        # Each is a serialised hostcap.v1.StudyPart.
        """CREATE TABLE parts (
            study TEXT NOT NULL REFERENCES studies ON DELETE CASCADE,
            position INTEGER NOT NULL,
            message BLOB NOT NULL,
            PRIMARY KEY (study, position))""",
        """CREATE TABLE labels (
            label TEXT PRIMARY KEY,
            study TEXT NOT NULL REFERENCES studies ON DELETE CASCADE)""",
        "CREATE INDEX labels_by_study ON labels (study)",
        "CREATE TABLE deletions (cursor INTEGER PRIMARY KEY, study TEXT NOT NULL UNIQUE)",
    ]
]


class StudyStore:
    def __init__(self, data_dir: Path) -> None:
        self._database = Database(data_dir / "studies.sqlite3", _MIGRATIONS)

    def put(self, study: Study, label: str) -> StudyInfo:
        """Store a valid study unless it is there already, and point the label at it."""
        key = study_id(study)
        with self._database.writing() as connection:
            inserted = connection.execute(
                "INSERT OR IGNORE INTO studies VALUES (?, ?, ?, ?, ?, ?)",
                (
                    key,
                    json.dumps({site.name: site.max_mw for site in study.sites}),
                    len(study.feeder.buses),
                    len(study.feeder.branches),
                    len(study.scenarios),
                    datetime.now(UTC).isoformat(),
                ),
            )
            if inserted.rowcount:
                connection.execute("DELETE FROM deletions WHERE study = ?", (key,))
                parts = chain(encode_structure(study), encode_scenarios(study.scenarios))
                connection.executemany(
                    "INSERT INTO parts VALUES (?, ?, ?)",
                    ((key, at, part.SerializeToString()) for at, part in enumerate(parts)),
                )
            if label:
                connection.execute(
                    "INSERT INTO labels VALUES (?, ?) ON CONFLICT (label)"
                    " DO UPDATE SET study = excluded.study WHERE study != excluded.study",
                    (label, key),
                )
            return _describe(connection, key)

    def resolve(self, id_or_label: str) -> str:
        with self._database.reading() as connection:
            return _resolve(connection, id_or_label)

    def describe(self, id_or_label: str) -> StudyInfo:
        with self._database.reading() as connection:
            return _describe(connection, _resolve(connection, id_or_label))

    def list_after(self, after_id: str, count: int) -> list[StudyInfo]:
        with self._database.reading() as connection:
            keys = connection.execute(
                "SELECT id FROM studies WHERE id > ? ORDER BY id LIMIT ?", (after_id, count)
            ).fetchall()
            return [_describe(connection, key) for (key,) in keys]

    def load(self, key: str) -> Study:
        """The study with this id, checked against it."""
        with self._database.reading() as connection:
            try:
                study = decode_study(_parts(connection, _resolve(connection, key)))
            except (DecodeError, InvalidInputError, TypeError):
                study = None
        if study is None or study_id(study) != key:
            raise StorageError(f"the stored study {key} is damaged; delete it and upload it again")
        return study

    def delete(self, id_or_label: str) -> str:
        with self._database.writing() as connection:
            key = _resolve(connection, id_or_label)
            connection.execute("DELETE FROM studies WHERE id = ?", (key,))
            # By the clock, so that a cursor stays good even if the database is replaced.
            connection.execute(
                "INSERT INTO deletions SELECT max(?, ifnull(max(cursor), 0) + 1), ? FROM deletions",
                (time.time_ns() // 1000, key),
            )
            return key

    def deleted_after(self, cursor: int, count: int) -> tuple[list[str], int]:
        """The ids of the next deleted studies, and the cursor after them."""
        with self._database.reading() as connection:
            rows = connection.execute(
                "SELECT study, cursor FROM deletions WHERE cursor > ? ORDER BY cursor LIMIT ?",
                (cursor, count),
            ).fetchall()
        return [key for key, _ in rows], rows[-1][1] if rows else cursor

    def close(self) -> None:
        self._database.close()


def _resolve(connection: sqlite3.Connection, id_or_label: str) -> str:
    query = (
        "SELECT id FROM studies WHERE id = ?"
        if is_study_id(id_or_label)
        else "SELECT study FROM labels WHERE label = ?"
    )
    row = connection.execute(query, (id_or_label,)).fetchone()
    if row is None:
        raise NotFoundError(f"no study has the id or label {id_or_label[:200]!r}")
    return str(row[0])


def _describe(connection: sqlite3.Connection, key: str) -> StudyInfo:
    sites, buses, branches, scenarios, created = connection.execute(
        "SELECT sites, bus_count, branch_count, scenario_count, create_time"
        " FROM studies WHERE id = ?",
        (key,),
    ).fetchone()
    labels = connection.execute("SELECT label FROM labels WHERE study = ? ORDER BY label", (key,))
    max_mw = json.loads(sites)
    return StudyInfo(
        id=key,
        labels=tuple(label for (label,) in labels),
        sites=tuple(max_mw),
        max_mw=tuple(max_mw.values()),
        bus_count=buses,
        branch_count=branches,
        scenario_count=scenarios,
        create_time=datetime.fromisoformat(created),
    )


def _parts(connection: sqlite3.Connection, key: str) -> Iterator[StudyPart]:
    rows = connection.execute("SELECT message FROM parts WHERE study = ? ORDER BY position", (key,))
    return (StudyPart.FromString(message) for (message,) in rows)
