"""Studies for the tests: a small one to change by hand, and seeded random ones."""

from dataclasses import replace

import numpy as np

from hostcap import Branch, Bus, Feeder, Generator, Load, Risk, Scenarios, Site, Source, Study


def small_study(**feeder_changes):
    """Three buses in a row, with a site at each of the two that have load."""
    feeder = Feeder(
        buses=[Bus("sub"), Bus("mid"), Bus("end")],
        branches=[
            Branch("trunk", "sub", "mid", resistance_pu=0.004, reactance_pu=0.006, rating_mva=3),
            Branch("spur", "mid", "end", resistance_pu=0.01, reactance_pu=0.005, rating_mva=1),
        ],
        sources=[Source("sub")],
        loads=[
            Load("mid", active_mw=0.5, reactive_mvar=0.2, profile="homes"),
            Load("end", active_mw=0.3, reactive_mvar=0.1, profile="homes"),
        ],
    )
    hours = np.arange(48)
    return Study(
        feeder=replace(feeder, **feeder_changes),
        sites=[
            Site("roof", "mid", max_mw=10, profile="sun"),
            Site("field", "end", max_mw=10, profile="sun"),
        ],
        scenarios=Scenarios(
            load={"homes": 0.6 + 0.3 * np.cos(hours / 3.7)},
            solar={"sun": np.maximum(0, -np.cos(hours * np.pi / 12) - 1e-9) * (1 - hours / 200)},
            times=np.datetime64("2030-06-01") + hours.astype("timedelta64[h]"),
        ),
    )


def random_study(seed, *, buses=None, scenarios=None, sites=None):
    """Any mix of shunts, taps, open ties, unrated lines, sources, old plants and weights."""
    random = np.random.default_rng(seed)
    count = buses or int(random.integers(4, 25))
    length = scenarios or int(random.choice([7, 90, 700]))
    has = {name: random.random() < 0.6 for name in ("capacitors", "absorbers", "taps", "weights")}
    roots = int(random.choice([1, 1, 2]))
    names = [str(number) for number in random.choice(10 * count, count, replace=False)]
    base, scale = float(random.choice([1, 10, 100])), 12 / count

    def sometimes(feature, low, high, otherwise=0.0):
        return random.uniform(low, high) if has[feature] and random.random() < 0.3 else otherwise

    def branch(name, ends, **more):
        return Branch(
            name,
            *ends[:: random.choice([1, -1])],
            resistance_pu=random.uniform(0.001, 0.008) * base * scale**0.5,
            reactance_pu=random.uniform(0.001, 0.008) * base * scale**0.5,
            rating_mva=random.uniform(2, 6) if random.random() < 0.6 else 0,
            charging_pu=(sometimes("capacitors", 0, 0.1) - sometimes("absorbers", 0, 0.1))
            * (scale / base),
            conductance_pu=sometimes("absorbers", 0, 0.05) * scale / base,
            tap_ratio=sometimes("taps", 0.99, 1.01, 1.0),
            **more,
        )

    branches = [
        branch(f"line{at}", [names[random.integers(at // 2, at)], names[at]])
        for at in range(roots, count)
    ]
    branches.append(branch("tie", [names[0], names[-1]], open=True))
    feeder = Feeder(
        base_mva=base,
        buses=[
            Bus(
                name,
                min_voltage_pu=0.93,
                max_voltage_pu=1.06,
                shunt_mw=sometimes("absorbers", 0, 0.1) * scale,
                shunt_mvar=(sometimes("capacitors", 0, 0.2) - sometimes("absorbers", 0, 0.2))
                * scale,
            )
            for name in random.permutation(names).tolist()
        ],
        branches=[branches[at] for at in random.permutation(len(branches))],
        sources=[Source(name, voltage_pu=random.uniform(0.99, 1.02)) for name in names[:roots]],
        loads=[
            Load(
                name,
                active_mw=random.uniform(0, 0.25) * scale,
                reactive_mvar=random.uniform(-0.02, 0.1) * scale,
                profile=str(random.choice(["homes", "shops", ""])),
            )
            for name in names
        ],
        generators=[
            Generator(names[-1], active_mw=0.2, reactive_mvar=0.02, profile="west"),
            Generator(names[-2], active_mw=0.05),
        ],
    )
    sun = np.maximum(random.uniform(-0.7, 1, length), 0)
    sun[0] = 0.9
    return Study(
        feeder=feeder,
        sites=[
            Site(
                f"site{at}",
                str(random.choice(names[roots:])),
                max_mw=random.uniform(3, 12),
                profile=str(random.choice(["east", "west"])),
                power_factor=float(random.choice([1, 0.97, -0.95])),
            )
            for at in range(sites or int(random.integers(2, 6)))
        ],
        scenarios=Scenarios(
            load={name: random.uniform(0.2, 1, length) for name in ("homes", "shops")},
            solar={name: sun * random.uniform(0.6, 1, length) for name in ("east", "west")},
            weights=random.exponential(size=length) if has["weights"] else None,
        ),
    )


def random_risk(seed, study):
    random = np.random.default_rng([seed, 1])
    nu, gamma, one_nu, one_gamma = random.choice([0, 0.5, 0.83, 0.9, 0.99, 1], 4).tolist()
    return Risk(
        nu=nu,
        gamma=gamma,
        nu_by_bus={study.sites[0].bus: one_nu},
        gamma_by_branch={study.feeder.branches[0].name: one_gamma},
    )


def utility_case(seed, **size):
    """A random study whose ratings are mostly currents, and a setting with every limit on.

    Odd seeds have limits that fail with no solar, and tolerate them.
    """
    study, random = random_study(seed, **size), np.random.default_rng([seed, 3])
    feeder, tight = study.feeder, seed % 2
    branches = [
        replace(
            branch,
            rating_mva=branch.rating_mva * random.uniform(0.3 - 0.2 * tight, 1) + 0.8 * (not tight),
            rated_from_pu=random.uniform(0.95, 1.05),
            rated_to_pu=random.uniform(0.95, 1.05),
        )
        if branch.rating_mva and random.random() < 0.8
        else branch
        for branch in feeder.branches
    ]
    buses = [replace(bus, min_voltage_pu=0.99 if tight else 0.93) for bus in feeder.buses]
    study = replace(study, feeder=replace(feeder, branches=branches, buses=buses))
    return study, replace(
        random_risk(seed, study),
        existing_violations="tolerate" if tight else "refuse",
        emergency_min_voltage_pu=0.98 if tight else 0.9,
        emergency_max_voltage_pu=random.uniform(1.06, 1.08),
        emergency_loading=random.uniform(1.1, 1.5),
        voltage_step_pu=random.uniform(0.02, 0.09),
        reverse_flow_mw=random.uniform(2, 8),
        reverse_flow_by_branch={branch.name: random.uniform(1, 5) for branch in branches[:3]},
    )


def random_points(seed, study, count):
    """Configurations from tiny ones to the sites' maxima."""
    random = np.random.default_rng([seed, 2])
    largest = np.array([site.max_mw for site in study.sites])
    return largest * random.random((count, len(largest))) * random.random((count, 1)) ** 2
