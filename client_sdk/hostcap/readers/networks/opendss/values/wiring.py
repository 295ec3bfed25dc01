"""Which nodes are live, and which have a path to ground."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np

from hostcap.circuit import CircuitSource
from hostcap.readers.networks.opendss.values.elements import Node, Passive, square

_Member = TypeVar("_Member", bound=Hashable)


class Groups(Generic[_Member]):
    """Disjoint sets, each known by one of its members."""

    def __init__(self) -> None:
        self._parent: dict[_Member, _Member] = {}

    def of(self, member: _Member) -> _Member:
        parent = self._parent
        while (above := parent.get(member, member)) != member:
            parent[member] = parent.get(above, above)
            member = parent[member]
        return member

    def join(self, one: _Member, other: _Member) -> bool:
        """Whether they were apart."""
        one, other = self.of(one), self.of(other)
        self._parent[other] = one
        return one != other


class _Joined:
    """Nodes that some links join. The ground joins nothing, or all would be one."""

    def __init__(self, links: Iterable[tuple[Node, Node]]) -> None:
        self.groups: Groups[Node] = Groups()
        grounded = []
        for one, other in links:
            if one[1] and other[1]:
                self.groups.join(one, other)
            else:
                grounded.append(one if one[1] else other)
        self._grounded = set(map(self.groups.of, grounded))

    def grounded(self, node: Node) -> bool:
        return self.groups.of(node) in self._grounded


class Wiring:
    """`by_wire` joins nodes through lines alone, and `by_metal` through windings too.

    `zones` joins the buses that no transformer parts, and `loops` names a line of each loop.
    `tied` are the buses with a live node, and those that hang on them by a dead phase, which
    loads and neighbouring phases may feed.
    """

    def __init__(self, passive: Passive, sources: Sequence[CircuitSource]) -> None:
        wires = [(one, other) for _, one, other in passive.wires]
        coils = [coil for core in passive.linked for coil in core]
        emfs = [
            ((near.bus, one), (far.bus, other))
            for near, far in (source.terminals for source in sources if source.emf_kv)
            for one, other in zip(near.nodes, far.nodes, strict=True)
        ]
        self.by_wire = _Joined(wires)
        self.by_metal = _Joined(wires + coils + emfs)
        self.zones: Groups[str] = Groups()
        for one, other in wires:
            self.zones.join(one[0], other[0])
        self._live = self._reached([node for emf in emfs for node in emf], passive)
        self.loops = self._loops(passive)
        self.tied = self._tied(passive, [node for emf in emfs for node in emf])

    def live(self, node: Node) -> bool:
        return self.by_wire.groups.of(node) in self._live

    def _reached(self, starts: list[Node], passive: Passive) -> set[Node]:
        """The live wires. A live neutral alone excites no transformer."""
        group, touching = self.by_wire.groups.of, defaultdict(list)
        for core in passive.linked:
            for coil in core:
                for node in coil:
                    touching[group(node)].append((coil, core))
        # A second circuit on the same poles has other numbers, but is wired to 1, 2 or 3.
        phases = {
            group(node)
            for _, *ends in passive.wires
            for node in ends
            if 1 <= node[1] <= 3 and not self.by_wire.grounded(node)
        }
        queue = [group(node) for node in starts if node[1]]
        live = set(queue)
        for reached in queue:
            for coil, core in touching[reached]:
                fed = [node for node in coil if node[1] and group(node) in live]
                if len(fed) == 2 or any(node[1] <= 3 or group(node) in phases for node in fed):
                    news = {group(node) for ends in core for node in ends if node[1]} - live
                    live |= news
                    queue += news
        return live

    def _tied(self, passive: Passive, starts: list[Node]) -> set[str]:
        joined: Groups[str] = Groups()
        nodes = list(starts)
        for element in passive.elements.values():
            ends = [(end.bus, node) for end in element.terminals for node in end.nodes]
            nodes += ends
            if any(node[1] and not self.live(node) for node in ends):
                for row, column in np.argwhere(square(element.admittance)).tolist():
                    if ends[row][1] and ends[column][1]:
                        joined.join(ends[row][0], ends[column][0])
        fed = {joined.of(node[0]) for node in nodes if self.live(node)}
        return {bus for bus, _ in nodes if joined.of(bus) in fed}

    def _loops(self, passive: Passive) -> list[str]:
        joined: Groups[Node] = Groups()
        closing = [
            name
            for name, one, other in passive.wires
            if 1 <= one[1] <= 3 and other[1] and not joined.join(one, other) and self.live(one)
        ]
        return list(dict.fromkeys(closing))
