"""Damaged and oversized input meets the readers' own error, and no other."""

import gzip
import io
import random
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
import scipy.io

import hostcap
from hostcap import size_limits
from tests.sdk.readers.networks.test_bus_line_tables import BUSES, LINES
from tests.sdk.readers.profiles.downloads import DOWNLOADS
from tests.sdk.readers.profiles.test_weather import WEATHER
from tests.sdk.readers.samples import CASE, LOAD, SITES, SOLAR, TIMES, read, refusal, write_study

PIECES = [
    *(bytes([each]) for each in b"\n\r\t ,;.:'\"%#=[](){}-+*/^\\019eE\0\xff"),
    *(each.encode() for each in ("1e999", "1e308", "1e-320", "nan", "9" * 400, "²", "٣", "...")),
    *(
        b"time",
        b"weight",
        b" (kW)",
        b"end",
        b"Z",
        b"+02:00",
        b"\xff\xfe",
        b"PK\x03\x04",
        b"\x1f\x8b",
    ),
]
STATEMENTS = (
    "define_constants;\nk = [1 -2]';\nmpc.bus(2:end, [PD QD]) = mpc.bus(2:3, 3:4) / 2^k(1, 1);"
)
SETTINGS = 'max_voltage_pu = 1.04\nalign = "calendar"\ntime_zone = "UTC"\nload_classes = {a = [2]}'
METERED = LOAD.assign(time=TIMES.strftime("%d.%m.%Y %H:%M")).set_axis(
    ["Zeit", "2 kWh", "3 kW"], axis=1
)
SAMPLES = [
    ("study.toml", None),
    ("case.m", CASE + STATEMENTS),
    ("sites.csv", SITES),
    ("sites.csv", "1,0,10,0.97\n2,1,10,0.97\n"),
    ("load.csv", None),
    ("load.csv", METERED.to_csv(index=False, sep=";", decimal=",")),
    ("solar.csv", SOLAR.assign(time=TIMES.tz_localize("UTC"), weight=1).to_csv(index=False)),
    ("solar.csv", "year,month,day,hour,süd,west\n2024,6,21,11,0.5,0.1\n2024,6,21,12,0.5,0\n"),
    ("buses.csv", BUSES),
    ("lines.csv", LINES),
    ("candidates.csv", "a,b\n1.5,2\n0.25,3\n"),
]


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randint(0, len(data))
        end = start + chance.choice([0, 0, 1, 1, 3, 20, len(data)])
        other = chance.randint(0, len(data))
        piece = chance.choice([b"", data[other : other + 30], *chance.sample(PIECES, 4)])
        data = data[:start] + piece + data[end:]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [50, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize("seed", range(len(SAMPLES)))
@pytest.mark.slow
def test_damaged_text_raises_only_our_own_error(tmp_path, seed, rounds):
    name, text = SAMPLES[seed]
    study, path = write_study(tmp_path, SETTINGS * (seed % 2 == 0)), tmp_path / name
    (tmp_path / "buses.csv").write_text(BUSES, encoding="utf-8")
    (tmp_path / "lines.csv").write_text(LINES, encoding="utf-8")
    clean, chance, refused = text.encode() if text else path.read_bytes(), random.Random(seed), 0
    for _ in range(rounds):
        path.write_bytes(damaged(clean, chance))
        try:
            if name == "candidates.csv":
                assert np.isfinite(hostcap.read_candidates(path, ["a", "b"])).all()
            elif name in ("buses.csv", "lines.csv", "case.m"):
                hostcap.read_network(path)
            else:
                hostcap.read_study(study)
        except hostcap.InvalidInputError as error:
            refused += bool(error.faults)
    assert refused > rounds / 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [2, pytest.param(30, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", DOWNLOADS | WEATHER)
def test_a_damaged_download_raises_only_our_own_error(tmp_path, name, rounds):
    download, chance, refused = (DOWNLOADS | WEATHER)[name], random.Random(name), 0
    for at in range(rounds):
        gaps = ("refuse", "drop", "interpolate")[at % 3]
        variant = replace(download, settings=f'gaps = "{gaps}"\n{download.settings}')
        # Half of the damage goes to the first lines, which say what the rest means.
        clean = download.text.encode()
        cut = 400 if at % 2 else len(clean)
        try:
            scenarios = variant.read(tmp_path, damaged(clean[:cut], chance) + clean[cut:]).scenarios
            assert np.isfinite([*scenarios.load.values(), *scenarios.solar.values()]).all()
        except hostcap.InvalidInputError as error:
            assert 0 < len(error.faults) <= 6
            refused += 1
    assert refused >= rounds // 10


@pytest.mark.parametrize(
    ("limit", "value"),
    [("BUSES", 2), ("SITES", 1), ("SCENARIOS", 3), ("CASE_BYTES", 9), ("STUDY_FILE_BYTES", 9)],
)
def test_counts_past_a_limit_are_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(size_limits, limit, value)
    assert "the limit of" in refusal(read, tmp_path)


def test_sizes_are_those_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "FILE_BYTES", 2**20)
    monkeypatch.setattr(size_limits, "CASE_BYTES", 2**20)
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", b"0" * 2**21)
    scipy.io.savemat(mat := io.BytesIO(), {"bus": np.zeros((2**18, 2))}, do_compression=True)
    for files in (
        {"load": gzip.compress(b"0\n" * 2**20)},
        {"load": gzip.compress(b"0\n" * 2**18) * 4},
        {"load": zipped.getvalue()},
        {"network": mat.getvalue()},
    ):
        assert "larger than the limit of 1 MiB" in refusal(read, tmp_path, **files)


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    assert "200,000,000 cells" in refusal(read, tmp_path, load=saved.getvalue())


@pytest.mark.parametrize("depth", [60, 100_000])
def test_deep_nesting_is_refused(tmp_path, depth):
    nested = "[" * depth + "]" * depth
    assert "past the limit of 50" in refusal(read, tmp_path, network=f'{{"bus": {nested}}}')
    assert "past the limit of 50" in refusal(read, tmp_path, network=f"x = {nested}")
    assert "past the limit of 50" in refusal(read, tmp_path, f"x = {nested}")
    assert "past the limit of 50" in refusal(read, tmp_path, "x" + ".x" * depth + " = 1")


def test_files_that_cannot_be_read(tmp_path):
    assert "damaged gzip" in refusal(read, tmp_path, load=gzip.compress(SITES.encode())[:-9])
    assert "is empty" in refusal(read, tmp_path, load="\n,,\n")
    assert "no rows below" in refusal(read, tmp_path, load="time,2,3\n")
    assert "cannot be read" in refusal(hostcap.read_network, tmp_path / "none.m")
    assert "pickle" in refusal(read, tmp_path, network=b"\x80\x04N.")
