"""The CSV folders of PyPSA, and of ding0, which builds on them: kV, ohms, MVA and MW."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Generator, Load, Source
from hostcap.readers.names import keyword
from hostcap.readers.networks.bands import note_missing_bands, stated_band
from hostcap.readers.networks.given import Given, head_keywords, is_table
from hostcap.readers.networks.network import HOLDS_VOLTAGE, Network, note_idle_plants
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.parts import Parts
from hostcap.readers.networks.transformers import as_pi_section
from hostcap.readers.reading import Reading, quoted, refusal, some, summarised
from hostcap.readers.tables.columns import read_columns
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.records import Record, Schema, read_records
from hostcap.readers.tables.table import Body


def _schema(component: str, texts: str, numbers: str, required: str = "") -> Schema:
    """PyPSA leaves out each column that holds only its default."""
    return Schema(
        texts={"name": ("name", component)} | {key: (key,) for key in ("active", *texts.split())},
        numbers={key: {key: 1.0} for key in numbers.split()},
        required=("name", *required.split()),
        exported=True,
    )


_BRANCH, _POWER = "r x g b s_nom s_max_pu", "p_set q_set sign"
_TABLES = {
    "buses": _schema("bus", "carrier", "v_nom x y v_mag_pu_set v_mag_pu_min v_mag_pu_max"),
    "lines": _schema("line", "bus0 bus1 type", _BRANCH, "bus0 bus1"),
    "transformers": _schema(
        "transformer",
        "bus0 bus1 type model",
        f"{_BRANCH} tap_ratio tap_side phase_shift",
        "bus0 bus1",
    ),
    "transformers_hvmv": _schema("transformer", "bus0 bus1", "", "bus0 bus1"),
    "loads": _schema("load", "bus sector", f"{_POWER} peak_load", "bus"),
    "generators": _schema("generator", "bus control carrier type", f"{_POWER} p_nom", "bus"),
    "storage_units": _schema("storageunit", "bus control", _POWER, "bus"),
    "stores": _schema("store", "bus", _POWER, "bus"),
    "shunt_impedances": _schema("shuntimpedance", "bus", "g b", "bus"),
    "links": _schema("link", "", ""),
    "processes": _schema("process", "", ""),
}


def recognises(given: Given) -> bool:
    return any(
        {"bus0", "bus1"} <= row
        for file in _files(given)
        if is_table(file, ("lines", "transformers"))
        for row in head_keywords(file, ("lines",))
    )


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    return _Folder(given, options, reading).network()


def _files(given: Given) -> list[Path]:
    """The files of a folder, given itself or by a table in it. eDisGo saves one level down."""
    if given.path is None or not (given.is_folder or is_table(given.path, (*_TABLES, "network"))):
        return []
    inner = given.path / "topology"
    return Given(inner).neighbours if inner in given.neighbours else given.neighbours


class _Folder:
    def __init__(self, given: Given, options: NetworkOptions, reading: Reading) -> None:
        self._files, self._options, self._reading = _files(given), options, reading
        self._source = str(self._files[0].parent)
        self._parts, self._faults = Parts(), list[Fault]()
        self._rows = {name: self._records(name) for name in _TABLES}
        self._base_kv = {
            row.texts["name"]: row.numbers.get("v_nom", 1.0) for row in self._rows["buses"]
        }
        self._is_ding0 = bool(self._rows["transformers_hvmv"]) or any(
            "peak_load" in row.numbers for row in self._rows["loads"]
        )

    def network(self) -> Network:
        raise_faults(summarised(self._faults))
        if not self._base_kv:
            raise refusal(self._source, "has no buses.csv with a row for each bus")
        self._check_rows()
        raise_faults(summarised(self._faults))
        self._add_buses()
        taken = {row.texts["name"] for row in self._rows["lines"]}
        self._parts.branches += map(self._line, self._rows["lines"])
        for row in self._rows["transformers"]:
            prefix = "transformer " * (row.texts["name"] in taken)
            self._parts.branches.append(self._transformer(row, prefix + row.texts["name"]))
        self._add_loads()
        self._add_plants(self._add_sources())
        for row in self._rows["shunt_impedances"]:
            bus = row.texts["bus"]
            self._parts.shunts[bus] += _complex(row, "g", "b") * self._base_kv[bus] ** 2
        raise_faults(summarised(self._faults))
        return Network(
            source=self._source,
            feeder=self._parts.feeder(self._source, self._reading),
            bus_rows=list(self._base_kv),
            plants_may_be_constant=True,
        )

    def _path(self, stem: str) -> Path | None:
        return next((file for file in self._files if is_table(file, (stem,))), None)

    def _records(self, name: str) -> list[Record]:
        """The rows that are active."""
        if (path := self._path(name)) is None:
            return []
        table = open_table(path, (name,), self._reading)
        if len(table.head) == 1:
            return []
        most = size_limits.BUSES if name == "buses" else size_limits.ELEMENTS
        rows = read_records(table, _TABLES[name], most, self._faults)
        states = [(row, keyword(row.texts.get("active", "true"))) for row in rows]
        self._faults += [
            row.fault("active must be True or False")
            for row, state in states
            if state not in ("true", "false", "1", "0")
        ]
        return [row for row, state in states if state in ("true", "1")]

    def _check_rows(self) -> None:
        for name, rows in self._rows.items():
            for row in rows if name not in ("buses", "transformers_hvmv") else ():
                self._faults += [
                    row.fault(f"buses.csv has no bus {quoted(bus)}")
                    for key in ("bus", "bus0", "bus1")
                    if (bus := row.texts.get(key)) and bus not in self._base_kv
                ]
        self._faults += [
            row.fault("v_nom is not a voltage in kV")
            for row in self._rows["buses"]
            if not 0.01 <= row.numbers.get("v_nom", 1) <= 1200
        ]
        self._faults += [
            row.fault("links and processes are not modelled; remove it, or set active to False")
            for row in (*self._rows["links"], *self._rows["processes"])
        ]
        self._faults += [
            row.fault(
                "has a standard type in place of r and x; "
                "call calculate_dependent_values() on the network before you export it"
                if "type" in row.texts
                else "has neither r nor x"
            )
            for row in (*self._rows["lines"], *self._rows["transformers"])
            if not _complex(row, "r", "x")
            and ("type" in row.texts or not row.numbers.keys() & {"r", "x"})
        ]
        self._faults += [
            row.fault("a transformer needs an s_nom above 0, and a tap_ratio from 0.1 to 10")
            for row in self._rows["transformers"]
            if row.numbers.get("s_nom", 0) < 1e-9
            or not 0.1 <= (row.numbers.get("tap_ratio") or 1) <= 10
        ]

    def _add_buses(self) -> None:
        unlimited = 0
        for row in self._rows["buses"]:
            name, numbers = row.texts["name"], row.numbers
            band = stated_band(numbers.get("v_mag_pu_min", 0), numbers.get("v_mag_pu_max", 0))
            unlimited += len(band) < 2
            # PyPSA puts a bus with no place at (0, 0).
            place = {key: numbers.get(key, 0.0) for key in "xy"} if _complex(row, "x", "y") else {}
            self._parts.buses.append(Bus(name, base_kv=self._base_kv[name], **band, **place))
        note_missing_bands(self._source, unlimited, self._reading)

    def _line(self, row: Record) -> Branch:
        base_ohm = self._base_kv[row.texts["bus0"]] ** 2
        series, shunt = _complex(row, "r", "x") / base_ohm, _complex(row, "g", "b") * base_ohm
        return _branch(row, row.texts["name"], series, shunt)

    def _transformer(self, row: Record, name: str) -> Branch:
        size, shift = row.numbers["s_nom"], row.numbers.get("phase_shift", 0.0)
        series, shunt = _complex(row, "r", "x") / size, _complex(row, "g", "b") * size
        if row.texts.get("model", "t") == "t":
            series, shunt = as_pi_section(series, shunt)
        branch = _branch(row, name, series, shunt)
        branch = replace(branch, tap_ratio=row.numbers.get("tap_ratio") or 1.0, shift_degree=shift)
        if row.numbers.get("tap_side"):
            return replace(
                branch, from_bus=branch.to_bus, to_bus=branch.from_bus, shift_degree=-shift
            )
        return branch

    def _peaks(self, table: str, attribute: str) -> dict[str, float]:
        """Of a series such as loads-p_set.csv, each element's value that is furthest from 0."""
        if (path := self._path(f"{table}-{attribute}")) is None:
            return {}
        series = open_table(path, (table,), self._reading)
        names = {row.texts["name"] for row in self._rows[table]}
        header = max(series.head, key=lambda row: len(names.intersection(row.cells)))
        body = Body(series, header.cells, header.line)
        own = [at for at, name in enumerate(body.names) if at and name in names]
        if not own:
            raise body.header_refusal(f"has no column for an active row of {table}.csv")
        body.first_row()
        text = f"each element's peak is its nominal {attribute}; the study's profiles scale that"
        self._reading.note(series.source, text)
        columns = {at: np.nan_to_num(each) for at, each in read_columns(body, own, [])[0].items()}
        return {body.names[at]: float(each[abs(each).argmax()]) for at, each in columns.items()}

    def _powers(self, table: str, usual_sign: float) -> list[tuple[Record, complex]]:
        """What each row injects, in MW + j Mvar."""
        active, reactive = self._peaks(table, "p_set"), self._peaks(table, "q_set")
        powers = []
        for row in self._rows[table]:
            name, numbers = row.texts["name"], row.numbers
            size = numbers.get("peak_load", numbers.get("p_nom", 0.0)) if self._is_ding0 else 0.0
            power = complex(
                active.get(name, numbers.get("p_set") or size),
                reactive.get(name, numbers.get("q_set", 0.0)),
            )
            powers.append((row, power * numbers.get("sign", usual_sign)))
        return powers

    def _add_loads(self) -> None:
        self._parts.loads += [
            Load(
                row.texts["bus"],
                active_mw=0.0 - power.real,
                reactive_mvar=0.0 - power.imag,
                profile=row.texts.get("sector", ""),
            )
            for row, power in self._powers("loads", -1)
        ]
        if self._parts.loads and not any(load.reactive_mvar for load in self._parts.loads):
            self._reading.note(self._source, "the loads have no q_set, and so no reactive power")

    def _add_sources(self) -> list[Record]:
        """Returns the generators that stand for the grid above."""
        plants = self._rows["generators"]
        slacks = [row for row in plants if row.texts.get("control", "").lower() == "slack"]
        buses = [row.texts["bus"] for row in slacks]
        if not buses and (stations := self._rows["transformers_hvmv"]):
            ends = {row.texts[key] for row in stations for key in ("bus0", "bus1")}
            buses = sorted(ends & self._base_kv.keys(), key=self._base_kv.__getitem__)[:1]
            text = f"the source is at {some(buses)}; transformers_hvmv.csv sets no limit"
            self._reading.note(self._source, text)
        elif not buses and plants:
            slacks, buses = plants[:1], [plants[0].texts["bus"]]
            text = f"no generator has the control Slack, so the first, at bus {buses[0]}, is"
            self._reading.note(self._source, f"{text} the source, as in PyPSA")
        if not buses:
            raise refusal(
                self._source, "has no source: generators.csv needs one with control Slack"
            )
        held = {
            row.texts["name"]: row.numbers.get("v_mag_pu_set", 1.0) for row in self._rows["buses"]
        }
        self._parts.sources += [Source(bus, voltage_pu=held[bus]) for bus in dict.fromkeys(buses)]
        return slacks

    def _add_plants(self, slacks: list[Record]) -> None:
        idle_mw, holding = {}, []
        for table in ("generators", "storage_units", "stores"):
            for row, power in self._powers(table, 1):
                if any(row is slack for slack in slacks):
                    continue
                if (
                    row.texts.get("control", "").upper() == "PV"
                    and not self._options.fixed_generators
                ):
                    holding.append(row.fault(f"the generator {HOLDS_VOLTAGE}"))
                if not power:
                    idle_mw[row.texts["name"]] = row.numbers.get("p_nom", 0.0)
                    continue
                kind = row.texts.get("carrier", row.texts.get("type", ""))
                self._parts.generators.append(
                    Generator(
                        row.texts["bus"],
                        active_mw=power.real,
                        reactive_mvar=power.imag,
                        profile=kind,
                    )
                )
        self._reading.faults += summarised(holding)
        note_idle_plants(self._source, idle_mw, "has no p_set", self._reading)
        unread = [
            file.name
            for file in self._files
            if file.name.split(".")[0].endswith(("-s_max_pu", "-v_mag_pu_set", "-phase_shift"))
        ]
        if unread:
            flaw = "ratings, set points and phase shifts that vary in time are not modelled"
            self._faults.append(
                Fault(f"{self._source}, {some(unread)}", f"{flaw}; remove the file")
            )


def _complex(row: Record, real: str, imaginary: str) -> complex:
    return complex(row.numbers.get(real, 0.0), row.numbers.get(imaginary, 0.0))


def _branch(row: Record, name: str, series: complex, shunt: complex) -> Branch:
    return Branch(
        name,
        row.texts["bus0"],
        row.texts["bus1"],
        resistance_pu=series.real,
        reactance_pu=series.imag,
        conductance_pu=shunt.real,
        charging_pu=shunt.imag,
        rating_mva=row.numbers.get("s_nom", 0.0) * row.numbers.get("s_max_pu", 1.0),
    )
