"""The order in which nodes are eliminated: a bus at a time, by minimum degree."""

import heapq
from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy import sparse

from hostcap_server.kernels.arrays import Flags, Indices


def elimination_order(
    graph: sparse.csr_array,
    buses: Sequence[str],
    live: Flags,
    border: Flags,
    injecting: Collection[str],
) -> Indices:
    """The live nodes: first those that iterations can skip, then the rest, and then the border.

    `buses` gives each node's bus.
    """
    members: dict[tuple[str, bool], list[int]] = {}
    for node in np.flatnonzero(live).tolist():
        members.setdefault((buses[node], bool(border[node])), []).append(node)
    keys, groups = list(members), list(members.values())
    group_of = np.full(len(buses), -1)
    for number, nodes in enumerate(groups):
        group_of[nodes] = number
    edges = graph.tocoo()
    ends = np.stack([group_of[edges.row], group_of[edges.col]], axis=1)
    neighbours: list[set[int]] = [set() for _ in groups]
    for one, other in ends[(ends.min(axis=1) >= 0) & (ends[:, 0] != ends[:, 1])].tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    sizes = [len(nodes) for nodes in groups]

    def degree(group: int) -> int:
        return sum(sizes[other] for other in neighbours[group])

    def is_cheap(group: int) -> bool:
        """Whether leaving it out adds no more entries than it takes away."""
        around = neighbours[group]
        added = sum(
            sizes[one] * sizes[other]
            for one in around
            for other in around - neighbours[one] - {one}
        )
        return added <= sizes[group] * (2 * degree(group) + sizes[group] + 1)

    order: list[int] = []

    def eliminate(waiting: set[int], allowed: Callable[[int], bool]) -> None:
        queue = sorted((degree(group), group) for group in waiting)
        while queue:
            queued, group = heapq.heappop(queue)
            if group not in waiting or queued != degree(group) or not allowed(group):
                continue
            waiting.remove(group)
            order.append(group)
            for other in neighbours[group]:
                neighbours[other] |= neighbours[group]
                neighbours[other] -= {group, other}
            for other in neighbours[group] & waiting:
                heapq.heappush(queue, (degree(other), other))

    inside = {group for group, (_, is_border) in enumerate(keys) if not is_border}
    eliminate({group for group in inside if keys[group][0] not in injecting}, is_cheap)
    eliminate(inside - set(order), lambda _: True)
    eliminate(set(range(len(groups))) - inside, lambda _: True)
    return np.array([node for group in order for node in groups[group]], np.int64)
