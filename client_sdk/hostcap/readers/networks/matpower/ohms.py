"""Cases whose r and x are in ohms: converting them, and telling when they look like it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hostcap.errors import Fault
from hostcap.feeder import Branch, Feeder
from hostcap.readers.networks.loops import closing_branches
from hostcap.readers.networks.matpower.matlab import Variable
from hostcap.readers.networks.network import feeding_branches
from hostcap.readers.reading import place, refusal

# No feeder loses this much of its voltage at nominal load: it is close to collapse.
_IMPLAUSIBLE_DROP_PU = 0.3
# The drop is found along a tree, and loops may lessen it several times over.
_IMPLAUSIBLE_MESHED_DROP_PU = 1.5
_R_AND_X = slice(2, 4)


def from_ohms(source: str, feeder: Feeder, table: Variable, faults: list[Fault]) -> Feeder:
    if _converts_its_ohms(feeder, table):
        flaw = 'converts its own ohms to p.u.; remove impedance_unit = "ohm", which does so again'
        raise refusal(source, flaw, table.line)
    return replace(feeder, branches=_per_unit(source, feeder, faults))


def implausible_drop(source: str, feeder: Feeder, table: Variable) -> list[Fault]:
    """A fault if no feeder could carry this load. Ohms are named only where they can be why."""
    most = _IMPLAUSIBLE_MESHED_DROP_PU if closing_branches(feeder) else _IMPLAUSIBLE_DROP_PU
    if (drop := _largest_drop(feeder)) <= most:
        return []
    faults: list[Fault] = []
    in_ohms = replace(feeder, branches=_per_unit(source, feeder, faults))
    as_typed = (
        table.written is not None
        and table.matrix is not None
        and np.array_equal(table.written[:, _R_AND_X], table.matrix[:, _R_AND_X])
    )
    flaw = f"at nominal load its voltage would fall by {drop:.2g} p.u., so "
    if as_typed and (faults or _largest_drop(in_ohms) <= most):
        flaw += (
            "r and x look like ohms (or the loads like kW); "
            'set impedance_unit to "ohm", or to "pu" if they are not'
        )
    else:
        flaw += "the load is too heavy for it (Pd and Qd are in MW and Mvar); "
        flaw += "the file works out r and x itself; " * (not as_typed)
        flaw += 'to take the case as it is, set impedance_unit = "pu"'
    return [Fault(place(source, table.line), flaw)]


def _converts_its_ohms(feeder: Feeder, table: Variable) -> bool:
    """Whether a statement has divided r and x by the base impedance."""
    if table.written is None or table.matrix is None or not table.matrix.size:
        return False
    typed, final = table.written[:, _R_AND_X], table.matrix[:, _R_AND_X]
    return not np.array_equal(typed, final) and any(
        np.allclose(typed, final * (base_kv * base_kv / feeder.base_mva), rtol=0.01, atol=0)
        for base_kv in {bus.base_kv for bus in feeder.buses if bus.base_kv < 1e6}
    )


def _per_unit(source: str, feeder: Feeder, faults: list[Fault]) -> list[Branch]:
    base_kv = {bus.name: bus.base_kv for bus in feeder.buses}
    converted = []
    for branch in feeder.branches:
        # An unknown bus is reported with the feeder's other faults, later.
        levels = {base_kv[end] for end in (branch.from_bus, branch.to_bus) if end in base_kv} or {1}
        if len(levels) > 1 or not 1e-6 < min(levels) < 1e6:
            found = " and ".join(f"{level:g}" for level in sorted(levels))
            flaw = f"ohms need one baseKV above 0 at both ends, but it has {found}"
            faults.append(Fault(f"{source}, branch {branch.name}", flaw))
            continue
        base_ohm = levels.pop() ** 2 / feeder.base_mva
        converted.append(
            replace(
                branch,
                resistance_pu=branch.resistance_pu / base_ohm,
                reactance_pu=branch.reactance_pu / base_ohm,
            )
        )
    return converted


def _largest_drop(feeder: Feeder) -> float:
    """The lossless voltage drop at nominal load, in p.u."""
    feeding = feeding_branches((source.bus for source in feeder.sources), feeder.branches)
    tree = {bus: fed for bus, fed in feeding.items() if fed}
    demand: dict[str, complex] = defaultdict(complex)
    for load in feeder.loads:
        demand[load.bus] += complex(load.active_mw, load.reactive_mvar)
    for plant in feeder.generators:
        demand[plant.bus] -= complex(plant.active_mw, plant.reactive_mvar)
    for bus, (parent, _) in reversed(tree.items()):
        demand[parent] += demand[bus]
    drop: dict[str, float] = defaultdict(float)
    for bus, (parent, branch) in tree.items():
        own = branch.resistance_pu * demand[bus].real + branch.reactance_pu * demand[bus].imag
        drop[bus] = drop[parent] + own / feeder.base_mva
    return max(drop.values(), default=0.0)
