"""The key `meters`: which bus each meter is at."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.readers.names import keyword
from hostcap.readers.networks.network import Network
from hostcap.readers.profiles.roles import is_bus_header, is_meter_header
from hostcap.readers.reading import Reading, check_count, quoted, some
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.records import body_of_records
from hostcap.readers.tables.table import HEAD_ROWS, Table


def is_inline_map(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(bus, str | Integral) and not isinstance(bus, bool) for bus in value.values()
    )


def read_meter_map(value: Any, network: Network, reading: Reading) -> dict[str, str]:
    """The bus of each meter, or "" for one that is to be left out."""
    if is_inline_map(value):
        source, pairs = "meters", [(str(meter), str(bus)) for meter, bus in value.items()]
    else:
        table = open_table(value, ("meters",), reading, network.bus_rows)
        source, pairs = table.source, _pairs(table)
    bus_of: dict[str, str] = {}
    unknown, twice = [], []
    for meter, written in pairs:
        bus = network.buses.find_bus(written) if written else ""
        if bus is None:
            unknown.append(quoted(written))
        elif bus_of.setdefault(meter, bus) != bus:
            twice.append(quoted(meter))
    flaws = {"has unknown buses": unknown, "puts these meters at two buses": twice}
    raise_faults(
        [
            Fault(source, f"{flaw}: {some(dict.fromkeys(names))}")
            for flaw, names in flaws.items()
            if names
        ]
    )
    return bus_of


def _pairs(table: Table) -> list[tuple[str, str]]:
    check_count(table.source, "rows", table.most_rows() // 2 - HEAD_ROWS, size_limits.ELEMENTS)
    cells = {cell for row in table.head for cell in row.cells}
    headers = {keyword(cell) for cell in cells if is_bus_header(cell) or is_meter_header(cell)}
    body = body_of_records(table, headers)
    buses = [at for at, name in enumerate(body.names) if is_bus_header(name)]
    others = [at for at, name in enumerate(body.names) if name and at not in buses]
    meters = [at for at in others if is_meter_header(body.names[at])] or others
    meters.sort(key=lambda at: "meter" not in keyword(body.names[at]))
    if len(buses) != 1 or not meters:
        raise body.header_refusal("needs the columns meter and bus")
    faults: list[Fault] = []
    pairs = [(row.cells[meters[0]], row.cells[buses[0]]) for row in body.rows(faults)]
    raise_faults(faults[:1])
    return pairs
