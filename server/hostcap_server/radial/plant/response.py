"""How each subtree answers a change of the voltage that feeds it, while its demand stays.

Let d be the change of a node's w from the base case. Each quantity of its subtree then changes by
slope · d, give or take bend · d². The slope is the derivative. The bend bounds how far any secant
slope strays from it, so the enclosure is a proof for every d from `lowest` to `highest`.
docs/headroom.md derives the recursion.
"""

from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import inline
from hostcap_server.kernels.lanes import Lanes, any_lane, fields, lanes_of, select, spread

# The enclosures hold until a squared voltage has grown to this many times the base case's.
HIGHEST_SHARE = 2.5

RESPONSE = lanes_of(
    *("received_p", "received_q"),  # in the base case, from the node's series impedance
    *("lowest", "highest"),
    # Against the node's own d: what it receives, and its branch's squared current.
    *("p_slope", "p_bend", "q_slope", "q_bend", "current_slope", "current_bend"),
    # Against its parent's d: its own d, and what its branch takes from the parent.
    *("w_slope", "w_bend", "sent_p_slope", "sent_p_bend", "sent_q_slope", "sent_q_bend"),
)


@inline
def larger(one: Lanes, other: Lanes) -> Lanes:
    """The maximum in each lane; `other` where either is NaN."""
    return select(one > other, one, other)


@inline
def size(value: Lanes) -> Lanes:
    """The absolute value in each lane."""
    return larger(value, 0 - value)


@inline
def find_responses(nodes: Records, base: Records, responses: Records, lowest_share: float) -> bool:
    """From a solved block, for squared voltages down to `lowest_share` of its own.

    False if a subtree may collapse within that range.
    """
    for j in range(len(nodes)):
        here, w = fields(responses[j]), fields(base[j]).w
        here.p_slope, here.q_slope = spread(nodes[j].g), spread(nodes[j].h)
        here.p_bend = here.q_bend = spread(0.0)
        here.lowest, here.highest = (lowest_share - 1) * w, (HIGHEST_SHARE - 1) * w
    for j in range(len(nodes) - 1, -1, -1):
        node, here, was = nodes[j], fields(responses[j]), fields(base[j])
        if node.parent < 0:
            continue
        r, x, z_squared = node.r, node.x, node.r**2 + node.x**2
        here.received_p = p = was.p - r * was.current
        here.received_q = q = was.q - x * was.current
        reach = larger(here.highest, 0 - here.lowest)
        steepest_p = size(here.p_slope) + here.p_bend * reach
        steepest_q = size(here.q_slope) + here.q_bend * reach
        slope = (2 * (p * here.p_slope + q * here.q_slope) - was.current) / was.w
        bend = 2 * (size(p) * here.p_bend + size(q) * here.q_bend) + size(slope)
        bend = (bend + steepest_p * steepest_p + steepest_q * steepest_q) / (was.w + here.lowest)
        here.current_slope, here.current_bend = slope, bend

        # The parent's d per unit of this node's, which is then turned round.
        lift = 1 + 2 * (r * here.p_slope + x * here.q_slope) + z_squared * slope
        lift_bend = 2 * (abs(r) * here.p_bend + abs(x) * here.q_bend) + z_squared * bend
        least_lift = lift - lift_bend * reach
        if any_lane(select(least_lift > 0.1, 0.0, 1.0) > 0):
            return False
        here.w_slope, stretch = 1 / lift, 1 / (least_lift * least_lift)
        here.w_bend = lift_bend * here.w_slope * stretch

        sent_p, sent_q = here.p_slope + r * slope, here.q_slope + x * slope
        here.sent_p_slope, here.sent_q_slope = sent_p * here.w_slope, sent_q * here.w_slope
        here.sent_p_bend = (here.p_bend + abs(r) * bend) * stretch + size(sent_p) * here.w_bend
        here.sent_q_bend = (here.q_bend + abs(x) * bend) * stretch + size(sent_q) * here.w_bend

        above = fields(responses[node.parent])
        above.p_slope += here.sent_p_slope
        above.q_slope += here.sent_q_slope
        above.p_bend += here.sent_p_bend
        above.q_bend += here.sent_q_bend
        above.lowest = larger(above.lowest, here.lowest * least_lift)
        highest = here.highest * least_lift
        above.highest = select(highest > above.highest, above.highest, highest)
    return True
