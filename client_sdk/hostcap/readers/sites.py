"""The sites file, and files of candidate configurations."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hostcap.errors import Fault, raise_faults
from hostcap.readers.table import Table, read_table
from hostcap.readers.text import refusal
from hostcap.study import Floats, Site

_REQUIRED = ("name", "bus", "max_mw", "profile")
_OPTIONAL = ("power_factor", "min_mw", "weight")


def read_sites(path: Path) -> list[Site]:
    table = read_table(path)
    names = [name.replace(" ", "_") for name in table.names(fold_case=True)]
    known = ", ".join(_REQUIRED + _OPTIONAL)
    problems = [f"the column {name!r} is missing" for name in _REQUIRED if name not in names]
    problems += [
        f"unknown column {name!r} (known: {known})"
        for name in names
        if name not in _REQUIRED + _OPTIONAL
    ]
    if len(set(names)) < len(names):
        problems.append("a column appears twice")
    raise_faults([table.fault(table.header.line, problem) for problem in problems])

    faults: list[Fault] = []
    sites = []
    for row in table.rows(faults):
        cells = dict(zip(names, row.cells, strict=True))
        # A blank power factor is more likely lost than meant to be 1, and 1 may be too kind.
        numbers = {
            name: table.number(row, names.index(name), name, faults)
            for name in ("max_mw", *_OPTIONAL)
            if name in cells and (cells[name] or name not in ("min_mw", "weight"))
        }
        faults += [
            table.fault(row.line, f"column {name!r} is empty")
            for name in ("name", "bus", "profile")
            if not cells[name]
        ]
        sites.append(Site(cells["name"], cells["bus"], profile=cells["profile"], **numbers))
    raise_faults(faults)
    return sites


def read_candidates(path: str | os.PathLike[str], sites: Sequence[str]) -> Floats:
    """Read rows of MW, under a header of site names or in site order, as candidates × sites."""
    table = read_table(Path(path))
    has_header = _has_header(table, sites)
    columns = table.names() if has_header else list(sites)
    if has_header:
        problems = [f"the study has no site {name!r}" for name in columns if name not in sites]
        problems += [f"site {name!r} has no column" for name in sites if name not in columns]
        raise_faults([table.fault(table.header.line, problem) for problem in problems])
    elif len(table.header.cells) != len(sites):
        problem = f"has {len(table.header.cells)} values, but the study has {len(sites)} sites"
        raise refusal(table.path, problem, table.header.line)

    order = [columns.index(name) for name in sites]
    faults: list[Fault] = []
    candidates = []
    for row in table.rows(faults, with_header=not has_header):
        candidates.append([table.number(row, at, columns[at], faults) for at in order])
        faults += [
            table.fault(row.line, f"the capacity of site {name} is negative ({value:g} MW)")
            for name, value in zip(sites, candidates[-1], strict=True)
            if value < 0
        ]
    raise_faults(faults)
    if not candidates:
        raise refusal(table.path, "has no candidates below its header")
    return np.array(candidates, dtype=np.float64)


def _has_header(table: Table, sites: Sequence[str]) -> bool:
    cells = table.header.cells
    return set(cells) == set(sites) or any(
        cell and table.parse(cell) is None and cell.lower() != "nan" for cell in cells
    )
