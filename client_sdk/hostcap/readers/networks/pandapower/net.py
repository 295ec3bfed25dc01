"""pandapower nets as feeders, with the physics of pandapower's balanced power flow."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Source
from hostcap.readers.networks.bands import note_missing_bands, stated_band
from hostcap.readers.networks.elements import Element
from hostcap.readers.networks.network import HOLDS_VOLTAGE, Network, note_idle_plants
from hostcap.readers.networks.pandapower import injections, transformers
from hostcap.readers.networks.pandapower.controllers import tap_changers
from hostcap.readers.networks.pandapower.elements import (
    behind_switch,
    coordinates,
    elements,
    impedance_branch,
    line_branch,
    switch_branch,
)
from hostcap.readers.networks.parts import Parts
from hostcap.readers.networks.transformers import star_bus
from hostcap.readers.reading import Reading, check_count, library_errors, refusal, some, summarised

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_MODELLED = (
    *("bus", "switch", "ext_grid", "shunt", "controller"),
    *(*_BRANCH_TABLES, *injections.LOAD_TABLES, *injections.PLANT_TABLES),
)
_OPTIONS_NOT_MODELLED = (
    *("consider_line_temperature", "tdpf", "enforce_p_lims", "enforce_q_lims"),
    "distributed_slack",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def pandapower_network(
    source: str, net: Mapping[str, Any], reading: Reading, *, fixed_generators: bool
) -> Network:
    """Buses are named by their index, and branches like "line 3"."""
    with library_errors(source, "is not a sound pandapower net"):
        return _Converter(source, net, reading, fixed_generators).network()


class _Converter:
    def __init__(
        self, source: str, net: Mapping[str, Any], reading: Reading, fixed_generators: bool
    ) -> None:
        self._source, self._net, self._reading = source, net, reading
        self._fixed_generators = fixed_generators
        for table in _MODELLED:
            most = size_limits.BUSES if table == "bus" else size_limits.ELEMENTS
            check_count(source, f"rows in its {table} table", len(net.get(table, ())), most)
        self._options = net.get("user_pf_options") or {}
        hertz = net.get("f_hz")
        if not (isinstance(hertz, Real) and 0 < float(hertz) < 1000):
            raise refusal(source, f"f_hz must be a frequency, not {hertz!r:.40}")
        self._hertz = float(hertz)
        self._profiles = net.get("profiles") or {}
        self._bus_rows = elements(source, net, "bus")
        self._base_kv = {bus.index: bus.positive("vn_kv") for bus in self._bus_rows}
        self._in_service = {bus.index for bus in self._bus_rows if bus.in_service}
        self._parts, self._unread = Parts(), Reading()
        self._switches: dict[str, list[Element]] = defaultdict(list)
        self._transformers: dict[str, Element] = {}
        self._laws: dict[str, set[tuple[complex, complex]]] = defaultdict(set)
        self._idle_mw: dict[str, float] = {}
        self._holding_voltage: list[Fault] = []

    def network(self) -> Network:
        self._refuse_what_is_not_modelled()
        self._add_buses()
        self._each(("switch",), self._add_switch)
        self._each(_BRANCH_TABLES, self._add_branches)
        self._each(("ext_grid", "gen"), self._add_source)
        self._each(injections.LOAD_TABLES, self._add_loads)
        self._each(injections.PLANT_TABLES, self._add_plants)
        self._each(("shunt",), self._add_shunt)
        self._each(("controller",), self._add_controller)
        raise_faults(summarised(self._unread.faults))
        if not self._parts.sources:
            raise refusal(self._source, "has no source: no ext_grid is in service")
        self._reading.faults += summarised(self._holding_voltage)
        self._note_differences()
        labels = {bus.index: bus.values.get("name") for bus in self._bus_rows}
        uses = Counter(labels.values())
        return Network(
            source=self._source,
            feeder=self._parts.feeder(self._source, self._reading),
            bus_rows=list(labels),
            aliases={v: k for k, v in labels.items() if isinstance(v, str) and uses[v] == 1},
            profiles=self._profiles,
        )

    def _each(self, tables: tuple[str, ...], add: Callable[[Element], None]) -> None:
        """Add the tables' elements that are in service. One that cannot be read is a fault."""
        for table in tables:
            for element in elements(self._source, self._net, table):
                with self._unread.collecting():
                    self._check_buses(element)
                    if table in ("trafo", "trafo3w"):
                        self._transformers[element.name] = element
                    if table == "switch" or (element.in_service and self._at_live_bus(element)):
                        add(element)

    def _at_live_bus(self, element: Element) -> bool:
        has_no_bus = element.table in (*_BRANCH_TABLES, "controller")
        return has_no_bus or element.reference("bus") in self._in_service

    def _check_buses(self, element: Element) -> None:
        is_tie = element.table == "switch" and element.values.get("et") == "b"
        for column in (*_BUS_COLUMNS, *["element"] * is_tie):
            if column in element.values and element.reference(column) not in self._base_kv:
                raise element.refusal(f"{column} is the unknown bus {element.reference(column)}")

    def _refuse_what_is_not_modelled(self) -> None:
        """Any table of things that can be in service counts, so that a new kind is never lost."""
        for table, frame in self._net.items():
            is_element = isinstance(frame, pd.DataFrame) and "in_service" in frame
            if is_element and table not in _MODELLED and not table.startswith(("res_", "_")):
                active = frame.index[frame["in_service"].ne(False)]
                if len(active):
                    flaw = f"{table} elements are not modelled; replace them or switch them out"
                    self._unread.faults.append(
                        Fault(f"{self._source}, {table} {some(active)}", flaw)
                    )
        self._unread.faults += [
            Fault(self._source, f"the power flow option {option} is not modelled")
            for option in _OPTIONS_NOT_MODELLED
            if self._options.get(option)
        ]

    def _add_buses(self) -> None:
        unlimited = 0
        for row in self._bus_rows:
            if row.in_service:
                band = stated_band(
                    *(float(row.values.get(f"{k}_vm_pu", 0)) for k in ("min", "max"))
                )
                unlimited += len(band) < 2
                base_kv = self._base_kv[row.index]
                self._parts.buses.append(
                    Bus(row.index, base_kv=base_kv, **band, **coordinates(row))
                )
        note_missing_bands(self._source, unlimited, self._reading)

    def _add_switch(self, switch: Element) -> None:
        if table := _SWITCHED_TABLES.get(switch.values.get("et", "")):
            self._switches[f"{table} {switch.reference('element')}"].append(switch)
        elif switch.values.get("et") == "b":
            tie = switch_branch(switch, self._base_kv, self._options.get("switch_rx_ratio", 2))
            if {tie.from_bus, tie.to_bus} <= self._in_service:
                self._parts.branches.append(tie)

    def _add_branches(self, element: Element) -> None:
        t_model = self._options.get("trafo_model", "t") == "t"
        if element.table == "line":
            branches = [line_branch(element, self._base_kv, self._hertz)]
        elif element.table == "impedance":
            branches = [impedance_branch(element)]
        elif element.table == "trafo":
            branches = [transformers.two_windings(element, self._base_kv, t_model, self._reading)]
        else:
            side = str(element.values.get("loss_side", self._options.get("trafo3w_losses", "hv")))
            self._add_star_point(element, has_the_losses=side.lower() == "star")
            branches = transformers.three_windings(
                element, self._base_kv, t_model, side.lower(), self._reading
            )
        switches = self._switches[element.name]
        ends = {end for branch in branches for end in (branch.from_bus, branch.to_bus)}
        if any(not s.flag("closed") and s.reference("bus") not in ends for s in switches):
            raise element.refusal("has an open switch at a bus that is not one of its ends")
        for branch in branches:
            if self._options.get("calculate_voltage_angles") is False:
                branch = replace(branch, shift_degree=0.0)
            self._add_branch(branch, switches, is_line=element.table == "line")

    def _add_star_point(self, trafo: Element, *, has_the_losses: bool) -> None:
        star = star_bus(trafo.name, self._base_kv[trafo.reference("hv_bus")])
        self._base_kv[star.name] = star.base_kv
        self._in_service.add(star.name)
        self._parts.buses.append(star)
        if has_the_losses:
            core = transformers.core_admittance(trafo, trafo.positive("sn_hv_mva"))
            self._parts.shunts[star.name] += core * (star.base_kv / trafo.positive("vn_hv_kv")) ** 2

    def _add_branch(self, branch: Branch, switches: list[Element], *, is_line: bool) -> None:
        ends = {branch.from_bus, branch.to_bus}
        switches = [switch for switch in switches if switch.reference("bus") in ends]
        open_at = {switch.reference("bus") for switch in switches if not switch.flag("closed")}
        live = (ends & self._in_service) - open_at
        if live == ends:
            for switch in switches:
                branch = behind_switch(branch, switch, self._base_kv)
            self._parts.branches.append(branch)
            return
        neglected = open_at and self._options.get("neglect_open_switch_branches")
        # pandapower drops a transformer with a bus out of service, but keeps such a line charged.
        draws = not neglected and (is_line or ends - open_at <= self._in_service)
        self._parts.add_open_branch(branch, live if draws else ())

    def _add_source(self, element: Element) -> None:
        if element.table == "ext_grid" or element.values.get("slack"):
            with_angles = self._options.get("calculate_voltage_angles") is not False
            angle = element.number("va_degree", 0) if with_angles else 0.0
            bus, voltage = element.reference("bus"), element.number("vm_pu")
            self._parts.sources.append(Source(bus, voltage_pu=voltage, angle_degree=angle))

    def _add_loads(self, element: Element) -> None:
        bus, dependent = element.reference("bus"), self._options.get("voltage_depend_loads", True)
        self._parts.loads += injections.loads_of(
            element, own_profiles=bool(self._profiles), voltage_dependent=dependent
        )
        self._laws[bus].add(injections.voltage_law(element) if dependent else (0j, 0j))
        if element.table == "ward":
            self._parts.shunts[bus] += complex(element.number("pz_mw"), -element.number("qz_mvar"))

    def _add_plants(self, element: Element) -> None:
        if element.table == "gen" and element.values.get("slack"):
            return
        if element.table == "gen" and not self._fixed_generators:
            self._holding_voltage += element.refusal(HOLDS_VOLTAGE).faults
        plants = injections.plants_of(element, own_profiles=bool(self._profiles))
        self._parts.generators += plants
        if plants[0].active_mw or plants[-1].reactive_mvar:
            self._laws[plants[0].bus].add((0j, 0j))
        if element.table != "storage" and not plants[0].active_mw:
            size = injections.nominal_power(element).real or element.number("sn_mva", 0)
            self._idle_mw[element.name] = size

    def _add_shunt(self, element: Element) -> None:
        if element.values.get("step_dependency_table"):
            raise element.refusal("values that depend on the step are not modelled")
        bus = element.reference("bus")
        to_bus_base = (self._base_kv[bus] / element.positive("vn_kv", self._base_kv[bus])) ** 2
        per_step = complex(element.number("p_mw"), -element.number("q_mvar"))
        self._parts.shunts[bus] += per_step * element.number("step", 1) * to_bus_base

    def _add_controller(self, row: Element) -> None:
        sources = {source.bus for source in self._parts.sources}
        found = tap_changers(row, self._transformers, self._reading)
        self._parts.tap_changers += [each for each in found if each.bus not in sources]

    def _note_differences(self) -> None:
        """What a user who knows the net would not expect of the study."""
        source, reading = self._source, self._reading
        note_idle_plants(source, self._idle_mw, "is scaled to 0 or has no p_mw", reading)
        for table in ("asymmetric_load", "asymmetric_sgen"):
            if any(each.in_service for each in elements(source, self._net, table)):
                text = f"each {table} counts as the sum of its phases, as in runpp"
                reading.note(source, f"{text}; no single phase is checked")
        if mixed := [bus for bus, laws in self._laws.items() if len(laws) > 1]:
            text = (
                f"at buses {some(mixed)}, each load follows its own const_z and const_i, and "
                "plants give constant power; runpp applies the loads' mean to all at the bus"
            )
            reading.note(source, text)
        if self._options.get("trafo_loading") == "power":
            reading.note(source, "transformers are limited by their current, not by trafo_loading")
