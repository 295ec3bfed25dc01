"""pandapower's transformers of two and three windings, as branches."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace

from hostcap.feeder import Branch
from hostcap.readers.networks.elements import Element
from hostcap.readers.networks.pandapower.elements import allowed_share
from hostcap.readers.networks.transformers import (
    Nameplate,
    Winding,
    idle_admittance,
    star_bus,
    transformer,
)
from hostcap.readers.reading import Reading, quoted

SIDES = ("hv", "mv", "lv")


def two_windings(
    trafo: Element, base_kv: Mapping[str, float], t_model: bool, reading: Reading
) -> Branch:
    for part in ("resistance", "reactance"):
        if trafo.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5:
            raise trafo.refusal("an uneven split of the leakage impedance is not modelled")
    windings, shifts = _tapped_windings(trafo, ("hv", "lv"), reading)
    size = trafo.positive("sn_mva")
    plate = Nameplate(
        size_mva=size,
        impedance=_short_circuit(trafo, ""),
        idle_mva=core_admittance(trafo, size),
        count=trafo.positive("parallel", 1),
        allowed_share=allowed_share(trafo),
        shift_degree=trafo.number("shift_degree", 0) + shifts["hv"] - shifts["lv"],
        t_model=t_model,
    )
    return transformer(trafo.name, windings["hv"], windings["lv"], plate, base_kv)


def three_windings(
    trafo: Element, base_kv: Mapping[str, float], t_model: bool, loss_side: str, reading: Reading
) -> list[Branch]:
    """A branch for each winding, such as "trafo3w 0 mv", between its bus and the star point."""
    windings, shifts = _tapped_windings(trafo, SIDES, reading)
    size = {side: trafo.positive(f"sn_{side}_mva") for side in SIDES}
    # On 1 MVA, between each winding and the next. The nameplate's are on the smaller of the two.
    pairs = {
        side: _short_circuit(trafo, f"_{side}") / min(size[side], size[following])
        for side, following in zip(SIDES, (*SIDES[1:], "hv"), strict=True)
    }
    star = star_bus(trafo.name, base_kv[windings["hv"].bus])
    branches = []
    for side, opposite in zip(SIDES, (*SIDES[1:], "hv"), strict=True):
        outer = windings[side]
        inner = Winding(bus=star.name, rated_kv=windings["hv"].rated_kv, at_star_point=True)
        if trafo.values.get("tap_at_star_point"):
            outer, inner = replace(outer, tap=1.0), replace(inner, tap=1 / outer.tap)
        plate = Nameplate(
            size_mva=size[side],
            impedance=(sum(pairs.values()) / 2 - pairs[opposite]) * size[side],
            idle_mva=core_admittance(trafo, size[side]) if side == loss_side else 0j,
            allowed_share=allowed_share(trafo),
            shift_degree=(
                shifts[side]
                if side == "hv"
                else trafo.number(f"shift_{side}_degree", 0) - shifts[side]
            ),
            t_model=t_model,
        )
        ends = (outer, inner) if side == "hv" else (inner, outer)
        branches.append(transformer(f"{trafo.name} {side}", *ends, plate, base_kv))
    return branches


def core_admittance(trafo: Element, size_mva: float) -> complex:
    return idle_admittance(
        trafo.number("pfe_kw") / 1e3, trafo.number("i0_percent") / 100 * size_mva
    )


def _short_circuit(trafo: Element, side: str) -> complex:
    magnitude, resistive = (trafo.number(f"{key}{side}_percent") / 100 for key in ("vk", "vkr"))
    if abs(resistive) > abs(magnitude):
        raise trafo.refusal(f"vkr{side}_percent is above vk{side}_percent")
    return complex(resistive, math.copysign(math.sqrt(magnitude**2 - resistive**2), magnitude))


def _tapped_windings(
    trafo: Element, sides: tuple[str, ...], reading: Reading
) -> tuple[dict[str, Winding], dict[str, float]]:
    """The windings by side, and the angle by which its taps turn each, in degrees."""
    if trafo.values.get("tap_dependency_table") or trafo.values.get("tap_dependent_impedance"):
        raise trafo.refusal("values that depend on the tap position are not modelled")
    taps, shifts = dict.fromkeys(sides, 1.0), dict.fromkeys(sides, 0.0)
    for tap in ("tap", "tap2"):
        side, kind = (trafo.values.get(f"{tap}_{key}", "") for key in ("side", "changer_type"))
        steps = trafo.number(f"{tap}_pos", 0) - trafo.number(f"{tap}_neutral", 0)
        if not steps or not {f"{tap}_pos", f"{tap}_neutral"} <= trafo.values.keys():
            continue
        if f"{tap}_phase_shifter" in trafo.values and not kind:
            raise trafo.refusal("is in an old format; call pandapower.convert_format on the net")
        change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        degrees = trafo.number(f"{tap}_step_degree", 0)
        if side not in sides or not kind:
            text = (
                f"{tap}_pos has no effect without {tap}_changer_type and a side, as in pandapower"
            )
            reading.note(f"{trafo.source}, {trafo.name}", text)
        elif kind == "Ideal":
            shifts[side] += steps * degrees or math.degrees(2 * math.asin(change / 2))
        elif kind in ("Ratio", "Symmetrical"):
            ratio = 1 + cmath.rect(change, math.radians(degrees))
            taps[side] *= abs(ratio)
            shifts[side] += math.degrees(cmath.phase(ratio))
        else:
            raise trafo.refusal(f"the tap changer type {quoted(str(kind))} is not modelled")
    windings = {
        side: Winding(
            bus=trafo.reference(f"{side}_bus"),
            rated_kv=trafo.positive(f"vn_{side}_kv"),
            tap=taps[side],
        )
        for side in sides
    }
    return windings, shifts
