"""The loops of a balanced feeder. One may be a switch left closed by mistake, so each is noted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from hostcap.feeder import Branch, Feeder
from hostcap.readers.networks.network import feeding_branches
from hostcap.readers.reading import Reading, some

_MOST_NOTED = 20


def closing_branches(feeder: Feeder) -> list[Branch]:
    """The closed branches that are left over when trees are grown from the sources."""
    return _closing(feeder.branches, _trees(feeder))


def with_loops_noted(source: str, feeder: Feeder, reading: Reading) -> Feeder:
    """Without a loop no angle changes a result, so they are dropped and leave the id alone."""
    trees = _trees(feeder)
    closing = _closing(feeder.branches, trees)
    for branch in closing[:_MOST_NOTED]:
        one, other = (_path(end, trees) for end in (branch.from_bus, branch.to_bus))
        roots = one[-1][0], other[-1][0]
        shared = {name for _, name in one} & {name for _, name in other}
        names = [name for _, name in (*one, *other[::-1]) if name and name not in shared]
        between = f" between the sources at buses {roots[0]} and {roots[1]}" * (len({*roots}) > 1)
        text = f"branch {branch.name} closes a loop{between}" + f" with {some(names, 20)}" * bool(
            names
        )
        reading.note(source, f"{text}; if that is a mistake, open one of them")
    if others := [branch.name for branch in closing[_MOST_NOTED:]]:
        reading.note(source, f"these branches close loops too: {some(others, 20)}")
    if closing:
        return feeder
    return replace(
        feeder,
        branches=[replace(b, shift_degree=0.0) if b.shift_degree else b for b in feeder.branches],
        sources=[replace(each, angle_degree=0.0) for each in feeder.sources],
    )


_Trees = Mapping[str, tuple[str, Branch] | None]


def _trees(feeder: Feeder) -> _Trees:
    return feeding_branches((each.bus for each in feeder.sources), feeder.branches)


def _closing(branches: Iterable[Branch], trees: _Trees) -> list[Branch]:
    grown = {id(fed[1]) for fed in trees.values() if fed}
    return [b for b in branches if not b.open and b.from_bus in trees and id(b) not in grown]


def _path(bus: str, trees: _Trees) -> list[tuple[str, str]]:
    """The buses up to the source, each with the name of the branch that feeds it."""
    path = []
    while fed := trees[bus]:
        path.append((bus, fed[1].name))
        bus = fed[0]
    return [*path, (bus, "")]
