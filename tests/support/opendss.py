"""OpenDSS used plainly, and a plain power flow of a circuit's values, to compare with."""

import math

import numpy as np
from opendssdirect import dss
from scipy import sparse
from scipy.sparse.linalg import splu

from hostcap.circuit import CircuitGenerator, LoadModel
from hostcap.readers.networks.formats import open_network
from hostcap.readers.networks.opendss.shapes import Profiles
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading

# Under the reference data's opendss/. None of them writes a file.
PUBLIC_FEEDERS = {
    "4": "ieee/4Bus-DY-Bal/4Bus-DY-Bal.DSS",
    "13": "ieee/13Bus/IEEE13Nodeckt.dss",
    "34": "ieee/34Bus/ieee34Mod1.dss",
    "34-mod2": "ieee/34Bus/ieee34Mod2.dss",
    "37": "ieee/37Bus/ieee37.dss",
    "123": "ieee/123Bus/IEEE123Master.dss",
    "123-switches": "ieee/123Bus/IEEE123Switches.dss",
    "123-year": "ieee123-year/qsts/master.dss",
    "8500": "ieee/8500-Node/Master.dss",
    "8500-unbalanced": "ieee/8500-Node/Master-unbal.dss",
    "european-lv": "ieee/LVTestCase/Master.dss",
    "american-lv": "ieee/LVTestCaseNorthAmerican/Master.dss",
    "ckt5": "epri/ckt5/Master_ckt5.dss",
    "j1": "epri/J1/Master_withPV.dss",
    "j1-no-pv": "epri/J1/Master_noPV.dss",
}


def compiled(script, *commands):
    """An OpenDSS of its own that has run the script unguarded, and solves to 1e-9."""
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowEditor(False)
    engine.Text.Command(f'compile "{script}"')
    for command in ("set tolerance=1e-9 maxiterations=500 maxcontroliter=200", *commands):
        engine.Text.Command(command)
    return engine


def node_volts(engine):
    """The complex voltages of the last solution, by "bus.node"."""
    assert engine.Solution.Converged()
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    return dict(zip(engine.Circuit.AllNodeNames(), volts, strict=True))


def held_volts(script):
    return node_volts(compiled(script, "set controlmode=off", "solve"))


def read_year(script, hours):
    """The circuit, and the load and solar profiles that its shapes give at these hours, from 1."""
    reading = Reading()
    network = open_network(script, NetworkOptions(), reading)
    profiles = Profiles(network.shapes, np.asarray(hours, float))
    return profiles.bound(network.feeder), profiles.load, profiles.solar


def worst_difference_pu(circuit, volts, expected):
    """Over the phases and neutrals of the circuit's buses."""
    return max(
        abs(volts[name] - expected[name]) / (bus.base_kv * 1e3 / math.sqrt(3))
        for bus in circuit.buses
        for name in (f"{bus.name}.{node}" for node in (*bus.phases, bus.neutral) if node)
    )


def plain_volts(circuit, load=None, solar=None):
    """The voltages by "bus.node" with controls held. `load` and `solar` give profiles' values."""
    index, entries = {}, []

    def number(bus, node):
        return index.setdefault(f"{bus}.{node}", len(index) + 1) if node else 0

    def stamp(nodes, admittance):
        entries.extend(
            zip(np.repeat(nodes, len(nodes)), len(nodes) * nodes, admittance, strict=True)
        )

    def conductors(element):
        return [number(end.bus, node) for end in element.terminals for node in end.nodes]

    off = {step for bank in circuit.capacitors for step in bank.steps[bank.closed_steps :]}
    for element in (*circuit.elements, *circuit.sources):
        if element.admittance and element.name not in off:
            stamp(conductors(element), element.admittance)
    branches = []
    for each in (*circuit.loads, *circuit.generators):
        plant = isinstance(each, CircuitGenerator)
        active = ((solar if plant else load) or {}).get(each.profile, 1.0)
        reactive = (load or {}).get(each.reactive_profile, active)
        power = complex(each.active_mw * active, each.reactive_mvar * reactive) * 1e6
        base = each.base_kv * 1e3
        nominal = (-1 if plant else 1) * power.conjugate() / len(each.pairs) / base**2
        for pair in each.pairs:
            ends = [number(each.bus, node) for node in pair]
            stamp(ends, [nominal, -nominal, -nominal, nominal])
            branches.append((each, *ends, base, nominal))
    driven = np.zeros(len(index) + 1, complex)
    for source in circuit.sources:
        nodes, currents = conductors(source), np.array(source.current_a or 0j)
        if source.emf_kv:
            emf = np.array(source.emf_kv) * source.voltage_pu * 1e3
            currents = currents + np.reshape(source.admittance, (len(nodes), -1)) @ emf
        np.add.at(driven, nodes, currents * (load or {}).get(source.profile, 1.0))
    rows, columns, values = zip(*entries, strict=True)
    factors = splu(sparse.csc_array((values, (rows, columns)))[1:, 1:])
    volts, injected = np.zeros_like(driven), driven
    for _ in range(300):
        before, volts = volts, np.append(0, factors.solve(injected[1:]))
        if np.allclose(volts, before, rtol=1e-8, atol=1e-6):
            return {name: volts[at] for name, at in index.items()}
        injected = driven.copy()
        for each, one, other, base, nominal in branches:
            across = volts[one] - volts[other]
            active, reactive = _admittance_factors(each, abs(across) / base)
            extra = (complex(nominal.real * active, nominal.imag * reactive) - nominal) * across
            injected[one] -= extra
            injected[other] += extra
    raise AssertionError("the plain power flow did not settle")


def _admittance_factors(each, v):
    """How many times its nominal conductance and susceptance a load or plant has at v p.u."""
    plant = isinstance(each, CircuitGenerator)
    model = LoadModel.CONSTANT_POWER if plant else each.model
    low, least, most = 0 if plant else each.low_voltage_pu, each.min_voltage_pu, each.max_voltage_pu
    if v <= low or model == LoadModel.CONSTANT_IMPEDANCE:
        return 1, 1

    def law(exponent):
        if v <= least:
            return (low + (least ** (exponent - 1) - low) * (v - low) / (least - low)) / v
        return min(v, most) ** (exponent - 2)

    if model == LoadModel.ZIP:
        shares, drop_out = np.reshape(each.coefficients[:6], (2, 3)), each.coefficients[6]
        staying = (1 + math.tanh(500 * (v - drop_out))) / 2 if drop_out > 0 else 1
        return shares @ [1, law(1), law(0)] * staying
    if model == LoadModel.CONSTANT_CURRENT:
        return law(1), law(1)
    if model == LoadModel.CONSTANT_POWER or not least < v <= most:
        return law(0), law(0)
    return [law(exponent) for exponent in each.coefficients or (0, 2)]
