"""Requests for points whose answers are known beforehand."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from hostcap.credentials import Credentials
from hostcap.errors import Fault, InvalidInputError
from hostcap.lessons import InnerPolytope
from hostcap.region.cuts import Cuts
from hostcap.region.snapshot import Region
from hostcap.risk import Model, Risk
from hostcap.study import Floats
from hostcap.v1 import certifier_pb2 as pb
from hostcap.v1 import risk_pb2
from hostcap.wire.capacities import encode_configuration, encode_table
from hostcap.wire.common import encode_model, encode_risk


class Kind(StrEnum):
    ECHO = "echo"
    UNARY = "unary"
    BATCHED = "batched"


METHODS = {Kind.ECHO: "Echo", Kind.UNARY: "Check", Kind.BATCHED: "CheckBatch"}
# A serialised request, and for each of its points the verdict that it must get.
Request = tuple[bytes, NDArray[np.intp]]


@dataclass(frozen=True)
class Traffic:
    """`hull_share` of the points are on the region's inner side, and the rest beyond a cut.

    Where the region has only solved configurations, that share repeats them, and the rest are new
    points that get an estimate.
    """

    study_id: str
    risk: Risk
    model: Model
    region: Region
    hull_share: float
    batch_size: int
    credentials: Credentials = field(default_factory=Credentials)

    def __post_init__(self) -> None:
        if has_only_memory(self.region):
            return
        if self.hull_share > 0 and len(self.region.vertices) < 2 and _sided(self.region) is None:
            flaw = "has no hull to hit, as no solar is acceptable; use --hull-share 0"
            raise InvalidInputError.of(Fault("the region", flaw))
        if self.hull_share < 1 and not self._cuts_to_hit().cuts:
            raise InvalidInputError.of(Fault("the region", "has no cut to hit; use --hull-share 1"))

    def points(self, count: int, random: np.random.Generator) -> tuple[Floats, NDArray[np.intp]]:
        """Points, and their verdicts as the API numbers them."""
        in_hull = random.random(count) < self.hull_share
        if has_only_memory(self.region):
            return self._repeated_or_near(in_hull, random)
        points = np.empty((count, len(self.region.sites)))
        points[in_hull] = self._inside(int(in_hull.sum()), random)
        points[~in_hull] = self._beyond(int((~in_hull).sum()), random)
        return points, _verdicts(in_hull)

    def requests(self, kind: Kind, count: int, random: np.random.Generator) -> list[Request]:
        if kind is Kind.ECHO:
            return [(b"", np.zeros(1, np.intp))] * count
        study, risk, model = self.study_id, encode_risk(self.risk), encode_model(self.model)
        size = self.batch_size if kind is Kind.BATCHED else 1
        points, verdicts = self.points(count * size, random)
        requests = []
        for part, expected in zip(np.split(points, count), np.split(verdicts, count), strict=True):
            message: pb.CheckRequest | pb.CheckBatchRequest
            if kind is Kind.BATCHED:
                message = pb.CheckBatchRequest(configurations=encode_table(part))
            else:
                message = pb.CheckRequest(
                    configuration=encode_configuration(part[0], self.region.sites)
                )
            message.study, message.model, message.cache_only = study, model, True
            message.risk.CopyFrom(risk)
            requests.append((message.SerializeToString(), expected))
        return requests

    def _repeated_or_near(
        self, repeated: NDArray[np.bool_], random: np.random.Generator
    ) -> tuple[Floats, NDArray[np.intp]]:
        solved = self.region.solved
        chosen = random.integers(len(solved), size=len(repeated))
        points = np.array([each.capacity_mw for each in solved])[chosen]
        verdicts = _verdicts(np.array([each.limit is None for each in solved])[chosen])
        near = points * random.uniform(0.8, 1, points.shape) + 1e-6 * random.random(points.shape)
        points[~repeated], verdicts[~repeated] = near[~repeated], risk_pb2.VERDICT_UNDECIDED
        return points, verdicts

    def _inside(self, count: int, random: np.random.Generator) -> Floats:
        """Random points of the half-spaces, or else means of a few vertices, none near the edge."""
        vertices = self.region.vertices
        if not count:
            return vertices[:0]
        if (polytope := _sided(self.region)) is not None:
            return _within(polytope, count, random)
        corners = min(len(self.region.sites) + 1, 6)
        weights = random.dirichlet(np.ones(corners), count)
        chosen = random.integers(len(vertices), size=(corners, count))
        means = sum(weights[:, [at]] * vertices[chosen[at]] for at in range(corners))
        return np.asarray(0.99 * means + 0.01 * vertices.mean(axis=0))

    def _beyond(self, count: int, random: np.random.Generator) -> Floats:
        """Random points, each moved up across a random cut."""
        cuts, size = self._cuts_to_hit(), len(self.region.sites)
        points = random.random((count, size)) * self.region.vertices.max(axis=0, initial=1e-3)
        chosen = random.integers(max(len(cuts.cuts), 1), size=count)
        normals, bounds = cuts.normals[chosen], cuts.bounds[chosen]
        rising = np.maximum(normals, 0.0)
        room = np.maximum(bounds - (normals * points).sum(axis=1), 0.0) + 1e-6
        steps = room * random.uniform(1.01, 1.5, count) / (rising**2).sum(axis=1)
        return np.asarray(points + steps[:, None] * rising)

    def _cuts_to_hit(self) -> Cuts:
        rising = [cut for cut in self.region.cuts if cut.coefficients.max() > 0.01]
        return Cuts(rising, len(self.region.sites))


def has_only_memory(region: Region) -> bool:
    return bool(region.solved) and not len(region.vertices) and not region.polytopes


def is_thin(region: Region) -> bool:
    """Whether a region needs warming before it can be loaded."""
    if has_only_memory(region):
        return sum(bool(each.slopes) for each in region.solved) <= len(region.sites)
    if _sided(region) is not None:
        return not region.cuts
    return len(region.vertices) <= len(region.sites)


def _sided(region: Region) -> InnerPolytope | None:
    return next((each for each in region.polytopes if each.half_spaces), None)


def _within(polytope: InnerPolytope, count: int, random: np.random.Generator) -> Floats:
    normals = np.array([side.coefficients for side in polytope.half_spaces])
    room = np.array([side.bound_mw for side in polytope.half_spaces]) - normals @ polytope.lower_mw
    steps = (polytope.upper_mw - polytope.lower_mw) * random.random((count, normals.shape[1]))
    for part in np.array_split(steps, 1 + count // 1000):
        part /= (part @ normals.T / room).max(axis=1, initial=1.0, keepdims=True)
    return np.asarray(polytope.lower_mw + steps * random.uniform(0.01, 0.99, (count, 1)))


def _verdicts(acceptable: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.where(acceptable, risk_pb2.VERDICT_ACCEPTABLE, risk_pb2.VERDICT_UNACCEPTABLE)


def is_right(kind: Kind, reply: bytes, expected: NDArray[np.intp]) -> bool:
    if kind is Kind.ECHO:
        return True
    if kind is Kind.UNARY:
        return bool(_verdict(pb.CheckResponse.FromString(reply).result) == expected[0])
    checks = pb.CheckBatchResponse.FromString(reply).checks
    verdicts = np.array(list(map(_verdict, checks.results)))[checks.result_of_row[:]]
    return bool(np.array_equal(verdicts, expected))


def _verdict(result: pb.CheckResult) -> int:
    """An undecided check counts as an answer only with its estimate."""
    bare = result.verdict == risk_pb2.VERDICT_UNDECIDED and not result.HasField("estimate")
    return risk_pb2.VERDICT_UNSPECIFIED if bare else result.verdict
