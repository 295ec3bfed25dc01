"""What pandapower's loads and plants draw or give, as its balanced power flow takes them."""

import math

from hostcap.feeder import Generator, Load
from hostcap.readers.networks.elements import Element
from hostcap.readers.networks.network import own_profile_name
from hostcap.readers.networks.parts import by_voltage_law

LOAD_TABLES = ("load", "asymmetric_load", "motor", "ward")
PLANT_TABLES = ("sgen", "gen", "storage", "asymmetric_sgen")


def nominal_power(element: Element) -> complex:
    """MW + j Mvar, before `scaling`."""
    number = element.number
    if element.table.startswith("asymmetric"):
        return sum((complex(number(f"p_{p}_mw"), number(f"q_{p}_mvar")) for p in "abc"), 0j)
    if element.table == "motor":
        share = number("loading_percent") / element.positive("efficiency_percent")
        lag = math.acos(min(element.positive("cos_phi"), 1))
        return number("pn_mech_mw") * share * complex(1, math.tan(lag))
    if element.table == "ward":
        return complex(number("ps_mw"), number("qs_mvar"))
    return complex(number("p_mw"), 0.0 if element.table == "gen" else number("q_mvar"))


def voltage_law(element: Element) -> tuple[complex, complex]:
    """A load's shares of constant current and of constant impedance."""
    shares = []
    for law in "iz":
        both = element.number(f"const_{law}_percent", 0)  # up to pandapower 3.0
        active, reactive = (element.number(f"const_{law}_{q}_percent", both) for q in "pq")
        shares.append(complex(active, reactive) / 100)
    if max(sum(shares).real, sum(shares).imag) > 1 + 1e-9:
        raise element.refusal("its const_z and const_i shares add up to more than 100%")
    return shares[0], shares[1]


def loads_of(element: Element, *, own_profiles: bool, voltage_dependent: bool) -> list[Load]:
    power, scaling = nominal_power(element), element.number("scaling", 1)
    active, reactive = power.real * scaling, power.imag * scaling
    bus, profile = element.reference("bus"), str(element.values.get("profile", ""))
    loads = [Load(bus, active_mw=active, reactive_mvar=reactive, profile=profile)]
    if profile and own_profiles:
        loads = [
            Load(bus, active_mw=active, profile=f"{profile}_pload"),
            Load(bus, active_mw=0.0, reactive_mvar=reactive, profile=f"{profile}_qload"),
        ]
    law = voltage_law(element) if voltage_dependent else (0j, 0j)
    return [part for load in loads for part in by_voltage_law(load, *law)]


def plants_of(element: Element, *, own_profiles: bool) -> list[Generator]:
    # Storage counts its power as a load does.
    scaling = element.number("scaling", 1) * (-1 if element.table == "storage" else 1)
    power = nominal_power(element)
    active, reactive = power.real * scaling, power.imag * scaling
    bus, profile = element.reference("bus"), str(element.values.get("profile", ""))
    if profile and own_profiles:
        profile = own_profile_name(element.table, profile)
    if not (profile and own_profiles and reactive):
        return [Generator(bus, active_mw=active, reactive_mvar=reactive, profile=profile)]
    # SimBench's profiles scale a plant's active power alone.
    return [
        Generator(bus, active_mw=active, profile=profile),
        Generator(bus, active_mw=0.0, reactive_mvar=reactive),
    ]
