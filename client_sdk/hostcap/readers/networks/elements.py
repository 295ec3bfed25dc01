"""An element of another program's network, whose values are checked as they are asked for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hostcap.errors import InvalidInputError
from hostcap.readers.reading import quoted, refusal


@dataclass(frozen=True, slots=True)
class Element:
    """A row, without its missing values."""

    source: str
    table: str
    index: str
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service")

    def flag(self, column: str) -> bool:
        if self.values.get(column) not in (True, False):
            raise self.refusal(f"{column} must be true or false")
        return bool(self.values[column])

    def number(self, column: str, default: float | None = None) -> float:
        value = self.values.get(column, default)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise self.refusal(f"{column} is missing or not a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.refusal(f"{column} must be above 0, but is {value:g}")
        return value

    def reference(self, column: str) -> str:
        return str(int(self.number(column)))

    def refusal(self, flaw: str) -> InvalidInputError:
        label = f" ({quoted(str(self.values['name']))})" if self.values.get("name") else ""
        return refusal(f"{self.source}, {self.name}{label}", flaw)
