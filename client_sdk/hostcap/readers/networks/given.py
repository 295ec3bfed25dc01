"""What the user gave as the network, before its format is known."""

import json
import os
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hostcap import size_limits
from hostcap.errors import InvalidInputError
from hostcap.readers.files import decode, is_folder, read_bytes
from hostcap.readers.names import keyword
from hostcap.readers.reading import Reading, refusal
from hostcap.readers.tables.opening import as_path, open_table

NetworkSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet")


def is_table(path: Path, stems: Collection[str]) -> bool:
    return path.name.lower().split(".")[0] in stems and path.suffix.lower() in TABLE_SUFFIXES


def head_keywords(path: Path, roles: tuple[str, ...]) -> list[set[str]]:
    """The cells of a table's first rows, as keywords; none if it cannot be read as a table."""
    try:
        return [set(map(keyword, row.cells)) for row in open_table(path, roles, Reading()).head]
    except InvalidInputError:
        return []


def parse_json(source: str, text: str, flaw: str = "") -> Any:
    """`flaw` replaces the parser's own words and line."""
    try:
        return json.loads(text)
    except RecursionError:
        raise too_deep(source) from None
    except ValueError as error:
        own = f"is not JSON: {getattr(error, 'msg', error)}"
        raise refusal(
            source, flaw or own, None if flaw else getattr(error, "lineno", None)
        ) from None


def too_deep(source: str) -> InvalidInputError:
    return refusal(source, f"nests past the limit of {size_limits.NESTING} levels")


class Given:
    """A path or an object. A file is read once, however many formats look at it."""

    def __init__(self, source: NetworkSource) -> None:
        self.source = source
        self.path = as_path(source) if isinstance(source, str | os.PathLike) else None
        self.name = "network" if self.path is None else str(self.path)

    def has_suffix(self, *suffixes: str) -> bool:
        return self.path is not None and self.name.lower().removesuffix(".gz").endswith(suffixes)

    @cached_property
    def is_folder(self) -> bool:
        return self.path is not None and is_folder(self.path)

    @cached_property
    def data(self) -> bytes:
        """The file's content, decompressed; empty for a folder or an object."""
        if self.path is None or self.is_folder:
            return b""
        return read_bytes(self.path, size_limits.FILE_BYTES)

    @property
    def is_zip(self) -> bool:
        return self.data.startswith(b"PK\x03\x04")

    @property
    def is_workbook(self) -> bool:
        return self.is_zip and (b"xl/workbook" in self.data or self.has_suffix(".xlsx"))

    @cached_property
    def text(self) -> str:
        """The file's text in a guessed encoding, good for keywords; empty if it is not text."""
        data = self.data
        try:
            return decode(self.name, data, Reading())
        except InvalidInputError:
            return ""

    @cached_property
    def neighbours(self) -> list[Path]:
        """The files in the folder, or those beside the file."""
        if self.path is None:
            return []
        try:
            return sorted((self.path if self.is_folder else self.path.parent).iterdir())
        except OSError as error:
            raise refusal(self.name, f"cannot be read: {error.strerror}") from None
