"""power-grid-model's input data as JSON, with the physics of its symmetric power flow."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Generator, Load, Source, TapChanger
from hostcap.readers.files import decode
from hostcap.readers.networks.bands import note_missing_bands
from hostcap.readers.networks.elements import Element
from hostcap.readers.networks.given import Given, parse_json
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.parts import Parts
from hostcap.readers.networks.ratings import rated, rating_mva
from hostcap.readers.networks.transformers import (
    Nameplate,
    Winding,
    idle_admittance,
    star_bus,
    transformer,
)
from hostcap.readers.reading import (
    Reading,
    check_count,
    library_errors,
    quoted,
    refusal,
    summarised,
)

# The file does not hold the frequency. This is the library's default.
_HERTZ = 50.0
# Above this short-circuit power, in VA, a source's impedance is below 1e-9 p.u. on 1 MVA.
_IDEAL_SOURCE = 1e15
_EXPONENT_OF_TYPE = {0: 0.0, 1: 2.0, 2: 1.0}


def recognises(given: Given) -> bool:
    is_json = given.text.lstrip().startswith("{") and "pandapower" not in given.text[:200]
    return is_json and bool(re.search(r'"u_rated"|"is_batch"', given.text))


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    content = parse_json(given.name, decode(given.name, given.data, reading))
    if content.get("type", "input") != "input" or content.get("is_batch"):
        flaw = "is power-grid-model's output, update or batch data; give its input data"
        raise refusal(given.name, flaw)
    with library_errors(given.name, "is not sound power-grid-model input"):
        return _Converter(given.name, content, reading).network()


class _Converter:
    """Buses are named by their ids, and branches like "line 11"."""

    def __init__(self, source: str, content: Mapping[str, Any], reading: Reading) -> None:
        self._source, self._reading = source, reading
        self._parts, self._unread = Parts(), Reading()
        self._base_kv: dict[str, float] = {}
        self._transformers: dict[str, Element] = {}
        attributes = content.get("attributes", {})
        self._rows = {
            kind: self._elements(kind, rows, attributes.get(kind, ()))
            for kind, rows in content.get("data", content).items()
        }

    def network(self) -> Network:
        adding: dict[str, Callable[[Element], None]] = {
            "node": self._add_bus,
            "line": self._add_line,
            "link": self._add_link,
            "generic_branch": self._add_generic_branch,
            "transformer": self._add_two_windings,
            "three_winding_transformer": self._add_three_windings,
            "source": self._add_source,
            **dict.fromkeys(("sym_load", "asym_load", "sym_gen", "asym_gen"), self._add_power),
            "shunt": self._add_shunt,
            "transformer_tap_regulator": self._add_tap_changer,
        }
        for kind, add in adding.items():
            for element in self._rows.get(kind, ()):
                with self._unread.collecting():
                    if "status" not in element.values or element.flag("status"):
                        add(element)
        self._unread.faults += [
            Fault(self._source, f"the component {quoted(kind)} is not modelled; remove it")
            for kind, rows in self._rows.items()
            if kind not in (*adding, "fault") and not kind.endswith("_sensor")
            if any(row.values.get("status", 1) for row in rows)
        ]
        raise_faults(summarised(self._unread.faults))
        if not self._parts.sources:
            raise refusal(self._source, "has no source whose status is 1")
        nodes = [node.index for node in self._rows["node"]]
        note_missing_bands(self._source, len(nodes), self._reading)
        if any(line.values.get("c1") for line in self._rows.get("line", ())):
            self._reading.note(self._source, f"the lines' charging is taken at {_HERTZ:g} Hz")
        if self._rows.get("asym_load") or self._rows.get("asym_gen"):
            text = (
                "each asymmetric load or plant counts as the sum of its phases; no phase is checked"
            )
            self._reading.note(self._source, text)
        feeder = self._parts.feeder(self._source, self._reading)
        return Network(source=self._source, feeder=feeder, bus_rows=nodes)

    def _elements(self, kind: str, rows: list[Any], attributes: list[str]) -> list[Element]:
        """A row is an object, or a list in the order of `attributes`."""
        most = size_limits.BUSES if kind == "node" else size_limits.ELEMENTS
        check_count(self._source, f"{kind} components", len(rows), most)
        named = (r if isinstance(r, dict) else dict(zip(attributes, r, strict=True)) for r in rows)
        return [
            Element(
                self._source,
                kind,
                str(int(row["id"])),
                {k: v for k, v in row.items() if v is not None},
            )
            for row in named
        ]

    def _node(self, element: Element, attribute: str) -> str:
        if (node := element.reference(attribute)) not in self._base_kv:
            raise element.refusal(f"{attribute} is the unknown node {node}")
        return node

    def _add_bus(self, node: Element) -> None:
        self._base_kv[node.index] = 1.0  # so that a node at fault is not also unknown
        self._base_kv[node.index] = node.positive("u_rated") / 1e3
        self._parts.buses.append(Bus(node.index, base_kv=self._base_kv[node.index]))

    def _connect(self, branch: Branch, from_closed: bool, to_closed: bool) -> None:
        if from_closed and to_closed:
            self._parts.branches.append(branch)
        else:
            live = [branch.from_bus] * from_closed + [branch.to_bus] * to_closed
            self._parts.add_open_branch(branch, live)

    def _add_branch(self, element: Element, branch: Branch) -> None:
        self._connect(branch, element.flag("from_status"), element.flag("to_status"))

    def _section(self, element: Element, ohms: complex, siemens: complex) -> Branch:
        ends = self._node(element, "from_node"), self._node(element, "to_node")
        base_ohm = self._base_kv[ends[1]] ** 2
        return Branch(
            element.name,
            *ends,
            resistance_pu=ohms.real / base_ohm,
            reactance_pu=ohms.imag / base_ohm,
            conductance_pu=siemens.real * base_ohm,
            charging_pu=siemens.imag * base_ohm,
        )

    def _add_line(self, line: Element) -> None:
        charging = 2 * math.pi * _HERTZ * line.number("c1", 0) * complex(line.number("tan1", 0), 1)
        branch = self._section(line, complex(line.number("r1"), line.number("x1")), charging)
        mva = rating_mva(line.number("i_n", 0) / 1e3, self._base_kv[branch.from_bus])
        self._add_branch(line, rated(branch, mva))

    def _add_link(self, link: Element) -> None:
        self._add_branch(link, self._section(link, 0j, 0j))

    def _add_generic_branch(self, element: Element) -> None:
        number = element.number
        ohms, siemens = (
            complex(number("r1"), number("x1")),
            complex(number("g1", 0), number("b1", 0)),
        )
        branch = replace(
            self._section(element, ohms, siemens),
            tap_ratio=element.positive("k", 1),
            shift_degree=math.degrees(number("theta", 0)),
            rating_mva=number("sn", 0) / 1e6,
        )
        self._add_branch(element, branch)

    def _windings(self, trafo: Element, nodes: tuple[str, ...]) -> list[Winding]:
        if any(re.fullmatch(r"[up]k(_\d\d)?_(min|max)", key) for key in trafo.values):
            raise trafo.refusal("values that depend on the tap position are not modelled")
        self._transformers[trafo.index] = trafo
        return [
            Winding(
                bus=self._node(trafo, node),
                rated_kv=trafo.positive(f"u{side + 1}") / 1e3,
                tap=_tap(trafo, "tap_pos") if trafo.number("tap_side", 0) == side else 1.0,
            )
            for side, node in enumerate(nodes)
        ]

    def _add_two_windings(self, trafo: Element) -> None:
        size = trafo.positive("sn")
        plate = Nameplate(
            size_mva=size / 1e6,
            impedance=_impedance(trafo.number("uk"), trafo.number("pk") / size),
            idle_mva=idle_admittance(trafo.number("p0") / 1e6, trafo.number("i0") * size / 1e6),
            shift_degree=30 * trafo.number("clock", 0),
        )
        one, other = self._windings(trafo, ("from_node", "to_node"))
        self._add_branch(trafo, transformer(trafo.name, one, other, plate, self._base_kv))

    def _add_three_windings(self, trafo: Element) -> None:
        windings = self._windings(trafo, ("node_1", "node_2", "node_3"))
        star = star_bus(trafo.name, self._base_kv[windings[0].bus])
        self._base_kv[star.name] = star.base_kv
        self._parts.buses.append(star)
        inner = Winding(bus=star.name, rated_kv=star.base_kv, at_star_point=True)
        size = {side: trafo.positive(f"sn_{side}") for side in "123"}
        smaller = {pair: min(size[pair[0]], size[pair[1]]) for pair in ("12", "13", "23")}
        for side, outer in zip("123", windings, strict=True):
            # Each is given between two windings, on the smaller one's size.
            signs = {pair: (0.5 if side in pair else -0.5) * size[side] for pair in smaller}
            magnitude = sum(signs[p] * trafo.number(f"uk_{p}") / smaller[p] for p in smaller)
            resistive = sum(signs[p] * trafo.number(f"pk_{p}") / smaller[p] ** 2 for p in smaller)
            core = idle_admittance(trafo.number("p0") / 1e6, trafo.number("i0") * size["1"] / 1e6)
            plate = Nameplate(
                size_mva=size[side] / 1e6,
                impedance=_impedance(magnitude, resistive),
                idle_mva=core if side == "1" else 0j,
                shift_degree=-30 * trafo.number(f"clock_1{side}", 0),
            )
            branch = transformer(f"{trafo.name} {side}", outer, inner, plate, self._base_kv)
            self._connect(branch, trafo.flag(f"status_{side}"), True)

    def _add_source(self, source: Element) -> None:
        """Its impedance is a branch from a bus of its own."""
        bus, power = self._node(source, "node"), source.positive("sk", 1e10)
        if power < _IDEAL_SOURCE:
            self._parts.buses.append(Bus(source.name, base_kv=self._base_kv[bus]))
            ratio = source.number("rx_ratio", 0.1)
            reactance = 1e6 / power / math.hypot(1, ratio)
            self._parts.branches.append(
                Branch(
                    source.name,
                    source.name,
                    bus,
                    resistance_pu=ratio * reactance,
                    reactance_pu=reactance,
                )
            )
            bus = source.name
        angle = math.degrees(source.number("u_ref_angle", 0))
        self._parts.sources.append(
            Source(bus, voltage_pu=source.number("u_ref"), angle_degree=angle)
        )

    def _add_power(self, element: Element) -> None:
        bus, exponent = (
            self._node(element, "node"),
            _EXPONENT_OF_TYPE.get(int(element.number("type", 0))),
        )
        active, reactive = (_total(element, f"{each}_specified") / 1e6 for each in "pq")
        if exponent is None or (exponent and element.table.endswith("gen")):
            raise element.refusal("type must be 0 (constant power), or for a load 1 or 2")
        if element.table.endswith("gen"):
            self._parts.generators.append(Generator(bus, active_mw=active, reactive_mvar=reactive))
        else:
            self._parts.loads.append(
                Load(bus, active_mw=active, reactive_mvar=reactive, voltage_exponent=exponent)
            )

    def _add_shunt(self, shunt: Element) -> None:
        bus, siemens = self._node(shunt, "node"), complex(shunt.number("g1"), shunt.number("b1"))
        self._parts.shunts[bus] += siemens * self._base_kv[bus] ** 2

    def _add_tap_changer(self, regulator: Element) -> None:
        trafo = self._transformers.get(regulator.reference("regulated_object"))
        if trafo is None:
            raise regulator.refusal("regulated_object is not a transformer that can be read")
        if any(regulator.number(f"line_drop_compensation_{part}", 0) for part in "rx"):
            raise regulator.refusal("line drop compensation is not modelled; set its status to 0")
        two = trafo.table == "transformer"
        nodes = ("from_node", "to_node") if two else ("node_1", "node_2", "node_3")
        tapped = int(trafo.number("tap_side", 0))
        bus = trafo.reference(nodes[int(regulator.number("control_side"))])
        middle, width = (
            regulator.number(k) / 1e3 / self._base_kv[bus] for k in ("u_set", "u_band")
        )
        ends = _tap(trafo, "tap_min"), _tap(trafo, "tap_max")
        self._parts.tap_changers.append(
            TapChanger(
                branch=trafo.name if two else f"{trafo.name} {tapped + 1}",
                tapped_bus=trafo.reference(nodes[tapped]),
                bus=bus,
                min_voltage_pu=middle - width / 2,
                max_voltage_pu=middle + width / 2,
                tap=_tap(trafo, "tap_pos"),
                min_tap=min(ends),
                max_tap=max(ends),
                tap_step=trafo.number("tap_size") / trafo.number(f"u{tapped + 1}"),
            )
        )


def _tap(trafo: Element, position: str) -> float:
    """The tapped winding's turns at a position. They are most at tap_max, even if it is lower."""
    neutral, least, most = (trafo.number(f"tap_{key}", 0) for key in ("nom", "min", "max"))
    steps = min(max(trafo.number(position, neutral), min(least, most)), max(least, most)) - neutral
    volts = math.copysign(trafo.number("tap_size", 0), most - least)
    return 1 + steps * volts / trafo.positive(f"u{int(trafo.number('tap_side', 0)) + 1}")


def _impedance(magnitude: float, resistive: float) -> complex:
    reactive = math.sqrt(max(magnitude**2 - resistive**2, 0))
    return complex(resistive, math.copysign(reactive, magnitude))


def _total(element: Element, attribute: str) -> float:
    """A number, or the sum of one for each phase."""
    given = element.values.get(attribute)
    parts = given if isinstance(given, list) else [given]
    return sum(replace(element, values={attribute: part}).number(attribute) for part in parts)
