"""Tables of candidate configurations."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hostcap import size_limits
from hostcap.errors import Fault, raise_faults
from hostcap.readers.names import REMARKS, Names, keyword, split_unit, units_named
from hostcap.readers.reading import Reading, check_count, quoted
from hostcap.readers.tables.header import find_body
from hostcap.readers.tables.numbers import is_value
from hostcap.readers.tables.opening import TableSource, open_table
from hostcap.readers.tables.table import HEAD_ROWS, Body, Row
from hostcap.study import Floats

_PER_MW = {"": 1.0, "mw": 1.0, "kw": 1e3}


def read_candidates(path: TableSource, sites: Sequence[str]) -> Floats:
    """Read rows of MW, under a header of site names or in site order, as candidates × sites.

    `path` is a CSV, TSV, xlsx or Parquet file, or else a DataFrame or an array.
    """
    table = open_table(path, ("candidates",), Reading(), sites)
    check_count(table.source, "rows", table.most_rows() - HEAD_ROWS, size_limits.CANDIDATES)
    names = Names(sites)

    def is_header(row: Row) -> bool:
        if not is_data(row):
            return {_site_and_unit(cell, names)[0] for cell in row.cells} >= set(sites)
        return row is first_numbers and sorted(row.cells) == sorted(sites)

    def is_data(row: Row) -> bool:
        return all(is_value(cell) for cell in row.cells if cell)

    first_numbers = next((row for row in table.head if is_data(row)), None)
    body, named = find_body(table, is_header, is_data)
    first = body.first_row()
    if not named and table.has_header is None and _resembles_names(first.cells, names):
        listed = ", ".join(sites[:5]) + ", ..." * (len(sites) > 5)
        flaw = f"could be capacities or a header; head the file with the exact names ({listed})"
        raise table.refusal(first.line, flaw)
    if named:
        columns = _named_columns(body, sites, names)
    elif len(body.names) == len(sites):
        body.names, columns = list(sites), [(at, 1.0) for at in range(len(sites))]
    else:
        flaw = f"has {len(body.names)} values, but the study has {len(sites)} sites"
        raise table.refusal(first.line, flaw)
    if "kw" in units_named(body.title) and not any(split_unit(name)[1] for name in body.names):
        raise body.header_refusal("the title speaks of kW; write each column's unit, as pv1 (kW)")

    numeric = [at for at, _ in columns]
    body.settle_style(numeric)
    body.settle_grouping(numeric)
    faults: list[Fault] = []
    candidates = []
    for row in body.rows(faults):
        candidates.append([body.number(row, at, faults) / per_mw for at, per_mw in columns])
        faults += [
            table.fault(row.line, f"the capacity of site {name} is negative ({value:g} MW)")
            for name, value in zip(sites, candidates[-1], strict=True)
            if value < 0
        ]
    raise_faults(faults)
    return np.array(candidates, dtype=np.float64)


def _resembles_names(cells: Sequence[str], names: Names) -> bool:
    """Sites are often named after their buses, by numbers."""
    found = [site for cell in cells if (site := names.find(cell))]
    whole = all(re.fullmatch(r"\d+([.,]0)?", cell) for cell in cells)
    return whole and len(set(found)) == len(found) and 2 * len(found) >= len(cells)


def _site_and_unit(header: str, names: Names) -> tuple[str | None, str]:
    if site := names.find(header):
        return site, ""
    name, unit = split_unit(header)
    return names.find(name), unit


def _named_columns(body: Body, sites: Sequence[str], names: Names) -> list[tuple[int, float]]:
    """Each site's column, and its units per MW."""
    columns, flaws = {}, []
    counts: Counter[str] = Counter()
    for at, header in enumerate(body.names):
        site, unit = _site_and_unit(header, names)
        if site is None:
            # pandas writes its index as a first column with no name.
            if (header or at) and keyword(header) not in REMARKS:
                flaws.append(f"the study has no site {quoted(header)}")
            continue
        if unit not in _PER_MW:
            flaws.append(f"column {quoted(header)} must be in MW or kW")
        counts[site] += 1
        columns[site] = at, _PER_MW.get(unit, 1.0)
    flaws += [
        f"site {name!r} has {counts[name] or 'no'} column{'s' * bool(counts[name])}"
        for name in sites
        if counts[name] != 1
    ]
    raise_faults([body.header_fault(flaw) for flaw in flaws])
    return [columns[name] for name in sites]
