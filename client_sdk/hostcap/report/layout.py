"""Where to draw each bus: on its coordinates, or else as a one-line diagram."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from hostcap.export import are_degrees, coordinates
from hostcap.feeder import Feeder


@dataclass
class Layout:
    """Points are x + iy, so that turning and moving a lateral is arithmetic.

    `taps` has, for each bus but a source's, the point where its feeding branch starts. That is the
    parent bus, or a point on its busbar, which reaches to `busbar_ends`.
    """

    places: dict[str, complex] = field(default_factory=dict)
    taps: dict[str, complex] = field(default_factory=dict)
    busbar_ends: dict[str, complex] = field(default_factory=dict)
    to_scale: bool = False

    def include(self, other: "Layout", origin: complex, turn: complex = 1) -> None:
        for ours, theirs in (
            (self.places, other.places),
            (self.taps, other.taps),
            (self.busbar_ends, other.busbar_ends),
        ):
            ours.update((bus, origin + turn * point) for bus, point in theirs.items())

    def span(self, turn: complex) -> tuple[float, float]:
        """The least and the greatest x, once turned."""
        xs = [(turn * point).real for point in self.places.values()]
        return min(xs), max(xs)


class Tree:
    """The closed branches of a valid feeder, directed away from its sources."""

    def __init__(self, feeder: Feeder) -> None:
        touching = defaultdict(list)
        for branch in feeder.branches:
            if not branch.open:
                touching[branch.from_bus].append((branch.to_bus, branch.name))
                touching[branch.to_bus].append((branch.from_bus, branch.name))
        self.sources = [source.bus for source in feeder.sources]
        self.children: dict[str, list[str]] = {bus: [] for bus in self.sources}
        self.fed_by_branch: dict[str, str] = {}
        order = list(self.sources)
        for bus in order:
            for child, name in touching[bus]:
                if child not in self.children:
                    self.children[bus].append(child)
                    self.children[child] = []
                    self.fed_by_branch[name] = child
                    order.append(child)
        size: dict[str, int] = {}
        for bus in reversed(order):
            self.children[bus].sort(key=lambda child: -size[child])
            size[bus] = 1 + sum(size[child] for child in self.children[bus])


def lay_out(feeder: Feeder, tree: Tree) -> Layout:
    known = coordinates(feeder)
    if len(known) == len(feeder.buses) and len(set(known.values())) > 1:
        return _on_coordinates(known, tree)
    whole, top = Layout(), 0.0
    for source in tree.sources:
        part = _one_line(tree, source)
        low, high = part.span(-1j)
        whole.include(part, complex(0, top - high))
        top -= high - low + 2
    return whole


def _on_coordinates(known: dict[str, tuple[float, float]], tree: Tree) -> Layout:
    places = {bus: complex(*point) for bus, point in known.items()}
    if are_degrees(known.values()):
        centre = places[tree.sources[0]]
        shrink = math.cos(math.radians(centre.imag))
        places = {
            bus: complex(((point.real - centre.real + 180) % 360 - 180) * shrink, point.imag)
            for bus, point in places.items()
        }
    taps = {child: places[bus] for bus, children in tree.children.items() for child in children}
    return Layout(places, taps, to_scale=True)


def _one_line(tree: Tree, root: str) -> Layout:
    """The way that feeds most buses runs along x, and laterals leave it at right angles.

    A lateral has at most half of the buses, so the recursion is shallow on any feeder.
    """
    layout, bus, x = Layout(), root, 0.0
    free_from = {1j: 0.0, -1j: 0.0}
    while True:
        children, first = tree.children[bus], None
        for child in children[1:]:
            lateral = _one_line(tree, child)
            spans = {turn: lateral.span(turn) for turn in free_from}
            x, _, turn = min(
                (max(x, free - spans[turn][0]), -turn.imag, turn)
                for turn, free in free_from.items()
            )
            first = x if first is None else first
            layout.include(lateral, x + turn, turn)
            layout.taps[child] = complex(x)
            free_from[turn] = x + spans[turn][1] + 1
        layout.places[bus] = complex(x if first is None else first)
        if layout.places[bus] != x:
            layout.busbar_ends[bus] = complex(x)
        if not children:
            return layout
        bus = children[0]
        layout.taps[bus] = complex(x)
        x += 1
