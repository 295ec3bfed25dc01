"""A program written for hostcap 0.1. It makes every call and runs the commands, and prints JSON.

Usage: program.py SOLVER CERTIFIER FOLDER, where the folder holds the demo study's files.
"""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import hostcap
from hostcap import Branch, Bus, Feeder, Generator, Load, Risk, Scenarios, Site, Source, Study

RISK = Risk(nu=0.9, gamma=0.8, nu_by_bus={"end": 1.0}, gamma_by_branch={"spur": 0.5})
MODELS = "conservative", "exact", "relaxed"
POINTS = [[0.1, 0.1], [9.0, 9.0], [0.0, 8.0], [1.0, 0.2]]


def own_study():
    impedance = {"resistance_pu": 0.005, "reactance_pu": 0.006}
    hours = np.arange(7 * 24)
    return Study(
        name="own",
        feeder=Feeder(
            buses=[Bus("sub"), Bus("mid"), Bus("end")],
            branches=[
                Branch("trunk", "sub", "mid", rating_mva=3.0, **impedance),
                Branch("spur", "mid", "end", rating_mva=1.0, **impedance),
            ],
            sources=[Source("sub")],
            loads=[Load("end", active_mw=0.4, reactive_mvar=0.1, profile="homes")],
            generators=[Generator("mid", active_mw=0.1, profile="sun")],
        ),
        sites=[
            Site("mid", "mid", max_mw=10.0, profile="sun", power_factor=0.95),
            Site("end", "end", max_mw=10.0, profile="sun"),
        ],
        scenarios=Scenarios(
            load={"homes": 0.5 + hours % 7 / 14},
            solar={"sun": (1 - abs(hours % 24 - 12) / 6).clip(0)},
            weights=1 + hours % 3,
            times=np.datetime64("2024-06-01T00") + hours,
        ),
    )


def stored(client, study, folder):
    """What the services keep. Asked again, it must all come from the stores.

    Each call names its model, since to name none is another question in later versions.
    """
    demo = client.upload(hostcap.read_study(folder / "study.toml").every(50))
    checks = [check for model in MODELS for check in study.check_many(POINTS, RISK, model=model)]
    submitted = [
        study.submit_optimize(RISK, model=MODELS[0]),
        study.submit_sweep([RISK, Risk(nu=1, gamma=1)], model="exact"),
        client.submit_fleet([study.id], RISK, model=MODELS[0]),
    ]
    operations = [client.wait(each.id) for each in submitted]
    fleet = client.fleet([study.id, demo.id], Risk(nu=0.5, gamma=0.5), model=MODELS[0])
    return {
        "kept": {
            "studies": [study.id, demo.id],
            "verdicts": [check.verdict for check in checks],
            "operations": [[each.id, each.state, str(each.create_time)] for each in operations],
            "fleet": [entry.optimum.total_mw for entry in fleet],
        },
        "solved": [check.source == "solver" for check in checks]
        + [not entry.reused for entry in fleet],
    }


def asked(client, study):
    """Figures that the services work out anew."""
    best = study.optimize(RISK, audit_all=True)
    heavy = replace(own_study().feeder, loads=[Load("end", active_mw=5, profile="homes")])
    refused = client.upload(replace(own_study(), feeder=heavy), label="").optimize(RISK)
    assert refused.status == "infeasible" and refused.limits_at_fault
    assert not study.certify([11, 0], RISK, learn=True).acceptable
    assert study.check_path([[0.1, 0.1], [9, 9]], RISK).first_unacceptable == 1
    assert study.warm(RISK, max_solver_calls=5).coverage > 0
    for answer in (
        study.region(RISK),
        study.headroom(RISK),
        study.headroom(RISK, model="exact", installed_mw=[0.1, 0.1]),
        study.upgrades(RISK),
        study.holdout(study, RISK),
        study.bootstrap(RISK, resamples=20),
        study.violations(best.capacity_mw),
        client.solvers(),
        client.studies(),
        client.regions(),
        client.operations(),
    ):
        assert repr(answer)
    return {
        **{model: study.optimize(RISK, model=model).total_mw for model in MODELS},
        "fair": study.optimize(RISK, objective="equal_share").total_mw,
        "sweep": study.sweep([Risk(nu=1, gamma=1)])[0].total_mw,
        "limits": len(best.audit.limits),
        "loss": client.power_flow(own_study().feeder).loss_mw,
    }


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, path)}
    if isinstance(value, dict):
        return {path}.union(*(keys_of(each, f"{path}.{name}") for name, each in value.items()))
    return {path}


def commands(solver, certifier, folder):
    """The keys of each command's JSON."""
    study, keys = folder / "study.toml", set()
    for command in (
        ["optimize", study, "--every=50"],
        ["headroom", study, "--every=50"],
        ["upgrades", study, "--every=50"],
        ["sweep", study, "--every=50"],
        ["powerflow", study],
        ["validate", study],
        ["demo"],
        ["studies"],
    ):
        flags = ["--json", f"--solver-address={solver}", f"--certifier-address={certifier}"]
        printed = subprocess.check_output([sys.executable, "-m", "hostcap", *command, *flags])
        keys |= keys_of(json.loads(printed), command[0])
    return sorted(keys)


def main(solver, certifier, folder):
    with hostcap.connect(solver=solver, certifier=certifier) as client:
        study = client.upload(own_study())
        found = stored(client, study, Path(folder)) | {"figures": asked(client, study)}
    print(json.dumps(found | {"keys": commands(solver, certifier, Path(folder))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
