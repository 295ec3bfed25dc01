"""What the stores need of a database. Their SQL is what SQLite and PostgreSQL both take."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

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


def refuse_newer(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise StorageError(
            f"{what} was written by a newer hostcap "
            f"(format {version}; this one reads up to {newest})"
        )
