"""Rules for the values of a study file's keys."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

# A test of the value, and what the value must be.
Rule: TypeAlias = tuple[Callable[[Any], bool], str]

TRUE_OR_FALSE: Rule = (lambda value: isinstance(value, bool), "true or false")


def one_of(*choices: str) -> Rule:
    def test(value: Any) -> bool:
        return isinstance(value, str) and value in choices

    return test, " or ".join(map(repr, choices))


def number_from(least: float, most: float, unit: str) -> Rule:
    def test(value: Any) -> bool:
        return isinstance(value, int | float) and type(value) is not bool and least <= value <= most

    return test, f"a number from {least:g} to {most:g} ({unit})"


def accepted_by(use: Callable[[str], object], wanted: str) -> Rule:
    def test(value: Any) -> bool:
        try:
            use(value)
        except (LookupError, OSError, TypeError, ValueError):
            return False
        return True

    return test, wanted


TIME_ZONE = accepted_by(ZoneInfo, "a zone such as 'Europe/Berlin'")


def broken_rules(
    settings: Mapping[str, Any], rules: Mapping[str, Rule]
) -> Iterator[tuple[str, str]]:
    """Each key whose value breaks its rule, with the flaw."""
    for key, value in settings.items():
        if key in rules and not rules[key][0](value):
            yield key, f"{key} must be {rules[key][1]}, not {value!r:.60}"
