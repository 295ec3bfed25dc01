"""Damaged files in other programs' formats meet the readers' own error, and no other."""

import random

import pytest

import hostcap
from tests.sdk.readers.networks import test_cim, test_one_table, test_power_grid_model
from tests.sdk.readers.networks.test_pypsa import DING0, PYPSA
from tests.sdk.readers.samples import CASE
from tests.sdk.readers.test_damage import damaged

EXTENDED_CASE = CASE + (
    "mpc.switch = [1 3 0 0 0 4 1];\nmpc.storage = [3 0.5 0 1 2 1 1 0.9 0.9 1 -1 1 0 0 0 0 1];\n"
    "mpc.branch_g = [0 0.01];\nmpc.branch(:, 3:4) = mpc.branch(:, 3:4) / 10;\n"
    "n = length(mpc.gen);\nfor k = 1:n\n  mpc.gencost(k, :) = ones(1, 1) * [2 0 0 3];\nend\n"
)
PYPSA_FILES = {f"{name}.csv": text for name, text in PYPSA.items()}
# The files, what is opened, and its options.
SAMPLES = {
    "one table": ({"feeder.csv": test_one_table.TABLE}, "feeder.csv", {"base_kv": 11}),
    "PyPSA": (PYPSA_FILES | {"loads-p_set.csv": ",mill\n0,2.5\n1,4.0\n"}, ".", {}),
    "ding0": ({f"{name}.csv": text for name, text in DING0.items()}, ".", {}),
    "power-grid-model": ({"a.json": test_power_grid_model.as_json()}, "a.json", {}),
    "MATPOWER": ({"case.m": EXTENDED_CASE}, "case.m", {}),
    "CIM": ({"a.zip": test_cim.zipped(test_cim.documents())}, "a.zip", {}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("sample", "rounds"),
    [
        *((name, 30) for name in SAMPLES if name != "CIM"),
        *(
            pytest.param(name, 60 if name == "CIM" else 400, marks=pytest.mark.long)
            for name in SAMPLES
        ),
    ],
)
def test_damage_raises_only_our_own_error(tmp_path, sample, rounds):
    files, opened, options = SAMPLES[sample]
    files = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    chance, refused = random.Random(sample), 0
    for _ in range(rounds):
        hit = chance.choice(list(files))
        for name, data in files.items():
            (tmp_path / name).write_bytes(damaged(data, chance) if name == hit else data)
        try:
            hostcap.read_network(tmp_path / opened, **options)
        except hostcap.InvalidInputError as error:
            refused += bool(error.faults)
    assert refused > rounds / 4
