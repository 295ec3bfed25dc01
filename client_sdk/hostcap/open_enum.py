"""Enums that can hold a value from a newer server."""

import functools
import re
from enum import StrEnum
from typing import Any, Self


class OpenEnum(StrEnum):
    """A string enum that keeps a value it does not know as `unknown_7`, after its wire number.

    Such a value equals no member and is not listed with them. So ask `is Verdict.ACCEPTABLE`,
    and never `is not Verdict.UNACCEPTABLE`.
    """

    @property
    def known(self) -> bool:
        """Whether this version of the SDK knows what the value means."""
        return self.name in type(self).__members__

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if isinstance(value, str) and re.fullmatch(r"unknown_-?[0-9]+", value):
            stand_in: Self = _stand_in(cls, value)
            return stand_in
        return None

    def __reduce_ex__(self, protocol: object) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.value,)  # some versions of Python would look it up by name


@functools.cache
def _stand_in(members: Any, value: str) -> Any:
    member = str.__new__(members, value)
    member._name_, member._value_ = value.upper(), value
    return member
