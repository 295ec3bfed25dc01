"""The regions in memory, within a budget. The others wait in the store."""

import asyncio
from collections import OrderedDict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

from hostcap.conic import Conic
from hostcap.region.knowledge import Knowledge
from hostcap_server.certifier.region import LiveRegion
from hostcap_server.models import TRAITS
from hostcap_server.storage.regions import RegionStore, Setting


@dataclass(frozen=True)
class View:
    """The regions that may answer for a setting, and how the solver is to answer the rest.

    The exact model is not convex and has none of its own. It lies between the two that are, so it
    takes the conservative model's hull and the relaxed model's cuts.
    """

    setting: Setting
    inner: LiveRegion
    outer: LiveRegion
    conic: Conic | None = None

    @property
    def convex(self) -> bool:
        return self.inner is self.outer

    @property
    def regions(self) -> tuple[LiveRegion, ...]:
        return (self.inner,) if self.convex else (self.inner, self.outer)

    @property
    def sites(self) -> tuple[str, ...]:
        return self.inner.sites

    @property
    def knowledge(self) -> Knowledge:
        own = self.inner.knowledge
        return own if self.convex else Knowledge(own.hull, self.outer.knowledge.cuts, own.points)


class Regions:
    """Used only on the event loop."""

    def __init__(self, store: RegionStore, budget_bytes: int) -> None:
        self.store, self._budget_bytes = store, budget_bytes
        # A region that a request still holds stays the one object for its setting.
        self._live: WeakValueDictionary[str, LiveRegion] = WeakValueDictionary()
        self._recent: OrderedDict[LiveRegion, int] = OrderedDict()
        self._used_bytes = 0
        self._views: dict[object, View] = {}
        self._deleting = asyncio.Lock()

    def __iter__(self) -> Iterator[LiveRegion]:
        """Those in memory. Any thread may ask."""
        return iter(list(self._recent))

    def recall(self, key: object) -> View | None:
        """The view last opened under this key, if its regions are still in memory."""
        view = self._views.get(key)
        if view is not None:
            for region in view.regions:
                self._recent.move_to_end(region)
        return view

    async def open(self, setting: Setting, key: object = None) -> View:
        models = TRAITS[setting.model].inner, TRAITS[setting.model].outer
        async with self._deleting:
            inner, outer = (self._region(replace(setting, model=model)) for model in models)
            view = View(setting, inner, outer)
            for region in view.regions:
                self._recent.setdefault(region, 0)
        for region in view.regions:
            if not region.loaded:
                await asyncio.to_thread(region.refresh)
        if key is not None and all(region in self._recent for region in view.regions):
            if len(self._views) > 8 * len(self._recent):  # many spellings of the same settings
                self._views.clear()
            self._views[key] = view
        for region in view.regions:
            self.account_for(region)
        return view

    def account_for(self, region: LiveRegion, *, used: bool = True) -> None:
        """Note a region's size, and let the least recently used go until the rest fit."""
        if region not in self._recent:
            return
        size = region.size_bytes
        self._used_bytes += size - self._recent[region]
        self._recent[region] = size
        if used:
            self._recent.move_to_end(region)
        while self._used_bytes > self._budget_bytes and len(self._recent) > 1:
            self._drop(next(iter(self._recent)))

    async def delete(
        self, region_ids: Collection[str] = (), study_ids: Collection[str] = ()
    ) -> int:
        async with self._deleting:
            doomed = [
                region
                for region in self._live.values()
                if region.id in region_ids or region.setting.study_id in study_ids
            ]
            for region in doomed:
                del self._live[region.id]
                self._drop(region)
            for region in doomed:
                await asyncio.to_thread(region.retire)
            return await asyncio.to_thread(self.store.delete, region_ids, study_ids)

    def _region(self, setting: Setting) -> LiveRegion:
        region = self._live.get(setting.id)
        if region is None:
            region = self._live[setting.id] = LiveRegion(setting, self.store)
        return region

    def _drop(self, region: LiveRegion) -> None:
        self._used_bytes -= self._recent.pop(region, 0)
        self._views = {key: view for key, view in self._views.items() if region not in view.regions}
