"""How much work a region may do beside plain verdicts.

Each tool has an account, kept in units of the measured time of one verdict. A miss pays a little
into all of them, a check that a tool saved from the solver pays more into that tool's, and work is
charged at its measured time. So a tool that helps goes on, and one that does not soon costs no
more than its share of each miss.
"""

from enum import Enum, auto
from typing import NamedTuple


class Tool(Enum):
    RAY = auto()  # a vertex and cuts where the ray through a miss meets the boundary
    BOX = auto()
    SLOPES = auto()
    HULL_PROGRAM = auto()
    PRUNING = auto()


class _Terms(NamedTuple):
    opening: float
    per_miss: float


_TERMS = {
    Tool.RAY: _Terms(3, 0.05),
    Tool.BOX: _Terms(10, 0.05),
    Tool.SLOPES: _Terms(50, 0.2),
    Tool.HULL_PROGRAM: _Terms(10, 0.03),
    Tool.PRUNING: _Terms(10, 0.03),
}
# With few sites, a few dozen rays settle nearly everything.
_OPENING_FOR_FEW_SITES = 24
_PER_HIT = 0.5
# Lent for each waiting check that the work may settle.
_PER_PROSPECT = 0.2
# A long run of hits must not pay for a long run of waste.
_MOST_SAVED = 100
# At a stretch. One very slow verdict must not buy minutes of work.
_MOST_SECONDS = 0.5


class Budget:
    """Threads may share it: an update that is lost to a race only shifts a little work."""

    def __init__(self, few_sites: bool) -> None:
        self._balance = {tool: terms.opening for tool, terms in _TERMS.items()}
        if few_sites:
            self._balance[Tool.RAY] = _OPENING_FOR_FEW_SITES
        self._verdict_seconds: float | None = None

    @property
    def verdict_seconds(self) -> float:
        return self._verdict_seconds or 0.01

    def allows(self, tool: Tool, prospects: int = 0) -> bool:
        return self._balance[tool] + _PER_PROSPECT * prospects > 0

    def seconds_for(self, tool: Tool) -> float:
        return min(max(self._balance[tool], 0.0) * self.verdict_seconds, _MOST_SECONDS)

    def note_miss(self, seconds: float) -> None:
        """A call to the solver took this long, without its learning."""
        usual = self._verdict_seconds or seconds
        # A slow call, such as the first on a study, is soon forgotten and barely counts.
        self._verdict_seconds = usual + (0.5 if seconds < usual else 0.1) * (seconds - usual)
        for tool, terms in _TERMS.items():
            self._add(tool, terms.per_miss)

    def note_hits(self, tool: Tool, count: int) -> None:
        self._add(tool, _PER_HIT * count)

    def charge(self, tool: Tool, seconds: float) -> None:
        self._add(tool, -seconds / self.verdict_seconds)

    def _add(self, tool: Tool, verdicts: float) -> None:
        self._balance[tool] = min(self._balance[tool] + verdicts, _MOST_SAVED)
