"""Tables with a row for each element and known columns: sites, buses and lines."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hostcap.errors import Fault, raise_faults
from hostcap.readers.names import REMARKS, keyword, suggestion
from hostcap.readers.reading import check_count, quoted, summarised
from hostcap.readers.tables.asides import is_comment
from hostcap.readers.tables.table import HEAD_ROWS, Body, Row, Table


@dataclass(frozen=True, kw_only=True)
class Schema:
    """Each field's headers; for a number, with the factor that brings it to the field's unit.

    A `required` field needs a column and a value in every row. One in `never_blank` needs no
    column, but has a value in every row if it has one. A table that is `exported` by another
    program may have further columns and no rows, and writes inf or nan where it has no number.
    """

    texts: Mapping[str, Collection[str]]
    numbers: Mapping[str, Mapping[str, float]]
    required: Collection[str]
    never_blank: Collection[str] = ()
    exported: bool = False

    def fields(self) -> dict[str, str]:
        both = (*self.texts.items(), *self.numbers.items())
        return {header: name for name, headers in both for header in headers}


@dataclass
class Record:
    """The cells of a row that are not blank."""

    place: str
    texts: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)

    def fault(self, flaw: str) -> Fault:
        return Fault(self.place, flaw)


def read_records(table: Table, schema: Schema, most: int, faults: list[Fault]) -> list[Record]:
    """The rows that can be read. The faults of the others are added to `faults`."""
    check_count(table.source, "rows", table.most_rows() // 2 - HEAD_ROWS, most)
    fields = schema.fields()
    body = body_of_records(table, fields)
    column_of = _columns(body, schema)
    numeric = [at for name, at in column_of.items() if name in schema.numbers]
    body.settle_style(numeric)
    body.settle_grouping(numeric)
    if not schema.exported:
        body.first_row()
    records: list[Record] = []
    own: list[Fault] = []
    for row in body.rows(own):
        record, before = Record(table.fault(row.line, "").element), len(own)
        for name, at in column_of.items():
            unset = schema.exported and at in numeric and row.cells[at].lower() in ("inf", "nan")
            if unset or not row.cells[at]:
                if name in schema.required or name in schema.never_blank:
                    own.append(record.fault(f"column {quoted(body.names[at])} is empty"))
            elif name in schema.texts:
                record.texts[name] = row.cells[at]
            else:
                factor = schema.numbers[name][keyword(body.names[at])]
                record.numbers[name] = body.number(row, at, own) * factor
        if len(own) == before:
            records.append(record)
        check_count(table.source, "rows", len(records), most)
    faults += summarised(own)
    return records


def body_of_records(table: Table, headers: Collection[str]) -> Body:
    """The body below the row that has the most of these headers."""

    def likelihood(row: Row) -> tuple[int, bool]:
        return sum(keyword(cell) in headers for cell in set(row.cells)), not is_comment(row.cells)

    header = max(table.head, key=likelihood)
    if comments := sum(is_comment(row.cells) for row in table.head if row.line < header.line):
        table.note(f"passed over the comments above the table ({comments})")
    return Body(table, header.cells, header.line, named_rows=True)


def _columns(body: Body, schema: Schema) -> dict[str, int]:
    """An unknown column is refused: a misspelt limit would otherwise be no limit."""
    fields = schema.fields()
    column_of: dict[str, int] = {}
    flaws = []
    for at, header in enumerate(body.names):
        key = keyword(header)
        if key in fields:
            if column_of.setdefault(fields[key], at) != at:
                first = body.names[column_of[fields[key]]]
                flaws.append(f"the columns {quoted(first)} and {quoted(header)} are the same")
        elif schema.exported:
            continue
        elif not key:
            # pandas writes its index as a first column with no name.
            if at and any(row.cells[at] for row in body.rows([])):
                flaws.append(f"column {at + 1} has no name")
        elif key not in REMARKS:
            flaws.append(f"unknown column {quoted(header)}{suggestion(key, fields)}")
    for name in schema.required:
        if name not in column_of:
            usual = next(header for header in fields if fields[header] == name)
            flaws.append(f"the column {usual!r} is missing")
    raise_faults([body.header_fault(flaw) for flaw in flaws[:50]])
    return column_of
