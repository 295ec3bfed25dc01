"""Regions, in SQLite."""

import hashlib
import json
import sqlite3
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hostcap.checks import RegionInfo
from hostcap.errors import StorageError
from hostcap.results import Cut
from hostcap.risk import Limit, LimitKind, Model, Risk
from hostcap.study import Floats
from hostcap_server.storage.sqlite import Database

_MIGRATIONS = [
    [
        """CREATE TABLE regions (
            id TEXT PRIMARY KEY,
            study TEXT NOT NULL,
            setting TEXT NOT NULL,
            sites TEXT NOT NULL,
            sites_checksum BLOB NOT NULL,
            solver_calls INTEGER NOT NULL,
            seeded INTEGER NOT NULL)""",
        "CREATE INDEX regions_by_study ON regions (study)",
        # `numbers` are little-endian doubles in site order; a cut's bound follows them.
        """CREATE TABLE facts (
            serial INTEGER PRIMARY KEY AUTOINCREMENT,
            region TEXT NOT NULL REFERENCES regions ON DELETE CASCADE,
            kind TEXT NOT NULL,
            numbers BLOB NOT NULL,
            limit_name TEXT NOT NULL,
            checksum BLOB NOT NULL)""",
        "CREATE INDEX facts_by_region ON facts (region, serial)",
    ]
]


@dataclass(frozen=True, slots=True)
class Setting:
    """What a region belongs to."""

    study_id: str
    model: Model
    risk: Risk

    @property
    def text(self) -> str:
        def levels(by_name: Collection[tuple[str, float]]) -> dict[str, float]:
            return {name: level + 0.0 for name, level in sorted(by_name)}

        risk = self.risk
        overrides = levels(risk.nu_by_bus.items()), levels(risk.gamma_by_branch.items())
        return json.dumps([self.study_id, self.model, risk.nu + 0.0, risk.gamma + 0.0, *overrides])

    @property
    def id(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


@dataclass(frozen=True, slots=True, eq=False)
class Vertex:
    capacity_mw: Floats


@dataclass(frozen=True, slots=True, eq=False)
class LonePoint:
    """An acceptable configuration that is no proof of any other."""

    capacity_mw: Floats


Fact = Vertex | LonePoint | Cut


@dataclass(frozen=True, slots=True)
class StoredRegion:
    sites: tuple[str, ...]
    solver_calls: int
    seeded: bool
    facts: dict[int, Fact]  # by serial number, which only grows


class RegionStore:
    """Every row carries a checksum: a damaged vertex would give a wrong "acceptable"."""

    def __init__(self, data_dir: Path) -> None:
        self._database = Database(data_dir / "regions.sqlite3", _MIGRATIONS)

    def read(self, region: str, after_serial: int = 0) -> StoredRegion | None:
        """The region, with the facts that are newer than a given one."""
        with self._database.reading() as connection:
            head = connection.execute(
                "SELECT sites, sites_checksum, solver_calls, seeded FROM regions WHERE id = ?",
                (region,),
            ).fetchone()
            rows = connection.execute(
                "SELECT serial, kind, numbers, limit_name, checksum FROM facts"
                " WHERE region = ? AND serial > ? ORDER BY serial",
                (region, after_serial),
            ).fetchall()
        if head is None:
            return None
        sites, checksum, solver_calls, seeded = head
        if checksum != _checksum(region, sites) or any(
            row[-1] != _checksum(region, *row[1:-1]) for row in rows
        ):
            raise StorageError(f"the stored region {region} is damaged; delete it")
        facts = {serial: _decode(*fields) for serial, *fields, _ in rows}
        return StoredRegion(tuple(json.loads(sites)), solver_calls, bool(seeded), facts)

    def add(
        self,
        setting: Setting,
        sites: Sequence[str],
        facts: Sequence[Fact],
        calls: int,
        seeded: bool,
    ) -> None:
        """Store what some calls to the solver taught. The region is made if it is not there."""
        region, names = setting.id, json.dumps(list(sites))
        with self._database.writing() as connection:
            connection.execute(
                "INSERT INTO regions VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET"
                " solver_calls = solver_calls + excluded.solver_calls,"
                " seeded = max(seeded, excluded.seeded)",
                (
                    region,
                    setting.study_id,
                    setting.text,
                    names,
                    _checksum(region, names),
                    calls,
                    seeded,
                ),
            )
            connection.executemany(
                "INSERT INTO facts VALUES (NULL, ?, ?, ?, ?, ?)",
                [(region, *row, _checksum(region, *row)) for row in map(_encode, facts)],
            )

    def forget(self, serials: Collection[int]) -> None:
        with self._database.writing() as connection:
            connection.executemany("DELETE FROM facts WHERE serial = ?", [(n,) for n in serials])

    def list_after(self, study_id: str, after_id: str, count: int) -> list[RegionInfo]:
        with self._database.reading() as connection:
            rows = connection.execute(
                "SELECT id, setting, solver_calls FROM regions"
                " WHERE ? IN ('', study) AND id > ? ORDER BY id LIMIT ?",
                (study_id, after_id, count),
            ).fetchall()
            return [_describe(connection, *row) for row in rows]

    def delete(self, region_ids: Collection[str] = (), study_ids: Collection[str] = ()) -> int:
        wanted = [("id", key) for key in region_ids] + [("study", key) for key in study_ids]
        with self._database.writing() as connection:
            return sum(
                connection.execute(f"DELETE FROM regions WHERE {column} = ?", (key,)).rowcount
                for column, key in wanted
            )


def _checksum(*fields: object) -> bytes:
    parts = (field if isinstance(field, bytes) else str(field).encode() for field in fields)
    return hashlib.sha256(b"\0".join(parts)).digest()[:16]


def _encode(fact: Fact) -> tuple[str, bytes, str]:
    if isinstance(fact, Cut):
        numbers = np.append(fact.coefficients, fact.bound_mw)
        return "cut", numbers.astype("<f8").tobytes(), f"{fact.limit.kind} {fact.limit.element}"
    kind = "vertex" if isinstance(fact, Vertex) else "point"
    return kind, fact.capacity_mw.astype("<f8").tobytes(), ""


def _decode(kind: str, data: bytes, limit_name: str) -> Fact:
    numbers = np.frombuffer(data, "<f8")
    if kind != "cut":
        return Vertex(numbers) if kind == "vertex" else LonePoint(numbers)
    limit_kind, _, element = limit_name.partition(" ")
    limit = Limit(LimitKind(limit_kind), element)
    return Cut(coefficients=numbers[:-1], bound_mw=float(numbers[-1]), limit=limit)


def _describe(connection: sqlite3.Connection, region: str, setting: str, calls: int) -> RegionInfo:
    study_id, model, nu, gamma, nu_by_bus, gamma_by_branch = json.loads(setting)
    counts = dict(
        connection.execute(
            "SELECT kind, count(*) FROM facts WHERE region = ? GROUP BY 1", (region,)
        )
    )
    return RegionInfo(
        id=region,
        study_id=study_id,
        model=Model(model),
        risk=Risk(nu=nu, gamma=gamma, nu_by_bus=nu_by_bus, gamma_by_branch=gamma_by_branch),
        vertex_count=counts.get("vertex", 0),
        cut_count=counts.get("cut", 0),
        solver_calls=calls,
    )
