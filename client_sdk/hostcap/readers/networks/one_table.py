"""The textbook layout: one row for each branch, with the load at its receiving bus."""

import re
from dataclasses import replace

import pandas as pd

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Source
from hostcap.readers.names import Names, keyword
from hostcap.readers.networks.given import TABLE_SUFFIXES, Given, head_keywords, is_table
from hostcap.readers.networks.line_table import KV_COLUMN, LINES, LOAD_COLUMNS, branches_of, load_of
from hostcap.readers.networks.network import Network, feeding_branches
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading, some, summarised
from hostcap.readers.tables.asides import starts_with_total
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.records import Record, body_of_records, read_records
from hostcap.readers.tables.table import Table

_SHEETS = ("network", "feeder", "lines", "branches")


def _end_headers(*words: str) -> tuple[str, ...]:
    return tuple(word + ending for word in words for ending in ("", "_bus", "_node", "_end"))


_FROM = (*_end_headers("from", "sending", "sending_end", "send"), "fbus", "frombus", "bus_from")
_TO = (*_end_headers("to", "receiving", "receiving_end", "receive"), "tbus", "tobus", "bus_to")
_BARE = {"r": ("r", "resistance"), "x": ("x", "reactance")}
_SCHEMA = replace(
    LINES,
    texts={
        **LINES.texts,
        "name": (
            *LINES.texts["name"],
            *("branch", "branch_no", "branch_number", "line_no", "line_number", "no"),
        ),
        "from_bus": _FROM,
        "to_bus": _TO,
        "load_class": ("load_class", "class"),
    },
    numbers={
        **LINES.numbers,
        **{part: {**LINES.numbers[part], **dict.fromkeys(_BARE[part], 1.0)} for part in _BARE},
        **LOAD_COLUMNS,
        "kv": KV_COLUMN,
    },
    never_blank=(),
)


def recognises(given: Given) -> bool:
    """One table with both ends of each branch, and with no table of buses to go with it."""
    if isinstance(given.source, pd.DataFrame):
        return True
    if given.path is None or not (given.is_workbook or given.has_suffix(*TABLE_SUFFIXES)):
        return False
    # A MATPOWER case saved as .txt has such a header too, in a comment.
    if is_table(given.path, ("buses", "bus", "nodes")) or "baseMVA" in given.text:
        return False
    rows = head_keywords(given.path, _SHEETS)
    header = next((row for row in rows if row & {*_FROM} and row & {*_TO}), None)
    if given.is_workbook or is_table(given.path, ("lines", "line", "branches")):
        return bool(header and header & {"p", *LOAD_COLUMNS["load_mw"]})
    return header is not None or given.has_suffix(".csv", ".tsv")


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    table = open_table(given.source, _SHEETS, reading, ["Ω"])
    _check_header(table, options)
    faults: list[Fault] = []
    records = read_records(table, _SCHEMA, size_limits.BUSES, faults)
    raise_faults(summarised(faults))
    records = _tidied(table, records)
    buses = _buses(records, _base_kv(table, records, options))
    names, loads = Names(buses), []
    for record in records:
        if record.numbers.get("load_mw") or record.numbers.get("load_mvar"):
            loads.append(load_of(record, names.find(record.texts["to_bus"]) or "", faults))
    branches = branches_of(records, buses, faults)
    raise_faults(summarised(faults))
    sources = [Source(bus) for bus in _sources(table, branches)]
    text = f"each load is at its row's To bus, and the source at {some(s.bus for s in sources)}"
    voltage = ", at 1 p.u. as source_voltage_pu is not set" * (options.source_voltage_pu is None)
    reading.note(table.source, text + voltage)
    feeder = Feeder(
        buses=list(buses.values()), branches=branches, sources=sources, loads=loads, generators=[]
    )
    return Network(source=table.source, feeder=feeder, bus_rows=list(buses))


def _tidied(table: Table, records: list[Record]) -> list[Record]:
    """Without a row of totals, and with the 12.0 of a spreadsheet as 12."""
    if records and starts_with_total([records[-1].texts.get("name", "")]):
        table.note("passed over the row of totals")
        records = records[:-1]
    if any("status" in record.texts for record in records):
        blank = [
            each.fault("the status is empty") for each in records if "status" not in each.texts
        ]
        raise_faults(summarised(blank))
    for record in records:
        for key in record.texts.keys() & {"name", "from_bus", "to_bus"}:
            record.texts[key] = re.sub(r"^(\d+)[.,]0$", r"\1", record.texts[key])
        # A branch's number would be mistaken for a bus in an answer, so it is named by its ends.
        if record.texts.get("name", "").isdecimal():
            del record.texts["name"]
    return records


def _check_header(table: Table, options: NetworkOptions) -> None:
    """What the layout leaves unsaid, all at once, with the settings that say it."""
    body = body_of_records(table, _SCHEMA.fields())
    keys, flaws = set(map(keyword, body.names)), []
    if not (keys & {*_FROM} and keys & {*_TO}):
        flaw = (
            "has no columns From and To, as one table of branches does; "
            "a table of buses and one of lines must be named buses.csv and lines.csv"
        )
        raise table.refusal(0, flaw)
    if keys & {*_BARE["r"], *_BARE["x"]} and options.impedance_unit != "ohm":
        flaws.append(
            'R and X have no unit; if they are ohms, set impedance_unit = "ohm" in the study '
            "file, or pass --impedance-unit ohm"
        )
    if keys & {"p", "q", "pl", "ql", "pd", "qd"}:
        flaws.append('the loads have no unit; write it in the header, as "P (kW)" and "Q (kvar)"')
    if not keys & KV_COLUMN.keys() and options.base_kv is None:
        flaws.append(
            "does not give the feeder's voltage; set base_kv (line to line) in the study file, "
            "or pass --base-kv"
        )
    raise_faults([body.header_fault(flaw) for flaw in flaws])


def _base_kv(table: Table, records: list[Record], options: NetworkOptions) -> float:
    levels = {record.numbers["kv"] for record in records if "kv" in record.numbers}
    levels |= {float(options.base_kv)} if options.base_kv else set()
    if len(levels) != 1 or not 0.01 <= min(levels) <= 1200:
        found = some(f"{level:g}" for level in sorted(levels)) or "none"
        raise table.refusal(
            0, f"needs one voltage in kV, from its column or base_kv, but has {found}"
        )
    return levels.pop()


def _buses(records: list[Record], base_kv: float) -> dict[str, Bus]:
    """In the order of their numbers, if they are numbered. "Mill" and "mill" are one bus."""
    written = [record.texts[end] for record in records for end in ("from_bus", "to_bus")]
    names = list({name.casefold(): name for name in reversed(written)}.values())
    first = {name: at for at, name in reversed(list(enumerate(written)))}
    names.sort(key=first.__getitem__)
    if all(name.isascii() and name.isdecimal() for name in names):
        names.sort(key=lambda name: (len(name), name))
    return {name: Bus(name, base_kv=base_kv) for name in names}


def _sources(table: Table, branches: list[Branch]) -> list[str]:
    """The buses that receive from no branch. A row written backwards would make one too many."""
    closed = [branch for branch in branches if not branch.open]
    receiving = {branch.to_bus for branch in closed}
    roots = list(dict.fromkeys(b.from_bus for b in closed if b.from_bus not in receiving))
    if not roots:
        raise table.refusal(0, "has no source, which is the bus that is never a To bus")
    root_of: dict[str, str] = {}
    for bus, fed in feeding_branches(roots, closed).items():
        root_of[bus] = root_of[fed[0]] if fed else bus
    if any(root_of.get(branch.from_bus) != root_of.get(branch.to_bus) for branch in closed):
        flaw = (
            f"buses {some(roots)} are joined, and each would be a source, as it is never a To bus; "
            "write each branch from its end nearer the source, and give ties the status open"
        )
        raise table.refusal(0, flaw)
    return roots
