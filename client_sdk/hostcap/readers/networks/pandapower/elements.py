"""The rows of a pandapower net's tables, and its lines and transformers as branches on 1 MVA."""

import cmath
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hostcap.errors import InvalidInputError
from hostcap.feeder import Branch
from hostcap.readers.networks.ratings import limited_to, rated, rating_mva
from hostcap.readers.reading import Reading, quoted, refusal


@dataclass(frozen=True, slots=True)
class Element:
    """A row, without its missing values."""

    source: str
    table: str
    index: str
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service")

    def flag(self, column: str) -> bool:
        if self.values.get(column) not in (True, False):
            raise self.refusal(f"{column} must be true or false")
        return bool(self.values[column])

    def number(self, column: str, default: float | None = None) -> float:
        value = self.values.get(column, default)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise self.refusal(f"{column} is missing or not a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.refusal(f"{column} must be above 0, but is {value:g}")
        return value

    def coordinates(self) -> dict[str, float]:
        """`x` and `y` from a GeoJSON point. No result needs them, so all else is passed over."""
        with suppress(KeyError, TypeError, ValueError, OverflowError, RecursionError):
            x, y = map(float, json.loads(self.values["geo"])["coordinates"][:2])
            if abs(x) + abs(y) < 1e12:
                return {"x": x, "y": y}
        return {}

    def reference(self, column: str) -> str:
        return str(int(self.number(column)))

    def refusal(self, flaw: str) -> InvalidInputError:
        label = f" ({quoted(str(self.values['name']))})" if self.values.get("name") else ""
        return refusal(f"{self.source}, {self.name}{label}", flaw)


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
    kiloamperes = line.positive("max_i_ka") * _rating_factor(line) if limited else 0.0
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


def transformer_branch(
    trafo: Element, base_kv: Mapping[str, float], model: str, reading: Reading
) -> tuple[Branch, float]:
    """The branch, and its phase shift in degrees."""
    if trafo.values.get("tap_dependency_table") or trafo.values.get("tap_dependent_impedance"):
        raise trafo.refusal("values that depend on the tap position are not modelled")
    for part in ("resistance", "reactance"):
        if trafo.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5:
            raise trafo.refusal("an uneven split of the leakage impedance is not modelled")
    high, low = trafo.reference("hv_bus"), trafo.reference("lv_bus")
    winding_kv, shift = _tapped_windings(trafo, reading)
    size, count = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    magnitude, resistive = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    if abs(resistive) > abs(magnitude):
        raise trafo.refusal("vkr_percent is above vk_percent")
    reactive = math.copysign(math.sqrt(magnitude**2 - resistive**2), magnitude)
    # The nameplate's values hold at the winding's voltage, and are wanted at the bus's.
    to_bus_base = (winding_kv["lv"] / base_kv[low]) ** 2 / count
    series = complex(resistive, reactive) / size * to_bus_base
    iron_mw, idle_mva = trafo.number("pfe_kw") / 1e3, trafo.number("i0_percent") / 100 * size
    shunt = complex(iron_mw, -math.sqrt(max(idle_mva**2 - iron_mw**2, 0))) / to_bus_base
    if model == "t":  # the pi section that equals a T with its shunt in the middle
        factor = 1 + series * shunt / 4
        series, shunt = series * factor, shunt / factor
    branch = Branch(
        trafo.name,
        high,
        low,
        resistance_pu=series.real,
        reactance_pu=series.imag,
        conductance_pu=shunt.real,
        charging_pu=shunt.imag,
        tap_ratio=winding_kv["hv"] / winding_kv["lv"] * base_kv[low] / base_kv[high],
    )
    # The rated currents are the nameplate's, wherever the tap stands.
    from_pu, to_pu = (
        trafo.number("vn_hv_kv") / base_kv[high],
        trafo.number("vn_lv_kv") / base_kv[low],
    )
    return rated(branch, size * _rating_factor(trafo), from_pu, to_pu), shift


def _rating_factor(element: Element) -> float:
    share = element.positive("max_loading_percent", 100) / 100
    return share * element.positive("df", 1) * element.positive("parallel", 1)


def _tapped_windings(trafo: Element, reading: Reading) -> tuple[dict[str, float], float]:
    winding_kv = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift = trafo.number("shift_degree", 0)
    for tap in ("tap", "tap2"):
        side, kind = (trafo.values.get(f"{tap}_{key}") for key in ("side", "changer_type"))
        steps = trafo.number(f"{tap}_pos", 0) - trafo.number(f"{tap}_neutral", 0)
        if not steps or not {f"{tap}_pos", f"{tap}_neutral"} <= trafo.values.keys():
            continue
        if f"{tap}_phase_shifter" in trafo.values and kind is None:
            raise trafo.refusal("is in an old format; call pandapower.convert_format on the net")
        change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        degrees, direction = trafo.number(f"{tap}_step_degree", 0), 1 if side == "hv" else -1
        if side not in winding_kv or not kind:
            text = (
                f"{tap}_pos has no effect without {tap}_changer_type and a side, as in pandapower"
            )
            reading.note(f"{trafo.source}, {trafo.name}", text)
        elif kind == "Ideal":
            shift += direction * (steps * degrees or math.degrees(2 * math.asin(change / 2)))
        elif kind in ("Ratio", "Symmetrical"):
            ratio = 1 + cmath.rect(change, math.radians(degrees))
            winding_kv[side] *= abs(ratio)
            shift += direction * math.degrees(cmath.phase(ratio))
        else:
            raise trafo.refusal(f"the tap changer type {quoted(str(kind))} is not modelled")
    return winding_kv, shift
