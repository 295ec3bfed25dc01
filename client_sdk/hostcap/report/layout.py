"""Where to draw each bus: on its coordinates, or else as a one-line diagram."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from statistics import median

import numpy as np

from hostcap.circuit import Circuit
from hostcap.export import are_degrees, coordinates
from hostcap.feeder import Feeder

_LEAST_PLACED = 0.2
_OPEN_S = 1e-11
# Steps that turn by this angle each time seldom fall on each other.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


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
    """The closed branches of a valid feeder, directed away from its sources.

    `ends` has the buses of each branch, and `ties` the pairs of buses between which a loop closes.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.ends = dict(_closed_branches(feeder))
        pairs = [(ends[0], other) for ends in self.ends.values() for other in ends[1:]]
        touching = defaultdict(list)
        for one, other in pairs:
            touching[one].append(other)
            touching[other].append(one)
        holding = (each for each in feeder.sources if getattr(each, "emf_kv", True))
        self.sources = list(dict.fromkeys(source.bus for source in holding))
        self.children: dict[str, list[str]] = {bus: [] for bus in self.sources}
        self.parent: dict[str, str] = {}
        order = list(self.sources)
        for bus in order:
            for child in touching[bus]:
                if child not in self.children:
                    self.children[bus].append(child)
                    self.children[child], self.parent[child] = [], bus
                    order.append(child)
        self.ties = [
            (one, other)
            for one, other in dict.fromkeys(pairs)
            if self.parent.get(one) != other and self.parent.get(other) != one
        ]
        size: dict[str, int] = {}
        for bus in reversed(order):
            self.children[bus].sort(key=lambda child: -size[child])
            size[bus] = 1 + sum(size[child] for child in self.children[bus])


def _closed_branches(feeder: Feeder) -> Iterator[tuple[str, list[str]]]:
    for branch in feeder.branches:
        if not branch.open:
            yield branch.name, [branch.from_bus, branch.to_bus]
    if isinstance(feeder, Circuit):
        for element in feeder.elements:
            buses = [end.bus for end in element.terminals for _ in end.nodes]
            # The conductors of an open end have nothing in their rows of the matrix.
            rows = np.reshape(element.admittance, (len(buses), -1))
            closed = np.abs(rows).max(axis=1) > _OPEN_S
            yield element.name, list(dict.fromkeys(compress(buses, closed))) or buses[:1]
        for source in feeder.sources:
            yield source.name, list(dict.fromkeys(end.bus for end in source.terminals))


def lay_out(feeder: Feeder, tree: Tree) -> Layout:
    known = coordinates(feeder)
    # A circuit's coordinates usually leave out its substation and its services.
    needed = _LEAST_PLACED if isinstance(feeder, Circuit) else 1
    if len(known) >= needed * len(feeder.buses) and len(set(known.values())) > 1:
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
        centre = places.get(tree.sources[0], next(iter(places.values())))
        shrink = math.cos(math.radians(centre.imag))
        places = {
            bus: complex(((point.real - centre.real + 180) % 360 - 180) * shrink, point.imag)
            for bus, point in places.items()
        }
    _place_the_rest(places, tree)
    return Layout(
        places, {bus: places[parent] for bus, parent in tree.parent.items()}, to_scale=True
    )


def _place_the_rest(places: dict[str, complex], tree: Tree) -> None:
    """Put each bus that has no coordinates a short step from a neighbour that has."""
    spans = [abs(places[a] - places[b]) for a, b in tree.parent.items() if {a, b} <= places.keys()]
    xs, ys = zip(*((point.real, point.imag) for point in places.values()), strict=True)
    extent = max(max(xs) - min(xs), max(ys) - min(ys))
    step = min(0.4 * median([span for span in spans if span] or [extent]), extent / 40)
    queue = list(places)
    for bus in queue:
        for neighbour in (*tree.children.get(bus, ()), tree.parent.get(bus, bus)):
            if neighbour not in places:
                places[neighbour] = places[bus] + cmath.rect(step, _GOLDEN_ANGLE * len(places))
                queue.append(neighbour)
    for at, bus in enumerate(bus for bus in tree.children if bus not in places):
        places[bus] = complex(min(xs) + at * step % extent, min(ys) - 3 * step)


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
