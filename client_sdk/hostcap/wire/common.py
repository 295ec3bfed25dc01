"""Conversions that every message uses."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum, StrEnum
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import Message

from hostcap.errors import Fault, InvalidInputError, ServerError
from hostcap.risk import Limit, LimitKind, Model, Risk
from hostcap.v1 import risk_pb2

Member = TypeVar("Member", bound=Enum)


def _prefix(wire_enum: Any) -> str:
    return str(wire_enum.Name(0)).removesuffix("UNSPECIFIED")


def encode_enum(wire_enum: Any, member: Enum) -> Any:
    return wire_enum.Value(_prefix(wire_enum) + member.name)


def decode_enum(wire_enum: Any, number: int, members: type[Member]) -> Member:
    try:
        return members[wire_enum.Name(number).removeprefix(_prefix(wire_enum))]
    except (KeyError, ValueError):
        raise ServerError(f"the answer has an unknown {members.__name__} ({number})") from None


def optional(message: Message, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None


@contextmanager
def typed(element: str) -> Iterator[None]:
    """Report a value of the wrong type, which protobuf refuses, as a fault of the element."""
    try:
        yield
    except InvalidInputError:
        raise
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InvalidInputError.of(
            Fault(element, f"has a value of the wrong type: {error}")
        ) from None


def by_name(element: str, values: Mapping[str, float] | None) -> dict[str, float]:
    with typed(element):
        return {} if values is None else {str(k): float(value) for k, value in values.items()}


def encode_choice(wire_enum: Any, choice: str, members: type[StrEnum]) -> Any:
    """For an argument of the caller's."""
    if choice not in list(members):
        flaw = f"must be one of {', '.join(members)}, not {choice!r}"
        raise InvalidInputError.of(Fault(members.__name__.lower(), flaw))
    return encode_enum(wire_enum, members(choice))


def decode_choice(wire_enum: Any, number: int, members: type[Member]) -> Member:
    """For a field of a request. Left unset, it is the first member."""
    if number not in wire_enum.values():
        flaw = f"{number} is not one that this version knows"
        raise InvalidInputError.of(Fault(members.__name__.lower(), flaw))
    return decode_enum(wire_enum, number, members) if number else next(iter(members))


def encode_model(model: Model | str) -> Any:
    return encode_choice(risk_pb2.Model, model, Model)


def decode_model(number: int) -> Model:
    return decode_choice(risk_pb2.Model, number, Model)


def encode_risk(risk: Risk) -> risk_pb2.Risk:
    with typed("risk"):
        return risk_pb2.Risk(
            nu=risk.nu,
            gamma=risk.gamma,
            nu_by_bus=by_name("nu_by_bus", risk.nu_by_bus),
            gamma_by_branch=by_name("gamma_by_branch", risk.gamma_by_branch),
        )


def decode_risk(message: risk_pb2.Risk) -> Risk:
    """An unset level becomes NaN, and so a fault: 0 would be the most lenient level of all."""
    return Risk(
        nu=message.nu if message.HasField("nu") else np.nan,
        gamma=message.gamma if message.HasField("gamma") else np.nan,
        nu_by_bus=dict(message.nu_by_bus),
        gamma_by_branch=dict(message.gamma_by_branch),
    )


def encode_limit(limit: Limit) -> risk_pb2.Limit:
    return risk_pb2.Limit(kind=encode_enum(risk_pb2.LimitKind, limit.kind), element=limit.element)


def decode_limit(message: risk_pb2.Limit) -> Limit:
    return Limit(decode_enum(risk_pb2.LimitKind, message.kind, LimitKind), message.element)
