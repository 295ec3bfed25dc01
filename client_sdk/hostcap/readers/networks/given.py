"""What the user gave as the network, before its format is known."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from hostcap import size_limits
from hostcap.errors import InvalidInputError
from hostcap.readers.files import decode, is_folder, read_bytes
from hostcap.readers.reading import Reading, refusal
from hostcap.readers.tables.opening import as_path

NetworkSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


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
