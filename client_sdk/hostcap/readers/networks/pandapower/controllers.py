"""pandapower's controllers. Discrete tap control is modelled, and time series are the study's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hostcap.feeder import TapChanger
from hostcap.readers.networks.elements import Element
from hostcap.readers.reading import Reading

_FED_BY_THE_STUDY = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class SavedController:
    """A controller in a JSON file: the name of its class and its attributes, never its object."""

    kind: str
    attributes: Mapping[str, Any]


def tap_changers(
    row: Element, transformers: Mapping[str, Element], reading: Reading
) -> list[TapChanger]:
    """What a row of the controller table becomes. `transformers` are by their names."""
    held = row.values.get("object")
    if not isinstance(held, SavedController):
        held = SavedController(type(held).__name__, getattr(held, "__dict__", {}))
    given = held.attributes
    if (
        held.kind == "ConstControl"
        and given.get("element") in _FED_BY_THE_STUDY
        and str(given.get("variable")).startswith(("p_", "q_", "scaling"))
    ):
        text = "ConstControl is passed over, as runpp does; the study's profiles set the powers"
        reading.note(row.source, text)
        return []
    if held.kind != "DiscreteTapControl":
        raise row.refusal(
            f"{held.kind:.60} is not modelled, and only DiscreteTapControl is; "
            "replace it, or set its in_service to false"
        )
    # pandapower has renamed these over the years.
    table = _first(given, "element", "trafotable", "trafotype")
    table = {"2W": "trafo", "3W": "trafo3w"}.get(table, table)
    columns = np.broadcast_arrays(
        np.atleast_1d(_first(given, "element_index", "tid", "transformer_index")),
        given.get("side", "lv"),
        np.asarray(_first(given, "vm_lower_pu", "u_lower"), float),
        np.asarray(_first(given, "vm_upper_pu", "u_upper"), float),
    )
    changers = []
    for index, side, least, most in zip(*(each.tolist() for each in columns), strict=True):
        if (trafo := transformers.get(f"{table} {index}")) is None:
            raise row.refusal(f"controls {table} {index}, which the net does not have")
        if not trafo.in_service:
            continue
        if trafo.values.get("tap_changer_type"):
            changers.append(_tap_changer(trafo, side, least, most))
        else:
            text = f"has no effect, as in pandapower: {trafo.name} has no tap_changer_type"
            reading.note(f"{row.source}, {row.name}", text)
    return changers


def _first(given: Mapping[str, Any], *names: str) -> Any:
    return next((given[name] for name in names if name in given), None)


def _tap_changer(trafo: Element, side: str, least: float, most: float) -> TapChanger:
    tapped = str(trafo.values.get("tap_side"))
    if (
        trafo.values["tap_changer_type"] == "Ideal"
        or trafo.number("tap_step_degree", 0)
        or trafo.values.get("tap_at_star_point")
        or {side, tapped} == {"mv", "lv"}
    ):
        flaw = "shifts the phase, is at the star point, or is on a third winding"
        raise trafo.refusal(f"its controller is not modelled where the tap {flaw}")
    step, neutral = trafo.number("tap_step_percent") / 100, trafo.number("tap_neutral")
    tap, *ends = (
        1 + step * (trafo.number(key, default) - neutral)
        for key, default in (("tap_pos", neutral), ("tap_min", None), ("tap_max", None))
    )
    return TapChanger(
        branch=trafo.name if trafo.table == "trafo" else f"{trafo.name} {tapped}",
        tapped_bus=trafo.reference(f"{tapped}_bus"),
        bus=trafo.reference(f"{side}_bus"),
        min_voltage_pu=least,
        max_voltage_pu=most,
        tap=tap,
        min_tap=min(ends),
        max_tap=max(ends),
        tap_step=abs(step),
    )
