"""Reading a year of quarter hours of 1,000 meters from a long table, beside pandas."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import show_target

METERS, TIMES, METERS_PER_BUS = 1_000, 35_040, 5
# Each runs in a process of its own, and is timed after its imports.
_MEASURE = """
import json, re, sys, time
from pathlib import Path
import pandas
from hostcap import read_study
folder, started = Path(sys.argv[1]), time.perf_counter()
{}
seconds = time.perf_counter() - started
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]
print(json.dumps([seconds, 1024 * int(peak_kb)]))
"""
_OURS = f"assert len(read_study(folder).scenarios) == {TIMES}"
_PANDAS = "pandas.read_csv(folder / 'load.csv')"


def write_study(folder: Path, meters: int) -> None:
    times = pd.date_range("2023-01-01", periods=TIMES, freq="15min")
    stamps = list(times.strftime(",%Y-%m-%d %H:%M:%S,"))
    values = [f"{watt_hours / 1e3:.3f}\n" for watt_hours in range(2_000)]
    chance = np.random.default_rng(0)
    with (folder / "load.csv").open("w") as file:
        file.write("meter,time,kWh\n")
        for meter in range(meters):
            name, drawn = f"M{meter:06}", chance.integers(len(values), size=TIMES).tolist()
            rows = zip(stamps, drawn, strict=True)
            file.write("".join([name + stamp + values[at] for stamp, at in rows]))
    buses = range(1, meters // METERS_PER_BUS + 1)
    sun = np.maximum(-np.cos(times.hour.to_numpy() / 12 * np.pi), 0).round(3)
    pd.DataFrame({"time": times, "pv": sun}).to_csv(folder / "solar.csv", index=False)
    keys = "".join(f'{key} = "{key}.csv"\n' for key in ("sites", "load", "solar", "meters"))
    texts = {
        "buses.csv": [
            "bus,kv,source_pu,load_kw,load_kvar\n0,11,1,,\n",
            *(f"{bus},11,,30,9\n" for bus in buses),
        ],
        "lines.csv": ["from,to,r_ohm,x_ohm\n", *(f"{bus // 2},{bus},0.1,0.1\n" for bus in buses)],
        "meters.csv": ["meter,bus\n", *(f"M{m:06},{m % len(buses) + 1}\n" for m in range(meters))],
        "sites.csv": ["name,bus,max_mw,profile\nfield,1,5,pv\n"],
        "study.toml": ['network = "."\n', keys],
    }
    for name, lines in texts.items():
        (folder / name).write_text("".join(lines))


def measured(work: str, folder: Path) -> tuple[float, int]:
    """The seconds that the work takes, and the peak memory of its process in bytes."""
    command = [sys.executable, "-c", _MEASURE.format(work), str(folder)]
    seconds, peak_bytes = json.loads(subprocess.check_output(command))
    return seconds, peak_bytes


def run() -> list[bool]:
    with tempfile.TemporaryDirectory() as name:
        write_study(folder := Path(name), METERS // 10)
        tenth = min(measured(_OURS, folder)[0] for _ in range(3))
        write_study(folder, METERS)
        size = (folder / "load.csv").stat().st_size
        (ours, peak), (theirs, their_peak) = measured(_OURS, folder), measured(_PANDAS, folder)
    print(f"{METERS * TIMES:,} rows, {size / 1e9:.2f} GB")
    print(f"hostcap: {ours:.1f} s, and {tenth:.2f} s for a tenth")
    print(f"pandas: {theirs:.1f} s, {their_peak / 1e9:.2f} GB")
    share = tenth / ours
    return [
        show_target(
            "A long table", f"{ours / theirs:.2f} of pandas", "at most 3", ours <= 3 * theirs
        ),
        show_target("Its memory", f"{peak / 1e9:.2f} GB", "under 4", peak < 4e9),
        show_target(
            "A tenth of it", f"{share:.3f} of the time", "0.07 to 0.15", 0.07 <= share <= 0.15
        ),
    ]
