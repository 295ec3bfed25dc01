"""The certifier's answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

from hostcap.open_enum import OpenEnum
from hostcap.results import Cut
from hostcap.risk import Limit, Model, Risk, Verdict
from hostcap.study import Floats


class CheckSource(OpenEnum):
    """What a verdict rests on."""

    INNER_HULL = "inner_hull"
    OUTER_CUT = "outer_cut"
    SOLVER = "solver"


@dataclass(frozen=True, slots=True, eq=False)
class Check:
    """A verdict, its source and its evidence. It is true only if acceptable under its model.

    `source` is None where the region does not decide and the solver was not to be asked. If the
    hull's weights were asked for, `weights @ vertices` is the configuration. `ac_acceptable` is
    the solver's audit, where it was asked: the relaxed model accepts much that fails in AC.
    """

    verdict: Verdict
    source: CheckSource | None
    limit: Limit | None = None
    cut: Cut | None = None
    weights: Floats | None = None
    vertices: Floats | None = None
    ac_acceptable: bool | None = None

    @property
    def acceptable(self) -> bool:
        return self.verdict is Verdict.ACCEPTABLE

    def __bool__(self) -> bool:
        return self.acceptable


class Checks(Sequence[Check]):
    """A check for each row of a table of configurations."""

    def __init__(self, results: Sequence[Check], result_of_row: NDArray[np.intp]) -> None:
        self._results, self._result_of_row = results, result_of_row

    @property
    def acceptable(self) -> NDArray[np.bool_]:
        """For each row, whether it is acceptable."""
        flags = np.array([result.acceptable for result in self._results], np.bool_)
        return flags[self._result_of_row]

    def __len__(self) -> int:
        return len(self._result_of_row)

    @overload
    def __getitem__(self, row: int) -> Check: ...
    @overload
    def __getitem__(self, row: slice) -> "Checks": ...
    def __getitem__(self, row: int | slice) -> "Check | Checks":
        if isinstance(row, slice):
            return Checks(self._results, self._result_of_row[row])
        return self._results[int(self._result_of_row[row])]

    def __bool__(self) -> bool:
        raise TypeError("many checks are neither true nor false; use all(), any() or len()")

    def __repr__(self) -> str:
        return f"<{len(self)} checks, {self.acceptable.sum()} acceptable>"


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PathCheck:
    """How an adoption path fares.

    `first_unacceptable` is the position of the first step that is unacceptable or undecided.
    `crossing_mw` is the last acceptable point on the way to it from the step before (or from no
    solar), `crossing_share` of that way along, and `limit` is what fails just past it.
    """

    steps: Checks
    first_unacceptable: int | None
    crossing_mw: Floats | None
    crossing_share: float | None
    limit: Limit | None

    def __bool__(self) -> bool:
        return self.first_unacceptable is None


@dataclass(frozen=True, slots=True, kw_only=True)
class RegionInfo:
    """A stored region, and how many calls to the solver went into it."""

    id: str
    study_id: str
    model: Model
    risk: Risk
    vertex_count: int
    cut_count: int
    solver_calls: int
    engine_version: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Warming:
    """The outcome of warming a region.

    `coverage` is the share of the box or path that now needs no solver. `hull_share` is the share
    that the hull accepts of the part that no cut rejects. Both are estimated on a sample.
    """

    region: RegionInfo
    coverage: float
    hull_share: float
    solver_calls: int
