"""Exact radial equivalents of what is not a tree as drawn: parallel branches and open ends."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from hostcap.errors import Fault
from hostcap.feeder import Branch
from hostcap.readers.networks.ratings import limited_to, rated_currents
from hostcap.readers.reading import Reading, some

# Above any voltage that a study allows.
_HIGHEST_PU = 1.2


def open_end_admittance(branch: Branch, live_bus: str) -> complex:
    """What a branch that is open at its far end still draws, in p.u."""
    half = _end_shunt(branch)
    admittance = half + half / (1 + half * _impedance(branch))
    return admittance / branch.tap_ratio**2 if live_bus == branch.from_bus else admittance


class Busbars:
    """The sets of buses that closed switches with no impedance join."""

    def __init__(self) -> None:
        self._parent: dict[str, str] = {}

    def of(self, bus: str) -> str:
        while (parent := self._parent.get(bus, bus)) != bus:
            self._parent[bus] = self._parent.get(parent, parent)
            bus = self._parent[bus]
        return bus

    def join(self, one: str, other: str) -> bool:
        """Whether the two were apart."""
        one, other = self.of(one), self.of(other)
        if one != other:
            self._parent[other] = one
        return one != other


def without_parallels(
    source: str, branches: Sequence[Branch], apart: Collection[str], reading: Reading
) -> tuple[list[Branch], Busbars]:
    """No ring within a busbar, and one branch for each set between two where that is exact.

    The branches named in `apart` are never merged.
    """
    busbars, kept = Busbars(), []
    rated_ties, rings = [], []
    between: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in filter(_is_tie, branches):
        closes_ring = not busbars.join(branch.from_bus, branch.to_bus)
        kept.append(replace(branch, open=closes_ring))
        rated_ties += [branch] if branch.rating_mva else []
        rings += [branch.from_bus] if closes_ring else []
    for branch in branches:
        if branch.open:
            kept.append(branch)
        elif not _is_tie(branch):
            between[frozenset(map(busbars.of, (branch.from_bus, branch.to_bus)))].append(branch)
    with_rating = {busbars.of(tie.from_bus) for tie in rated_ties}
    for ends, group in between.items():
        # Merged, they would send all their flow through the first one's switches.
        rerouted = len({frozenset((branch.from_bus, branch.to_bus)) for branch in group}) > 1
        if (
            min(len(group), len(ends)) == 1
            or (rerouted and ends & with_rating)
            or any(branch.name in apart or not _impedance(branch) for branch in group)
            or not _alike(group, busbars)
        ):
            kept += group
        else:
            kept.append(_merged(group, busbars))
            names = some(branch.name for branch in group)
            reading.note(source, f"{names} are in parallel, and act as one branch")
    unsure = set(map(busbars.of, rings))
    flaw = "has a rating, but no impedance divides the flow in its ring of switches; open one"
    reading.faults += [
        Fault(f"{source}, {tie.name}", flaw)
        for tie in rated_ties
        if busbars.of(tie.from_bus) in unsure
    ]
    return kept, busbars


def _impedance(branch: Branch) -> complex:
    return complex(branch.resistance_pu, branch.reactance_pu)


def _end_shunt(branch: Branch) -> complex:
    return complex(branch.conductance_pu, branch.charging_pu) / 2


def _is_tie(branch: Branch) -> bool:
    bare = not (_impedance(branch) or branch.charging_pu or branch.conductance_pu)
    return bare and branch.tap_ratio == 1 and not branch.open


def _alike(group: Sequence[Branch], busbars: Busbars) -> bool:
    """Whether no current circulates among them."""
    first = group[0]
    for branch in group:
        same_way = busbars.of(branch.from_bus) == busbars.of(first.from_bus)
        shift = branch.shift_degree * (1 if same_way else -1)
        if not (
            math.isclose(branch.tap_ratio, first.tap_ratio)
            and (same_way or math.isclose(branch.tap_ratio, 1))
            and abs(math.remainder(shift - first.shift_degree, 360)) < 1e-9
        ):
            return False
    return True


def _merged(group: Sequence[Branch], busbars: Busbars) -> Branch:
    """Flow divides by admittance, so the rating is reached when the first of them is full."""
    first = group[0]
    impedance = 1 / sum(1 / _impedance(branch) for branch in group)
    shares = [impedance / _impedance(branch) for branch in group]
    name = " + ".join(branch.name for branch in group[:5]) + " + ..." * (len(group) > 5)
    merged = replace(
        first,
        name=name,
        resistance_pu=impedance.real,
        reactance_pu=impedance.imag,
        charging_pu=sum(branch.charging_pu for branch in group),
        conductance_pu=sum(branch.conductance_pu for branch in group),
        rating_mva=first.rating_mva / abs(shares[0]),
    )
    for branch, share in zip(group, shares, strict=True):
        if branch.rating_mva and not branch.rated_from_pu:
            least = min(merged.rating_mva or math.inf, branch.rating_mva / abs(share))
            merged = replace(merged, rating_mva=least)
            continue
        # Charging and magnetising currents do not divide as the rest does. Room is left for that.
        stray = abs(_end_shunt(branch) - share * _end_shunt(merged)) * _HIGHEST_PU
        strays = stray / min(branch.tap_ratio, 1) ** 2, stray
        currents = [
            (most - min(own, most / 2)) / abs(share)
            for most, own in zip(rated_currents(branch), strays, strict=True)
        ]
        same_way = busbars.of(branch.from_bus) == busbars.of(first.from_bus)
        merged = limited_to(merged, *(currents if same_way else currents[::-1]))
    return merged
