"""The files of a study to start from."""

import csv
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path

from hostcap.errors import Fault, raise_faults
from hostcap.readers.networks.network import Network, feeding_branches
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.pandapower.simbench_grid import is_simbench_code
from hostcap.readers.profiles.profile_table import PLACEHOLDER
from hostcap.readers.reading import refusal

_SITES = 5
# Three snapshots: peak load at night, light load in full sun, and peak load in full sun.
_LOAD, _SOLAR = (1.0, 0.2, 1.0), (0.0, 1.0, 1.0)
_EXAMPLES = {"source_voltage_pu": 1.0, "min_voltage_pu": 0.95, "max_voltage_pu": 1.05}


def write_starter(
    folder: Path, written: Path, network: Network, options: NetworkOptions
) -> list[Path]:
    """Write the files, over none that exist, and return their paths."""
    own = sorted(str(name) for name in network.profiles.get("renewables", ()))
    profile = next((name for name in own if name.startswith("PV")), PLACEHOLDER)
    tables: dict[str, Sequence[Sequence[object]]] = {"sites": _sites(network, profile)}
    if not network.profiles:
        tables["load"] = [[PLACEHOLDER], *([value] for value in _LOAD)]
        plants = dict.fromkeys(
            plant.profile for plant in network.feeder.generators if plant.profile
        )
        names = [PLACEHOLDER, *map(_as_text, plants)]
        tables["solar"] = [list(names), *([value] * len(names) for value in _SOLAR)]
    files = {"study.toml": _study(folder, written, list(tables), options)}
    files |= {f"{key}.csv": _csv(rows) for key, rows in tables.items()}

    paths = [folder / name for name in files]
    taken = [path for path in paths if os.path.lexists(path)]
    raise_faults([Fault(str(path), "exists already; choose another --out") for path in taken])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in zip(paths, files.values(), strict=True):
            with path.open("x", encoding="utf-8", newline="") as file:
                file.write(text)
    except OSError as error:
        raise refusal(folder, f"cannot be written: {error.strerror}") from None
    return paths


def _study(folder: Path, written: Path, tables: list[str], options: NetworkOptions) -> str:
    if is_simbench_code(written):
        name = network = str(written)
    else:
        name, network = written.resolve().name.split(".")[0], written.resolve().as_posix()
        if written.resolve().anchor == folder.resolve().anchor:
            network = Path(os.path.relpath(written.resolve(), folder.resolve())).as_posix()
    remarks = {
        "sites": "examples at the ends of the feeder: replace them",
        "load": "PLACEHOLDER snapshots: replace them with a year of load",
        "solar": "PLACEHOLDER snapshots: replace them with a year of output per MW",
    }
    lines = [
        "# Paths are relative to this file. `hostcap validate` shows how it is understood.",
        f"name = {_toml(name)}",
        f"network = {_toml(network)}",
        *(f'{key} = "{key}.csv"  # {remarks[key]}' for key in tables),
        "",
    ]
    given = {key: value for key, value in vars(options).items() if value}
    lines += [f"{key} = {_toml(value)}" for key, value in given.items()]
    lines += [
        f"# {key} = {value}  # replaces the network's own"
        for key, value in _EXAMPLES.items()
        if key not in given
    ]
    return "\n".join(lines) + "\n"


def _sites(network: Network, profile: str) -> list[list[object]]:
    """A site at each of the ends that are the most branches away from a source."""
    feeder = network.feeder
    feeding = feeding_branches((source.bus for source in feeder.sources), feeder.branches)
    parents = {fed[0] for fed in feeding.values() if fed}
    ends = [bus for bus in reversed(feeding) if bus not in parents][:_SITES]
    rows: list[list[object]] = [["name", "bus", "max_mw", "power_factor", "profile"]]
    for bus in feeder.buses:
        if bus.name in ends:
            max_mw = 0.5 if 0 < bus.base_kv < 1 else 20
            rows.append([f"pv{bus.name}", _as_text(bus.name), max_mw, 1, _as_text(profile)])
    return rows


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. The readers drop the mark."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _csv(rows: Sequence[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
