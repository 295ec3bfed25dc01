"""A circuit and its scenarios, prepared once for all the power flows that follow."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hostcap.circuit import Circuit, CircuitGenerator, CircuitLoad
from hostcap.study import Floats, Scenarios, Site
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.nodal.controls import control_tables, watched_buses
from hostcap_server.nodal.factors import Factored
from hostcap_server.nodal.forms import Forms
from hostcap_server.nodal.injections import Injections
from hostcap_server.nodal.kernels.tables import TERM, Complexes, Grid
from hostcap_server.nodal.nodes import Nodes, entries
from hostcap_server.nodal.switches import Switches

# Up to this many inverters, each one's effect on every other is worked out.
_MOST_COUPLED = 64


class Model:
    """All that does not depend on the sites. `grid` adds those."""

    def __init__(
        self, circuit: Circuit, scenarios: Scenarios, columns: Indices, site_buses: Sequence[str]
    ) -> None:
        """`columns` gives each column's scenario. A site at another bus costs a little speed."""
        self.circuit, self.site_buses = circuit, site_buses
        self.switches = switches = Switches(circuit)
        placed = (
            e.bus for own in (circuit.loads, circuit.generators, circuit.sources) for e in own
        )
        self.nodes = nodes = Nodes(
            circuit, switches.elements, [*placed, *watched_buses(circuit), *site_buses]
        )
        self.forms = Forms(nodes, switches)

        self.first_profile = clock = 1 + len(switches.table)
        load, solar = scenarios.load, scenarios.solar
        self.load_level = {name: clock + 1 + at for at, name in enumerate(load)}
        self.solar_level = {name: clock + 1 + len(load) + at for at, name in enumerate(solar)}
        series = [_hours_of_day(scenarios), *load.values(), *solar.values()]
        self.profiles: Floats = np.ascontiguousarray(np.array(series).T[columns])
        self.controls = control_tables(circuit, self.forms, switches, clock)

        initial = switches.levels(switches.initial)
        usual = np.append(initial, self.profiles.mean(axis=0))
        peak = np.append(initial, self.profiles.max(axis=0))
        self._injections = Injections(nodes)
        for each in circuit.loads:
            self._injections.add_load(each, self._levels(each), usual, peak)
        for plant in circuit.generators:
            self._injections.add_generator(plant, self._levels(plant))
        self._injections = self._injections.extended()
        branches = self._injections.tables(0)[0]
        self.sources = self._source_terms()
        self.fixed = self._fixed_matrix(branches)
        self.factored = Factored(nodes, self.fixed, switches.stamps(nodes), initial)

        driven = np.zeros(nodes.count + 1, np.complex128)
        np.add.at(driven, self.sources["node"], self.sources["gain"] * usual[self.sources["level"]])
        self.start: Complexes = np.append(self.factored.solve(driven), 1.0)

    def grid(self, sites: Sequence[Site], *, own_output: bool = False) -> tuple[Grid, list[str]]:
        """The kernel's tables with these sites, and the name of each inverter's plant.

        With `own_output`, each site follows a further profile, which `with_output` must supply.
        """
        injections, profiles = self._injections.extended(), self.profiles
        own_level = self.first_profile + profiles.shape[1]
        for at, site in enumerate(sites):
            level = own_level + at if own_output else self.solar_level[site.profile]
            injections.add_site(site, level, 1 + at)
        if own_output:
            profiles = np.empty((0, profiles.shape[1] + len(sites)))
        branches, laws, inverters, knots = injections.tables(self.first_profile + profiles.shape[1])
        needed = (
            branches["one"],
            branches["other"],
            self.sources["node"],
            self.controls.gauges.terms["node"],
        )
        grid = Grid(
            factors=self.factored.visiting(np.unique(np.concatenate(needed)).tolist()),
            sources=self.sources,
            branches=branches,
            laws=laws,
            inverters=inverters,
            knots=knots,
            coupling=np.empty((0, 1), np.complex128),
            switches=self.switches.table,
            profiles=profiles,
            start=self.start,
        )
        if 0 < len(inverters) <= _MOST_COUPLED:
            grid = grid._replace(coupling=self._coupling(grid, np.eye(len(inverters))))
        return grid, injections.names

    def with_output(self, grid: Grid, columns: Indices, output: Floats) -> Grid:
        """A grid with `own_output`, given as sites × columns. No other column may be solved."""
        # Memory is taken only where it is written, so a few columns cost little.
        profiles = np.empty((len(self.profiles), grid.profiles.shape[1]))
        profiles[columns] = np.hstack([self.profiles[columns], output.T])
        return grid._replace(profiles=profiles)

    def sized(self, grid: Grid, sizes: Floats) -> Grid:
        """The grid for these sizes. Only the coupling of many inverters depends on them."""
        if len(grid.inverters) <= _MOST_COUPLED:
            return grid
        ratings = np.maximum(sizes[grid.inverters["size"]] * grid.inverters["rating"], 1e-12)[
            :, None
        ]
        together = self._coupling(grid, ratings) / ratings
        return grid._replace(coupling=np.abs(together.real) + 1j * np.abs(together.imag))

    def _coupling(self, grid: Grid, outputs: Floats) -> Complexes:
        """Each inverter's voltage by the MW (real part) and Mvar of each column of `outputs`."""
        counts = (grid.inverters["end"] - grid.inverters["first"]).astype(np.int64)
        owner = np.repeat(np.arange(len(counts)), counts)
        own = np.concatenate(
            [np.arange(*ends) for ends in grid.inverters[["first", "end"]].tolist()]
        )
        branches = grid.branches[own]
        across = self.start[branches["one"]] - self.start[branches["other"]]
        at = (
            np.concatenate([branches["one"], branches["other"]]).astype(np.int64),
            np.tile(owner, 2),
        )

        def spread(values: Complexes) -> sparse.csr_array:
            shares, shape = values / counts[owner], (self.nodes.count + 1, len(counts))
            return sparse.csr_array((np.append(shares, -shares), at), shape=shape)

        moved = self.factored.solve(spread(1 / across.conj()) @ outputs)
        sensing = spread(across.conj() / np.abs(across) * np.sqrt(branches["per_squared_base"]))
        # A Mvar injects −j times the current of a MW, so the imaginary part is its effect.
        return np.ascontiguousarray(sensing.T @ moved)

    def net_load_mw(self) -> Floats:
        """By column, the nominal demand less the existing plants' output, but for constant ones."""
        by_level = np.zeros(self.first_profile + self.profiles.shape[1])
        for load in self.circuit.loads:
            by_level[self._levels(load)[0]] += load.active_mw
        for plant in self.circuit.generators:
            by_level[self._levels(plant)[0]] -= plant.active_mw
        return self.profiles @ by_level[self.first_profile :]

    def _levels(self, element: CircuitLoad | CircuitGenerator) -> tuple[int, int]:
        """An element whose profile is not among the scenarios' keeps its nominal power."""
        named = self.load_level if isinstance(element, CircuitLoad) else self.solar_level
        active = named.get(element.profile, 0)
        return active, self.load_level.get(element.reactive_profile, active)

    def driven(self, at: int) -> tuple[Complexes, int]:
        """By conductor, the current that a source drives into a short circuit, and its level."""
        source, primitive = self.circuit.sources[at], self.nodes.sources[at]
        bases = self.nodes.conductor_bases(source.terminals)
        current = np.zeros(len(bases), np.complex128)
        if len(source.emf_kv):
            current += primitive.admittance @ (source.voltage_pu * np.array(source.emf_kv) / bases)
        if len(source.current_a):
            current += np.array(source.current_a) * bases / 1e3
        return current, self.load_level.get(source.profile, 0)

    def _source_terms(self) -> Records:
        terms = []
        for at, primitive in enumerate(self.nodes.sources):
            currents, level = self.driven(at)
            both = zip(primitive.nodes, currents, strict=True)
            terms += [(node, level, 0, gain) for node, gain in both if node != self.nodes.ground]
        return np.array(terms, TERM)

    def _fixed_matrix(self, branches: Records) -> sparse.csc_array:
        nodes, switched = self.nodes, self.switches.elements
        elements = (each for name, each in nodes.elements.items() if name not in switched)
        rows, columns, values = entries([*elements, *nodes.sources])
        one, other, included = branches["one"], branches["other"], branches["included"]
        at = (
            np.concatenate([rows, one, other, one, other]),
            np.concatenate([columns, one, other, other, one]),
        )
        values = np.concatenate([values, included, included, -included, -included])
        matrix = sparse.csc_array((values, at), shape=2 * (nodes.count + 1,))[:-1, :-1]
        matrix.eliminate_zeros()
        return matrix


def _hours_of_day(scenarios: Scenarios) -> Floats:
    """On OpenDSS's clock, which names a step by its end: from above 0 up to 24."""
    count, times = len(scenarios), scenarios.times
    if times is None:
        return (np.arange(count) % 24 + 1).astype(np.float64)
    seconds = (times - times[0].astype("datetime64[D]")).astype(np.int64)
    step = np.median(np.diff(seconds)) if count > 1 else 0
    ends = seconds + (step if seconds[0] == 0 else 0)
    return np.asarray(24 - (-ends % 86400) / 3600, np.float64)
