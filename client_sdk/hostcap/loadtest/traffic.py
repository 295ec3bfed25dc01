"""Requests for distinct points, each known to be a hull hit or a cut hit."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from hostcap.credentials import Credentials
from hostcap.errors import Fault, InvalidInputError
from hostcap.region.knowledge import Cuts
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
# A serialised request, and for each of its points whether it is in the hull.
Request = tuple[bytes, NDArray[np.bool_]]


@dataclass(frozen=True)
class Traffic:
    study_id: str
    risk: Risk
    model: Model
    region: Region
    hull_share: float
    batch_size: int
    credentials: Credentials = field(default_factory=Credentials)

    def __post_init__(self) -> None:
        if self.hull_share > 0 and len(self.region.vertices) < 2:
            flaw = "has no hull to hit, as no solar is acceptable; use --hull-share 0"
            raise InvalidInputError.of(Fault("the region", flaw))
        if self.hull_share < 1 and not self._cuts_to_hit().cuts:
            raise InvalidInputError.of(Fault("the region", "has no cut to hit; use --hull-share 1"))

    def points(self, count: int, random: np.random.Generator) -> tuple[Floats, NDArray[np.bool_]]:
        in_hull = random.random(count) < self.hull_share
        points = np.empty((count, len(self.region.sites)))
        points[in_hull] = self._inside(int(in_hull.sum()), random)
        points[~in_hull] = self._beyond(int((~in_hull).sum()), random)
        return points, in_hull

    def requests(self, kind: Kind, count: int, random: np.random.Generator) -> list[Request]:
        if kind is Kind.ECHO:
            return [(b"", np.ones(1, np.bool_))] * count
        study, risk, model = self.study_id, encode_risk(self.risk), encode_model(self.model)
        size = self.batch_size if kind is Kind.BATCHED else 1
        points, in_hull = self.points(count * size, random)
        requests = []
        for part, expected in zip(np.split(points, count), np.split(in_hull, count), strict=True):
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

    def _inside(self, count: int, random: np.random.Generator) -> Floats:
        """Random means of a few vertices, moved a little towards the middle."""
        vertices = self.region.vertices
        if not count:
            return vertices[:0]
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


def is_right(kind: Kind, reply: bytes, in_hull: NDArray[np.bool_]) -> bool:
    if kind is Kind.ECHO:
        return True
    if kind is Kind.UNARY:
        verdict = pb.CheckResponse.FromString(reply).result.verdict
        return verdict == (
            risk_pb2.VERDICT_ACCEPTABLE if in_hull[0] else risk_pb2.VERDICT_UNACCEPTABLE
        )
    checks = pb.CheckBatchResponse.FromString(reply).checks
    verdicts = np.array([result.verdict for result in checks.results])[checks.result_of_row[:]]
    expected = np.where(in_hull, risk_pb2.VERDICT_ACCEPTABLE, risk_pb2.VERDICT_UNACCEPTABLE)
    return bool(np.array_equal(verdicts, expected))
