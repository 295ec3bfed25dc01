"""A site's phases as people write them: 1.2.3, 123, 1 or abc."""

import re

from hostcap.circuit import CircuitBus
from hostcap.feeder import Bus

_ALL = ("all", "3ph", "3 ph", "3-phase", "3 phase", "three-phase", "three phase")
_WRITTEN = re.compile(r"(?:[abcn]|\d{1,3})(?:[\s.,;/+&-]*+(?:[abcn]|\d{1,3})){0,9}")
_ON_BUS = re.compile(r"([^.]+)\.(\d{1,3}(?:\.\d{1,3})*)")
_NODES = {"a": 1, "b": 2, "c": 3, "n": 0}
_DATE = re.compile(r"\d{4}|[a-z]{3}.*\d|\d.*[a-z]{3}|(?<!\d)0\d")


def split_bus(written: str) -> tuple[str, str]:
    """The bus and the phases of OpenDSS's form 48.1.2."""
    found = _ON_BUS.fullmatch(written)
    return (found[1], found[2]) if found else (written, "")


def parse_phases(written: str, bus: Bus | None) -> tuple[int, ...]:
    """The nodes, without the ground or the neutral. None at all means all of the bus's.

    Raises ValueError with what is wrong.
    """
    text = written.lower().strip("'[]() ")
    if not text:
        return ()
    if text in _ALL:
        text = "1.2.3" if text != "all" else ""
    elif _DATE.search(text) and not re.fullmatch(r"123[04]", text):
        raise ValueError("look like a date, as a spreadsheet makes of 1.2.3; write abc instead")
    elif not _WRITTEN.fullmatch(text):
        raise ValueError("are not written as 1.2.3, 1.2 or 1, or as abc, ab or a")
    own = bus.phases if isinstance(bus, CircuitBus) else (1, 2, 3)
    words = re.findall(r"[abcn]|\d+", text.removesuffix(".0"))
    if len(words) == 1 and words[0].isdecimal() and int(words[0]) not in own:
        words = list(words[0])
    nodes = [_NODES[word] if word in _NODES else int(word) for word in words]
    returns = (0, bus.neutral) if isinstance(bus, CircuitBus) else (0,)
    phases = tuple(sorted(node for node in nodes if node not in returns))
    if nodes and not phases:
        raise ValueError("name no phase")
    return () if phases == own and not isinstance(bus, CircuitBus) else phases
