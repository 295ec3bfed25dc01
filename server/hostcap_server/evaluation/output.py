"""What the sites give in each scenario: their profiles, less what is clipped or curtailed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hostcap.clock import CELLS
from hostcap.study import Floats, Site
from hostcap_server.kernels.arrays import Flags, Indices

Rows = Callable[[Indices], Floats]


@dataclass(frozen=True, slots=True)
class Output:
    """Rows that the sites follow. Each function takes columns, and returns rows × columns.

    `per_mw` is the output per MW installed, and `slope` what one more MW would add. They differ
    only where an export limit clips. Rows are made on demand, as every site may have its own.
    """

    row_of_site: Indices
    per_mw: Rows
    slope: Rows

    def scaled(self, factors: Floats, sites: Flags) -> Self:
        """The output with that of some sites times a factor for each column."""
        source, is_scaled, row_of_site = self._split(sites.astype(np.int64))

        def scaling(rows: Rows) -> Rows:
            return lambda at: rows(at)[source] * np.where(is_scaled[:, None], factors[at], 1.0)

        return type(self)(row_of_site, scaling(self.per_mw), scaling(self.slope))

    def with_last(self, per_mw: Floats) -> Self:
        """The output with the last site's replaced by a value for each column."""
        last = np.arange(len(self.row_of_site)) == len(self.row_of_site) - 1
        source, is_last, row_of_site = self._split(last.astype(np.int64))

        def replacing(rows: Rows) -> Rows:
            return lambda at: np.where(is_last[:, None], per_mw[at], rows(at)[source])

        return type(self)(row_of_site, replacing(self.per_mw), replacing(self.slope))

    def clipped(self, most_per_mw: Floats, cell_of_column: Indices) -> Self:
        """The output kept below a value for each site and cell, which may be infinite."""
        limited = np.isfinite(most_per_mw).any(axis=1)
        source, _, row_of_site = self._split(np.where(limited, np.cumsum(limited), 0))
        most = np.empty((len(source), CELLS))
        most[row_of_site] = most_per_mw

        def per_mw(at: Indices) -> Floats:
            return np.minimum(self.per_mw(at)[source], most[:, cell_of_column[at]])

        def slope(at: Indices) -> Floats:
            free = self.per_mw(at)[source] < most[:, cell_of_column[at]]
            return self.slope(at)[source] * free

        return type(self)(row_of_site, per_mw, slope)

    def _split(self, group_of_site: Indices) -> tuple[Indices, Indices, Indices]:
        """New rows that no two groups share: each one's old row and group, and each site's."""
        width = int(group_of_site.max()) + 1
        pairs, row_of_site = np.unique(
            self.row_of_site * width + group_of_site, return_inverse=True
        )
        return pairs // width, pairs % width, row_of_site


def export_limits_by_cell(sites: Sequence[Site]) -> Floats:
    """Sites × cells in MW, infinite where there is no limit."""
    table = np.full((len(sites), CELLS), np.inf)
    for row, site in zip(table, sites, strict=True):
        if site.export_table_mw:
            # A blank cell has no sun, or validation would have refused it.
            row[:] = np.nan_to_num(site.export_table_mw, nan=0.0, posinf=np.inf)
        if site.export_limit_mw is not None:
            np.minimum(row, site.export_limit_mw, out=row)
    return table
