"""Finding the trees of a feeder, or its loops and islands."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from hostcap.errors import Fault
from hostcap.feeder import Branch, Feeder


@dataclass(frozen=True, slots=True)
class Visit:
    """A bus, with the branch that feeds it and the bus at that branch's other end."""

    bus: str
    branch: Branch | None = None
    parent: str | None = None


def walk(feeder: Feeder) -> tuple[list[Visit], list[Fault]]:
    """The buses fed by a source, depth first, and every loop and island.

    Siblings are ordered by their branch's data, so that renumbering or reordering a feeder leaves
    even the rounding the same. Branches to unknown buses are passed over.
    """
    known = {bus.name for bus in feeder.buses}
    closed = [
        branch
        for branch in feeder.branches
        if not branch.open and branch.from_bus in known and branch.to_bus in known
    ]
    closed.sort(key=lambda branch: (branch.resistance_pu, branch.reactance_pu, branch.rating_mva))
    search = _Search(closed)
    sources = [source.bus for source in feeder.sources if source.bus in known]
    fed = search.spread_from(sources)
    for bus in feeder.buses:
        if bus.name not in search.visits:
            first, *others = [visit.bus for visit in search.spread_from([bus.name])]
            if sources:
                company = f", nor are the buses joined to it ({_some(others)})" if others else ""
                flaw = f"is on an island: it is not connected to a source{company}"
                search.faults.append(Fault(f"bus {first}", flaw))
    return fed, search.faults


class _Search:
    def __init__(self, branches: list[Branch]) -> None:
        self.visits: dict[str, Visit] = {}
        self.faults: list[Fault] = []
        self._branches = branches
        self._crossed: set[int] = set()
        self._touching: dict[str, list[int]] = defaultdict(list)
        for index, branch in enumerate(branches):
            self._touching[branch.from_bus].append(index)
            self._touching[branch.to_bus].append(index)

    def spread_from(self, roots: Iterable[str]) -> list[Visit]:
        pending = [Visit(root) for root in dict.fromkeys(roots)]
        self.visits.update((visit.bus, visit) for visit in pending)
        order = []
        while pending:
            here = pending.pop()
            order.append(here)
            for index in self._touching[here.bus]:
                if index in self._crossed:
                    continue
                self._crossed.add(index)
                branch = self._branches[index]
                there = branch.to_bus if branch.from_bus == here.bus else branch.from_bus
                if there in self.visits:
                    self.faults.append(self._loop_closed_by(branch))
                else:
                    self.visits[there] = Visit(there, branch, here.bus)
                    pending.append(self.visits[there])
        return order

    def _loop_closed_by(self, branch: Branch) -> Fault:
        element = f"branch {branch.name}"
        if branch.from_bus == branch.to_bus:
            return Fault(element, f"is a loop: both its ends are at bus {branch.to_bus}")
        if len(self.faults) >= _MOST_TRACED_LOOPS:
            return Fault(element, "closes a loop")
        one, other = self._path_to_root(branch.from_bus), self._path_to_root(branch.to_bus)
        roots = one[-1].bus, other[-1].bus
        while one and other and one[-1] is other[-1]:
            one.pop()
            other.pop()
        names = _some([visit.branch.name for visit in (*one, *other[::-1]) if visit.branch])
        if roots[0] == roots[1]:
            return Fault(element, f"closes a loop with branches {names}; open one of them")
        through = f", with branches {names}" if names else ""
        joined = f"closes a loop between the sources at buses {roots[0]} and {roots[1]}"
        return Fault(element, f"{joined}{through}; open one of them")

    def _path_to_root(self, bus: str) -> list[Visit]:
        path = [self.visits[bus]]
        while path[-1].parent is not None:
            path.append(self.visits[path[-1].parent])
        return path


# Tracing a loop takes time in proportion to the feeder's depth.
_MOST_TRACED_LOOPS = 200


def _some(names: list[str], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
