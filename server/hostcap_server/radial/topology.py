"""Finding the trees of a feeder, or its loops and islands."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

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
    search = _Search(feeder)
    return search.fed, search.loop_faults() + search.islands


def tree_obstacles(feeder: Feeder) -> list[Fault]:
    """Why a balanced feeder is not trees with constant-power loads and no controls."""
    dependent = dict.fromkeys(load.bus for load in feeder.loads if load.voltage_exponent)
    return [
        *_Search(feeder).loop_faults(),
        *(Fault(f"load at bus {bus}", "depends on voltage") for bus in dependent),
        *(Fault(f"branch {each.branch}", "has a tap changer") for each in feeder.tap_changers),
    ]


def wiring_faults(feeder: Feeder) -> list[Fault]:
    """What no power flow can take: islands, and loops around which the flow is not defined."""
    bare = [
        branch
        for branch in feeder.branches
        if branch.from_bus == branch.to_bus or not (branch.resistance_pu or branch.reactance_pu)
    ]
    loops = _Search(replace(feeder, branches=bare)).loop_faults(
        ", with no impedance to divide the flow; open one of them"
    )
    return loops + _Search(feeder).islands


def source_side_ends(feeder: Feeder) -> dict[str, str]:
    """The bus at the source's end of each branch that has one: a branch in a loop has none."""
    search = _Search(feeder)
    depth: dict[str, int] = {}
    for visit in search.fed:
        depth[visit.bus] = 0 if visit.parent is None else depth[visit.parent] + 1
    # Each loop climbs from both its ends until they meet, and skips what others have climbed.
    above: dict[str, str] = {}

    def top(bus: str) -> str:
        while bus in above:
            above[bus] = above.get(above[bus], above[bus])
            bus = above[bus]
        return bus

    for branch in search.closing:
        one, other = top(branch.from_bus), top(branch.to_bus)
        while one != other and (depth[one] or depth[other]):
            one, other = sorted((one, other), key=depth.__getitem__)
            above[other] = search.visits[other].parent or other
            other = top(other)
    return {
        visit.branch.name: visit.parent
        for visit in search.fed
        if visit.branch and visit.parent and visit.bus not in above
    }


class _Search:
    """`fed` are the visits from the sources, and `closing` the branches that close a loop."""

    def __init__(self, feeder: Feeder) -> None:
        self.visits: dict[str, Visit] = {}
        self.closing: list[Branch] = []
        self.islands: list[Fault] = []
        known = {bus.name for bus in feeder.buses}
        self._branches = [
            branch
            for branch in feeder.branches
            if not branch.open and branch.from_bus in known and branch.to_bus in known
        ]
        self._branches.sort(key=lambda b: (b.resistance_pu, b.reactance_pu, b.rating_mva))
        self._crossed: set[int] = set()
        self._touching: dict[str, list[int]] = defaultdict(list)
        for index, branch in enumerate(self._branches):
            self._touching[branch.from_bus].append(index)
            self._touching[branch.to_bus].append(index)
        self.fed = self._spread_from(each.bus for each in feeder.sources if each.bus in known)
        for bus in feeder.buses:
            if bus.name not in self.visits:
                first, *others = [visit.bus for visit in self._spread_from([bus.name])]
                if self.fed:
                    company = f", nor are the buses joined to it ({_some(others)})" * bool(others)
                    flaw = f"is on an island: it is not connected to a source{company}"
                    self.islands.append(Fault(f"bus {first}", flaw))

    def loop_faults(self, advice: str = "") -> list[Fault]:
        traced, others = self.closing[:_MOST_TRACED_LOOPS], self.closing[_MOST_TRACED_LOOPS:]
        return [
            *(self._loop_closed_by(branch, advice) for branch in traced),
            *(Fault(f"branch {branch.name}", "closes a loop") for branch in others),
        ]

    def _spread_from(self, roots: Iterable[str]) -> list[Visit]:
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
                    self.closing.append(branch)
                else:
                    self.visits[there] = Visit(there, branch, here.bus)
                    pending.append(self.visits[there])
        return order

    def _loop_closed_by(self, branch: Branch, advice: str) -> Fault:
        element = f"branch {branch.name}"
        if branch.from_bus == branch.to_bus:
            return Fault(element, f"is a loop: both its ends are at bus {branch.to_bus}")
        one, other = self._path_to_root(branch.from_bus), self._path_to_root(branch.to_bus)
        roots = one[-1].bus, other[-1].bus
        while one and other and one[-1] is other[-1]:
            one.pop()
            other.pop()
        names = _some([visit.branch.name for visit in (*one, *other[::-1]) if visit.branch])
        if roots[0] == roots[1]:
            return Fault(element, f"closes a loop with branches {names}{advice}")
        through = f", with branches {names}" if names else ""
        joined = f"closes a loop between the sources at buses {roots[0]} and {roots[1]}"
        return Fault(element, f"{joined}{through}{advice}")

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
