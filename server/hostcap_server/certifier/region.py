"""One region in memory, kept in step with the store."""

import threading
import time
from collections.abc import Sequence

import numpy as np

from hostcap import size_limits
from hostcap.checks import RegionInfo
from hostcap.region.hull import SIMPLEX_BYTES, Hull, lift
from hostcap.region.knowledge import Cuts, Knowledge
from hostcap.region.polytope import Polytope
from hostcap.results import Cut
from hostcap.study import Floats
from hostcap_server.storage.regions import Fact, LonePoint, RegionStore, Setting, Vertex

# Of each kind of fact, the most that a pruning keeps. Past it the oldest go.
MOST_FACTS = 2000
_FIRST_PRUNING = 32


class LiveRegion:
    """`knowledge` is replaced whole, and only by what is on disk, so checks read it without a lock.

    Every other method blocks, and is called off the event loop.
    """

    def __init__(self, setting: Setting, store: RegionStore) -> None:
        self.setting, self.id = setting, setting.id
        self.sites: tuple[str, ...] = ()  # unknown until it is stored or the solver is asked
        self.column_of: dict[str, int] = {}
        self.solver_calls, self.seeded, self.loaded = 0, False, False
        self.knowledge = Knowledge(Hull(np.empty((0, 0))), Cuts([], 0))
        self._store = store
        self._facts: dict[int, Fact] = {}
        self._last_serial = self._engine_version = 0
        self.refreshed = 0.0
        self._count_after_pruning = _FIRST_PRUNING // 2
        self._retired = False
        self._lock = threading.Lock()

    @property
    def size_bytes(self) -> int:
        """An allowance for the facts in all their forms, the program, and the simplices."""
        simplices = SIMPLEX_BYTES if len(self.knowledge.hull.vertices) else 0
        return 4096 + len(self._facts) * (1000 + 96 * len(self.sites)) + simplices

    @property
    def no_solar(self) -> Floats:
        return np.zeros(len(self.sites))

    def describe(self) -> RegionInfo:
        return RegionInfo(
            id=self.id,
            study_id=self.setting.study_id,
            model=self.setting.model,
            risk=self.setting.risk,
            vertex_count=len(self.knowledge.hull.vertices),
            cut_count=len(self.knowledge.cuts.cuts),
            solver_calls=self.solver_calls,
            engine_version=self._engine_version,
        )

    def name_sites(self, sites: Sequence[str]) -> None:
        with self._lock:
            self._name_sites(sites)

    def refresh(self) -> None:
        """Take in what has been stored since the last look, by this process or another."""
        with self._lock:
            self._refresh()

    def learn(
        self,
        vertices: Floats,
        cuts: Sequence[Cut],
        engine_version: int,
        acceptable: Floats | None,
        *,
        calls: int = 1,
        seeded: bool = False,
    ) -> None:
        """Store what is new in an answer of the solver, and then use it."""
        with self._lock:
            if self._retired:
                return
            hull = self.knowledge.hull
            distinct = {vertex.tobytes(): vertex for vertex in vertices}.values()
            new = [vertex for vertex in distinct if hull.find(lift(vertex)) is None]
            facts: list[Fact] = [*map(Vertex, new), *cuts]
            if acceptable is not None:
                grown = Hull(np.vstack([hull.vertices, *new]))
                if grown.find(lift(acceptable)) is None:
                    facts.append(LonePoint(acceptable))
            self._store.add(self.setting, self.sites, facts, calls, seeded, engine_version)
            self._refresh()
            if len(self._facts) >= 2 * self._count_after_pruning:
                self._prune()

    def prune(self) -> None:
        with self._lock:
            self._prune()

    def retire(self) -> None:
        """Store nothing more: the region is about to be deleted."""
        with self._lock:
            self._retired = True

    def _name_sites(self, sites: Sequence[str]) -> None:
        if not self.sites:
            self.knowledge = Knowledge(Hull(np.empty((0, len(sites)))), Cuts([], len(sites)))
            self.column_of = {site: column for column, site in enumerate(sites)}
            self.sites = tuple(sites)

    def _refresh(self) -> None:
        stored = self._store.read(self.id, self._last_serial)
        if stored is not None:
            self._name_sites(stored.sites)
            self.solver_calls, self.seeded = stored.solver_calls, stored.seeded
            if stored.facts:
                if not self._facts:
                    self._count_after_pruning = max(self._count_after_pruning, len(stored.facts))
                self._facts |= stored.facts
                self._engine_version = min(
                    self._engine_version or stored.engine_version, stored.engine_version
                )
                self._last_serial = max(stored.facts)
                self._rebuild(self.knowledge.hull)
        self.loaded, self.refreshed = True, time.monotonic()

    def _prune(self) -> None:
        cuts = self.knowledge.cuts
        anywhere = np.full(len(self.sites), size_limits.CAPACITY_MW)
        needed = {
            Vertex: self.knowledge.hull.needed(),
            Cut: Polytope(cuts.normals, cuts.bounds, anywhere).needed(),
            LonePoint: np.ones(len(self._serials(LonePoint)), np.bool_),
        }
        dropped = []
        for kind, keep in needed.items():
            # The first vertex, where rays start, outlives the others.
            keep[np.flatnonzero(keep)[1 : 1 - MOST_FACTS]] = False
            dropped += np.array(self._serials(kind), np.int64)[~keep].tolist()
        if dropped:
            self._store.forget(dropped)
            for serial in dropped:
                del self._facts[serial]
            self._rebuild(self.knowledge.hull if needed[Vertex].all() else None)
        self._count_after_pruning = max(len(self._facts), _FIRST_PRUNING // 2)

    def _serials(self, kind: type) -> list[int]:
        return [serial for serial, fact in self._facts.items() if isinstance(fact, kind)]

    def _rebuild(self, smaller: Hull | None) -> None:
        facts, size = self._facts.values(), len(self.sites)
        vertices = [fact.capacity_mw for fact in facts if isinstance(fact, Vertex)]
        hull = smaller
        if hull is None or len(hull.vertices) < len(vertices):
            hull = Hull(np.reshape(vertices, (len(vertices), size)), smaller)
        self.knowledge = Knowledge(
            hull,
            Cuts([fact for fact in facts if isinstance(fact, Cut)], size),
            frozenset(fact.capacity_mw.tobytes() for fact in facts if not isinstance(fact, Cut)),
        )
