"""The elements that a reader collects, and the feeder that they make."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source, TapChanger
from hostcap.readers.networks.equivalents import open_end_admittance, without_parallels
from hostcap.readers.networks.network import feeding_branches
from hostcap.readers.reading import Reading, some


@dataclass
class Parts:
    """What is in service, on 1 MVA. `shunts` is the admittance at each bus, in p.u."""

    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    tap_changers: list[TapChanger] = field(default_factory=list)
    shunts: dict[str, complex] = field(default_factory=lambda: defaultdict(complex))

    def add_open_branch(self, branch: Branch, live_ends: Collection[str]) -> None:
        """A cable or transformer that is open at one end still draws from the other."""
        for bus in live_ends:
            self.shunts[bus] += open_end_admittance(branch, bus)
        self.branches.append(replace(branch, open=True))

    def feeder(self, source: str, reading: Reading) -> Feeder:
        """What the sources supply, with parallel branches as one where that is exact."""
        supplied = feeding_branches((each.bus for each in self.sources), self.branches)
        if dead := [bus.name for bus in self.buses if bus.name not in supplied]:
            lost_mw = sum(load.active_mw for load in self.loads if load.bus not in supplied)
            text = f"are not supplied, and are left out with {lost_mw:g} MW of load"
            reading.note(source, f"buses {some(dead)} {text}")
        branches = [b for b in self.branches if {b.from_bus, b.to_bus} <= supplied.keys()]
        closed = {branch.name for branch in branches if not branch.open}
        changers = [c for c in self.tap_changers if c.branch in closed and c.bus in supplied]
        apart = {changer.branch for changer in changers}
        branches, busbars = without_parallels(source, branches, apart, reading)
        distinct = {(busbars.of(s.bus), s.voltage_pu): s for s in reversed(self.sources)}
        return Feeder(
            buses=[_with_shunt(bus, self.shunts) for bus in self.buses if bus.name in supplied],
            branches=branches,
            sources=list(distinct.values())[::-1],
            loads=[load for load in self.loads if load.bus in supplied],
            generators=[plant for plant in self.generators if plant.bus in supplied],
            tap_changers=changers,
        )


def by_voltage_law(load: Load, current: complex, impedance: complex) -> list[Load]:
    """The load as its parts of constant power, constant current and constant impedance.

    A share's real part is of the active power, and its imaginary part of the reactive power.
    """
    if not (current or impedance):
        return [load]
    shares = (1 + 1j - current - impedance, current, impedance)
    parts = (
        replace(
            load,
            active_mw=load.active_mw * share.real,
            reactive_mvar=load.reactive_mvar * share.imag,
            voltage_exponent=float(exponent),
        )
        for exponent, share in enumerate(shares)
    )
    return [part for part in parts if abs(part.active_mw) + abs(part.reactive_mvar) > 1e-15]


def with_voltage_laws_of(nominal: Iterable[Load], metered: Iterable[Load]) -> list[Load]:
    """The metered loads, split among laws as the nominal loads of their buses are."""
    by_law: dict[str, list[complex]] = defaultdict(lambda: [0j, 0j, 0j])
    for load in nominal:
        size = complex(abs(load.active_mw), abs(load.reactive_mvar))
        by_law[load.bus][int(load.voltage_exponent)] += size
    parts = []
    for load in metered:
        total = sum(by_law[load.bus])
        current, impedance = (
            complex(size.real / (total.real or 1), size.imag / (total.imag or 1))
            for size in by_law[load.bus][1:]
        )
        parts += by_voltage_law(load, current, impedance)
    return parts


def _with_shunt(bus: Bus, shunts: Mapping[str, complex]) -> Bus:
    shunt = shunts.get(bus.name, 0j)
    return replace(bus, shunt_mw=shunt.real, shunt_mvar=shunt.imag)
