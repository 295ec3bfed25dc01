"""The fields of stored values, for keys that must also cover the fields that are added later.

A field at its default is left out, so adding a field leaves every stored key as it is. For the
same reason a released default may never change: the old key would stand for a new meaning.
"""

import dataclasses
from collections.abc import Mapping
from enum import Enum
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf.message import Message

from hostcap.errors import StorageError

Value = TypeVar("Value")


def set_fields(value: Any) -> dict[str, Any]:
    """The fields that differ from their defaults, by name."""
    return {
        name: given
        for name, default in _defaults(value.__class__).items()
        if not _is_same(given := getattr(value, name), default)
    }


def jsonable(value: Any) -> Any:
    """The `default` for `json.dumps`: a value that JSON lacks, in types that it has."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return value.real, value.imag
    if isinstance(value, Mapping):
        return dict(value)
    return set_fields(value)


def from_fields(kind: type[Value], fields: Mapping[str, Any]) -> Value:
    """The dataclass whose `set_fields` gave these, after a trip through JSON."""
    hints = _hints(cast(Any, kind))
    try:
        return kind(**{name: _restored(hints[name], value) for name, value in fields.items()})
    except (KeyError, ValueError) as unknown:
        raise StorageError(
            f"a stored {kind.__name__} was written by a newer hostcap ({unknown})"
        ) from None


def drop_unknown_fields(message: Message) -> bool:
    """Remove the fields of a newer API from a message. Returns whether it had any."""
    size = message.ByteSize()
    message.DiscardUnknownFields()
    return message.ByteSize() != size


def _restored(hint: Any, value: Any) -> Any:
    for option in (get_origin(hint) or hint, *get_args(hint)):
        if isinstance(option, type) and issubclass(option, Enum) and isinstance(value, str):
            return option(value)
        if option is tuple and isinstance(value, list):
            return tuple(value)
    return value


@cache
def _hints(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind)


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    """A field without a default counts as unset when it is an empty sequence."""

    def default_of(field: dataclasses.Field[Any]) -> Any:
        if field.default_factory is not dataclasses.MISSING:
            return field.default_factory()
        return () if field.default is dataclasses.MISSING else field.default

    return {field.name: default_of(field) for field in dataclasses.fields(kind)}


def _is_same(value: Any, default: Any) -> bool:
    if isinstance(value, str | float | int):
        return isinstance(default, str | float | int) and (
            value == default or (value != value and default != default)  # both NaN
        )
    if isinstance(value, list | tuple | np.ndarray):
        return (
            isinstance(default, list | tuple | np.ndarray)
            and len(value) == len(default)
            and all(map(_is_same, value, default))
        )
    return not isinstance(default, list | tuple | np.ndarray) and bool(value == default)
