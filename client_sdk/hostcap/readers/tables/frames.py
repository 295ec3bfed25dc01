"""pandas and NumPy objects, and Parquet files, as tables."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hostcap import size_limits
from hostcap.readers.files import too_large
from hostcap.readers.names import tidy
from hostcap.readers.reading import check_count, library_errors, optional_library, refusal
from hostcap.readers.tables.table import Body, Part, Row, Table


class FrameTable(Table):
    """Rows count from 1. An index of times, or one with a name, is the first column."""

    row_word = "row"
    has_asides = False

    def __init__(self, source: str, data: Any) -> None:
        self.source = source
        with library_errors(source, "is not a table"):
            frame = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
            if frame.columns.nlevels > 1:
                raise refusal(source, "has several levels of column names; flatten them")
            self.has_header = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
            if isinstance(frame.index, pd.PeriodIndex):
                frame = frame.to_timestamp()
            if isinstance(frame.index, pd.DatetimeIndex):
                frame = frame.rename_axis("time")
            if any(frame.index.names) or frame.index.dtype.kind not in "iu":
                frame, self.has_header = frame.reset_index(allow_duplicates=True), True
        self._frame = frame

    def rows(self) -> Iterator[Row]:
        if self.has_header:
            yield Row(0, [tidy(cell_text(name)) for name in self._frame.columns])
        for line, cells in enumerate(self._frame.itertuples(index=False, name=None), start=1):
            # A row of NaN is not a blank line to pass over: it is missing data.
            row = Row.of(line, [cell_text(cell) for cell in cells])
            yield row if row.cells else Row(line, [""] * len(cells))

    def most_rows(self) -> int:
        return len(self._frame)

    def parts(self, body: Body) -> Iterator[Part]:
        columns = [column.reset_index(drop=True) for _, column in self._frame.items()]

        def read(numeric: Sequence[int], textual: Sequence[int]) -> pd.DataFrame | None:
            if body.after or len(columns) != len(body.names):
                return None
            if any(columns[at].dtype.kind not in "fiu" for at in numeric):
                return None
            found: dict[int, Any] = {at: _as_text(columns[at]) for at in textual}
            found |= {at: columns[at].to_numpy(np.float64, na_value=np.nan) for at in numeric}
            return pd.DataFrame(found, copy=False)

        yield read


def _as_text(column: "pd.Series[Any]") -> "pd.Categorical[str]":
    """Each distinct value is spelt out once: a long table repeats its times and its meters."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that are lists, say
        codes, values = np.arange(len(column)), pd.Index(column)
    return pd.Categorical([cell_text(value) for value in values]).take(codes)


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def parquet_table(source: str, data: bytes) -> FrameTable:
    parquet = optional_library("pyarrow.parquet", "parquet", source)
    with library_errors(source, "is a damaged Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata
        check_count(source, "rows", shape.num_rows, size_limits.READINGS)
        check_count(source, "cells", shape.num_rows * shape.num_columns, size_limits.CELLS)
        size = sum(shape.row_group(at).total_byte_size for at in range(shape.num_row_groups))
        if size > size_limits.FILE_BYTES:
            raise too_large(source, size_limits.FILE_BYTES)
        frame = file.read().to_pandas(strings_to_categorical=True)
    if list(frame.columns) == [str(at) for at in range(frame.shape[1])]:
        frame.columns = pd.RangeIndex(frame.shape[1])
    return FrameTable(source, frame)
