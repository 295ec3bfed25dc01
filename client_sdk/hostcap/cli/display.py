"""Tables, sentences, JSON and the progress line. The user's names are never read as markup."""

import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

import click

from hostcap.risk import Limit

if TYPE_CHECKING:
    from rich.console import Console
    from rich.status import Status


def _console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 10_000  # a pipe or a file gets whole lines
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=width)


def say(text: str = "", style: str | None = None) -> None:
    _console().print(text, style=style)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A column whose title starts with > holds numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in columns:
        numeric = title.startswith(">")
        table.add_column(
            title.removeprefix(">"), justify="right" if numeric else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    say()
    _console().print(table)


def show_json(answer: object) -> None:
    click.echo(json.dumps(plain(answer), indent=2, allow_nan=False))


def plain(value: Any) -> Any:
    """A value as JSON's own types. A figure that could not be read is null."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Limit) and not value.phase:
        return {"kind": value.kind, "element": value.element}
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    return value.isoformat() if isinstance(value, datetime) else plain(value.tolist())


def printable(text: str) -> str:
    """The user's files must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class Activity:
    """A spinner on standard error that says what is going on, if that is a terminal."""

    def __init__(self) -> None:
        self._status: Status | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._status = _console(stderr=True).status("")
            self._status.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._status is not None:
            self._status.stop()

    def say(self, text: str) -> None:
        if self._status is not None:
            from rich.text import Text

            self._status.update(Text(text))
