"""pandapower nets as feeders, with the physics of pandapower's balanced power flow."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import pandas as pd

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.readers.networks.equivalents import open_end_admittance, without_parallels
from hostcap.readers.networks.network import (
    HOLDS_VOLTAGE,
    Network,
    feeding_branches,
    own_profile_name,
)
from hostcap.readers.networks.pandapower.elements import (
    Element,
    behind_switch,
    elements,
    line_branch,
    switch_branch,
    transformer_branch,
)
from hostcap.readers.reading import Reading, check_count, library_errors, refusal, some

Value = TypeVar("Value")

_MODELLED = (
    "bus",
    "line",
    "trafo",
    "switch",
    "ext_grid",
    "gen",
    "load",
    "sgen",
    "storage",
    "shunt",
)
_OPTIONS_NOT_MODELLED = ("consider_line_temperature", "tdpf", "enforce_p_lims", "enforce_q_lims")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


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
        self._admittance: dict[str, complex] = defaultdict(complex)
        self._shifts: dict[str, float] = {}
        self._unread = Reading()

    def network(self) -> Network:
        self._refuse_what_is_not_modelled()
        branches = self._branches()
        sources = [*self._each("ext_grid", self._source_of), *self._each("gen", self._source_of)]
        loads = list(self._each("load", self._loads))
        generators = [
            plant
            for table in ("sgen", "gen", "storage")
            for plant in self._each(table, self._plants)
        ]
        for bus, admittance in self._each("shunt", self._shunt):
            self._admittance[bus] += admittance
        if self._unread.faults:
            raise_faults(self._unread.faults)
        if not sources:
            raise refusal(self._source, "has no source: no ext_grid is in service")

        supplied = feeding_branches((source.bus for source in sources), branches)
        if dead := [
            bus.index for bus in self._bus_rows if bus.in_service and bus.index not in supplied
        ]:
            lost_mw = sum(load.active_mw for load in loads if load.bus not in supplied)
            text = (
                f"buses {some(dead)} are not supplied, and are left out with {lost_mw:g} MW of load"
            )
            self._reading.note(self._source, text)
        branches = [each for each in branches if {each.from_bus, each.to_bus} <= supplied.keys()]
        branches, busbars = without_parallels(self._source, branches, self._shifts, self._reading)
        distinct = {(busbars.of(each.bus), each.voltage_pu): each for each in reversed(sources)}
        feeder = Feeder(
            buses=self._buses([bus for bus in self._bus_rows if bus.index in supplied]),
            branches=branches,
            sources=list(distinct.values())[::-1],
            loads=[load for load in loads if load.bus in supplied],
            generators=[plant for plant in generators if plant.bus in supplied],
        )
        labels = {bus.index: bus.values.get("name") for bus in self._bus_rows}
        uses = Counter(labels.values())
        return Network(
            source=self._source,
            feeder=feeder,
            bus_rows=list(self._base_kv),
            aliases={v: k for k, v in labels.items() if isinstance(v, str) and uses[v] == 1},
            profiles=self._profiles,
        )

    def _each(self, table: str, convert: Callable[[Element], list[Value]]) -> Iterator[Value]:
        """What the table's elements in service become. One that cannot be read is a fault."""
        for element in elements(self._source, self._net, table):
            with self._unread.collecting():
                self._check_buses(element)
                if element.in_service and element.reference("bus") in self._in_service:
                    yield from convert(element)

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

    def _buses(self, rows: list[Element]) -> list[Bus]:
        buses, unlimited = [], 0
        for row in rows:
            # pandapower fills in 0 and 2 where no limit was given.
            least, most = row.number("min_vm_pu", 0), row.number("max_vm_pu", 2)
            limits = {"min_voltage_pu": least} if least != 0 else {}
            limits |= {"max_voltage_pu": most} if most != 2 else {}
            unlimited += len(limits) < 2
            shunt = self._admittance[row.index]
            base_kv = self._base_kv[row.index]
            buses.append(
                Bus(
                    row.index,
                    base_kv=base_kv,
                    shunt_mw=shunt.real,
                    shunt_mvar=shunt.imag,
                    **limits,
                    **row.coordinates(),
                )
            )
        if unlimited:
            text = (
                f"{unlimited:,} buses lack a voltage limit; "
                "0.95 and 1.05 p.u. apply unless min_voltage_pu and max_voltage_pu are set"
            )
            self._reading.note(self._source, text)
        return buses

    def _branches(self) -> list[Branch]:
        branches = []
        switches: dict[str, list[Element]] = defaultdict(list)
        for switch in elements(self._source, self._net, "switch"):
            with self._unread.collecting():
                self._check_buses(switch)
                kind = {"l": "line", "t": "trafo"}.get(switch.values.get("et", ""))
                if switch.values.get("et") == "b":
                    tie = switch_branch(
                        switch, self._base_kv, self._options.get("switch_rx_ratio", 2)
                    )
                    branches += [tie] if {tie.from_bus, tie.to_bus} <= self._in_service else []
                elif kind:
                    switches[f"{kind} {switch.reference('element')}"].append(switch)
        for table in ("line", "trafo"):
            for element in elements(self._source, self._net, table):
                with self._unread.collecting():
                    if element.in_service:
                        branches.append(self._branch(element, switches[element.name]))
        return branches

    def _branch(self, element: Element, switches: list[Element]) -> Branch:
        self._check_buses(element)
        if element.table == "line":
            branch = line_branch(element, self._base_kv, self._hertz)
        else:
            model = self._options.get("trafo_model", "t")
            branch, shift = transformer_branch(element, self._base_kv, model, self._reading)
            self._shifts[branch.name] = shift
        ends = {branch.from_bus, branch.to_bus}
        open_at = {switch.reference("bus") for switch in switches if not switch.flag("closed")}
        if not open_at <= ends:
            raise element.refusal("has an open switch at a bus that is not one of its ends")
        live = (ends & self._in_service) - open_at
        if live == ends:
            for switch in switches:
                branch = behind_switch(branch, switch, self._base_kv)
            return branch
        # A cable that is open at one end is still charged from the other.
        if element.table == "line" or ends - open_at <= self._in_service:
            for bus in live:
                self._admittance[bus] += open_end_admittance(branch, bus)
        return replace(branch, open=True)

    def _source_of(self, element: Element) -> list[Source]:
        if element.table == "gen" and not element.values.get("slack"):
            return []
        return [Source(element.reference("bus"), voltage_pu=element.number("vm_pu"))]

    def _loads(self, element: Element) -> list[Load]:
        if any(key.startswith("const_") and value for key, value in element.values.items()):
            raise element.refusal(
                "a load that depends on voltage (const_z, const_i) is not modelled"
            )
        bus, scaling = element.reference("bus"), element.number("scaling", 1)
        active, reactive = element.number("p_mw") * scaling, element.number("q_mvar") * scaling
        profile = str(element.values.get("profile", ""))
        if not (profile and self._profiles):
            return [Load(bus, active_mw=active, reactive_mvar=reactive, profile=profile)]
        return [
            Load(bus, active_mw=active, profile=f"{profile}_pload"),
            Load(bus, active_mw=0.0, reactive_mvar=reactive, profile=f"{profile}_qload"),
        ]

    def _plants(self, element: Element) -> list[Generator]:
        if element.table == "gen" and element.values.get("slack"):
            return []
        if element.table == "gen" and not self._fixed_generators:
            self._reading.faults += element.refusal(HOLDS_VOLTAGE).faults
        # Storage counts its power as a load does.
        scaling = element.number("scaling", 1) * (-1 if element.table == "storage" else 1)
        active = element.number("p_mw") * scaling
        reactive = 0.0 if element.table == "gen" else element.number("q_mvar") * scaling
        bus, profile = element.reference("bus"), str(element.values.get("profile", ""))
        if profile and self._profiles:
            profile = own_profile_name(element.table, profile)
        if not (profile and self._profiles and reactive):
            return [Generator(bus, active_mw=active, reactive_mvar=reactive, profile=profile)]
        # SimBench's profiles scale a plant's active power alone.
        return [
            Generator(bus, active_mw=active, profile=profile),
            Generator(bus, active_mw=0.0, reactive_mvar=reactive),
        ]

    def _shunt(self, element: Element) -> list[tuple[str, complex]]:
        if element.values.get("step_dependency_table"):
            raise element.refusal("values that depend on the step are not modelled")
        bus = element.reference("bus")
        to_bus_base = (self._base_kv[bus] / element.positive("vn_kv", self._base_kv[bus])) ** 2
        per_step = complex(element.number("p_mw"), -element.number("q_mvar"))
        return [(bus, per_step * element.number("step", 1) * to_bus_base)]
