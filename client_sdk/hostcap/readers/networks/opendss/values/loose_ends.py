"""Loads and plants with an end on a node that no line, winding or source touches."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from hostcap.circuit import Circuit, CircuitGenerator, CircuitLoad
from hostcap.readers.networks.opendss.values.compiled import Compiled
from hostcap.readers.networks.opendss.values.elements import Node
from hostcap.readers.networks.opendss.values.wiring import Groups

_Injection = CircuitLoad | CircuitGenerator


def without_dangling_plants(compiled: Compiled, circuit: Circuit) -> Circuit:
    """Loads can hold such a node, as a floating star point. Plants alone cannot."""
    wired = {
        (end.bus, node)
        for both in (circuit.elements, circuit.sources)
        for each in both
        for end in each.terminals
        for node in end.nodes
    }
    loads = [load for load in circuit.loads if load.active_mw or load.reactive_mvar]
    dangling = _dangling([*loads, *circuit.generators], wired)
    held = wired | {
        (each.bus, n) for each in loads for pair in each.pairs if all(pair) for n in pair
    }
    kept = []
    for plant in circuit.generators:
        ends = [[(plant.bus, node) for node in pair] for pair in plant.pairs if all(pair)]
        loose = [end for both in ends if held.intersection(both) for end in both if end not in held]
        if not loose:
            kept.append(plant)
        elif len(dangling[plant.name]) < len(plant.pairs):
            flaw = f"is on node {loose[0][1]} of bus {plant.bus}, which no line or load is on"
            compiled.refuse(plant.name, f"{flaw}; wire or ground that node")
    note = "these have an end on a node that leads nowhere, and so carry no power there"
    compiled.note(note, [name for name, pairs in dangling.items() if pairs])
    return replace(circuit, generators=kept)


def _dangling(injections: Sequence[_Injection], wired: set[Node]) -> dict[str, list[list[Node]]]:
    """By name, the pairs that are on no path between two wired nodes, or one and the ground."""

    def unwired(ends: Iterable[Node]) -> list[Node]:
        return [end for end in ends if end[1] and end not in wired]

    every = [
        (each.name, [(each.bus, n) for n in pair]) for each in injections for pair in each.pairs
    ]
    hanging = [(name, ends, loose) for name, ends in every if (loose := unwired(ends))]
    groups: Groups[Node] = Groups()
    for _, _, loose in hanging:
        groups.join(loose[0], loose[-1])
    anchors: dict[Node, set[Node]] = defaultdict(set)
    for _, ends, loose in hanging:
        anchors[groups.of(loose[0])].update(end for end in ends if end not in loose)
    found = defaultdict(list)
    for name, ends, loose in hanging:
        if len(anchors[groups.of(loose[0])]) < 2:
            found[name].append(ends)
    return found
