"""The rows of a pandapower net's tables, and its lines and switches as branches on 1 MVA."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from hostcap.feeder import Branch
from hostcap.readers.networks.elements import Element
from hostcap.readers.networks.ratings import limited_to, rated, rating_mva
from hostcap.readers.reading import refusal


def coordinates(bus: Element) -> dict[str, float]:
    """`x` and `y` from a GeoJSON point. No result needs them, so all else is passed over."""
    with suppress(KeyError, TypeError, ValueError, OverflowError, RecursionError):
        x, y = map(float, json.loads(bus.values["geo"])["coordinates"][:2])
        if abs(x) + abs(y) < 1e12:
            return {"x": x, "y": y}
    return {}


def elements(source: str, net: Mapping[str, Any], table: str) -> list[Element]:
    frame = net.get(table, pd.DataFrame())
    if not isinstance(frame, pd.DataFrame) or not frame.index.is_unique:
        raise refusal(source, f"its {table} table is damaged")
    rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
    return [
        Element(source, table, str(index), {str(k): v for k, v in row.items() if v is not None})
        for index, row in rows.items()
    ]


def line_branch(line: Element, base_kv: Mapping[str, float], hertz: float) -> Branch:
    start, end = line.reference("from_bus"), line.reference("to_bus")
    base_ohm, length, count = (
        base_kv[start] ** 2,
        line.number("length_km"),
        line.positive("parallel", 1),
    )
    series, shunt = length / count / base_ohm, length * count * base_ohm
    limited = line.values.get("max_i_ka", math.inf) != math.inf
    kiloamperes = line.positive("max_i_ka") * count * allowed_share(line) if limited else 0.0
    branch = Branch(
        line.name,
        start,
        end,
        resistance_pu=line.number("r_ohm_per_km") * series,
        reactance_pu=line.number("x_ohm_per_km") * series,
        charging_pu=2 * math.pi * hertz * line.number("c_nf_per_km") * 1e-9 * shunt,
        conductance_pu=line.number("g_us_per_km", 0) * 1e-6 * shunt,
    )
    return _rated_in_ka(branch, kiloamperes, base_kv)


def switch_branch(switch: Element, base_kv: Mapping[str, float], r_over_x: float) -> Branch:
    start, end = switch.reference("bus"), switch.reference("element")
    reactance = max(switch.number("z_ohm", 0), 0) / base_kv[start] ** 2 / math.hypot(1, r_over_x)
    branch = Branch(
        switch.name,
        start,
        end,
        resistance_pu=reactance * r_over_x,
        reactance_pu=reactance,
        open=not switch.flag("closed"),
    )
    return _rated_in_ka(branch, switch.number("in_ka", 0), base_kv)


def behind_switch(branch: Branch, switch: Element, base_kv: Mapping[str, float]) -> Branch:
    """The line or transformer, held to the rating of a closed switch at one of its ends."""
    bus = switch.reference("bus")
    if not (current := rating_mva(switch.number("in_ka", 0), base_kv[bus])):
        return branch
    if switch.values["et"] == "l":  # pandapower gives it the current of the busier end
        return limited_to(branch, current, current)
    at_from = bus == branch.from_bus
    return limited_to(branch, *((current, math.inf) if at_from else (math.inf, current)))


def _rated_in_ka(branch: Branch, kiloamperes: float, base_kv: Mapping[str, float]) -> Branch:
    from_kv, to_kv = base_kv[branch.from_bus], base_kv[branch.to_bus]
    return rated(branch, rating_mva(kiloamperes, from_kv), to_pu=from_kv / to_kv)


def impedance_branch(element: Element) -> Branch:
    size, values = element.positive("sn_mva"), {}
    for one, other in (("rft", "rtf"), ("xft", "xtf"), ("gf", "gt"), ("bf", "bt")):
        values[one] = element.number(f"{one}_pu", 0)
        if element.number(f"{other}_pu", values[one]) != values[one]:
            raise element.refusal(f"{one}_pu and {other}_pu differ, which is not modelled")
    return Branch(
        element.name,
        element.reference("from_bus"),
        element.reference("to_bus"),
        resistance_pu=values["rft"] / size,
        reactance_pu=values["xft"] / size,
        conductance_pu=2 * values["gf"] * size,
        charging_pu=2 * values["bf"] * size,
    )


def allowed_share(element: Element) -> float:
    """How much of its rated current a line or transformer may carry."""
    return element.positive("max_loading_percent", 100) / 100 * element.positive("df", 1)
