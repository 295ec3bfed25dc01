"""The regions that may answer one request."""

from dataclasses import dataclass

from hostcap.conic import Conic
from hostcap.region.cuts import Cuts
from hostcap.region.knowledge import Knowledge
from hostcap.risk import Model
from hostcap_server.certifier.region import LiveRegion
from hostcap_server.storage.regions import Setting


@dataclass(frozen=True)
class View:
    """The regions for a setting, and how the solver is to answer what they leave open.

    A convex model has one region, which is all three. The exact model lies between the two that
    are convex: it takes the conservative model's inner side and the relaxed model's cuts, and its
    `own` region holds only solved configurations.

    A request may leave the model to the solver. Until its choice is known there is no `own` or
    `outer` region, and only the conservative inner side answers, which holds under either choice.
    """

    inner: LiveRegion
    own: LiveRegion | None = None
    outer: LiveRegion | None = None
    named: bool = True  # whether the request named its model
    conic: Conic | None = None

    @property
    def home(self) -> LiveRegion:
        """The region that counts the calls and keeps the budget."""
        return self.own or self.inner

    @property
    def setting(self) -> Setting:
        return self.home.setting

    @property
    def model(self) -> Model | None:
        return None if self.own is None else self.own.setting.model

    @property
    def notes(self) -> tuple[str, ...]:
        chosen = None if self.named or self.own is None else self.own.chosen
        return () if chosen is None else chosen.notes

    @property
    def convex(self) -> bool:
        return self.inner is self.own

    @property
    def regions(self) -> tuple[LiveRegion, ...]:
        if self.convex or self.own is None or self.outer is None:
            return (self.inner,)
        return self.inner, self.own, self.outer

    @property
    def sites(self) -> tuple[str, ...]:
        return self.inner.sites

    @property
    def knowledge(self) -> Knowledge:
        inner = self.inner.knowledge
        if self.convex:
            return inner
        cuts = Cuts([], len(self.sites)) if self.outer is None else self.outer.knowledge.cuts
        memory = self.home.knowledge.memory
        return Knowledge(inner.hull, cuts, inner.points, inner.polytopes, memory)
