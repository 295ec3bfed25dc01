"""Finding the header of a table of numbers, below any title."""

from collections import Counter
from collections.abc import Callable

from hostcap.readers.names import as_unit
from hostcap.readers.tables.asides import is_comment
from hostcap.readers.tables.table import Body, Row, Table


def find_body(
    table: Table, is_header: Callable[[Row], bool], is_data: Callable[[Row], bool]
) -> tuple[Body, bool]:
    """The body, and whether it has a header. Without one, columns are named 0, 1, 2, ...

    The table starts at the first row that `is_header` knows, or else at the first of full width.
    """
    head = table.head
    width = usual_width(head)
    if table.has_header is not None:
        start, named = 0, table.has_header
    else:
        start = next((at for at, row in enumerate(head) if is_header(row)), -1)
        named = start >= 0
        if not named:
            start = _first_full_row(head, width, is_data)
            named = not is_data(head[start])
        # Nothing that may be data or a header cut short is passed over as a title.
        for row in head[:start]:
            cut_short = not named and len(row.cells) > 1 and row is head[start - 1]
            if is_data(row) or (cut_short and not is_comment(row.cells)):
                flaw = f"has {len(row.cells)} cells, but the rows below it have {width}"
                raise table.refusal(row.line, flaw)
    if comments := sum(is_comment(row.cells) for row in head[:start]):
        table.note(f"passed over the comments above the table ({comments})")
    if named:
        return body_below(table, start), True
    names = [str(at) for at in range(max(width, len(head[start].cells)))]
    return Body(table, names, head[start].line - 1, _title(head[:start])), False


def body_below(table: Table, start: int) -> Body:
    """The body whose header is this row of the table's head. A row of units may follow it."""
    header, title = table.head[start], _title(table.head[:start])
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]] if header.cells else []
    for units in table.head[start + 1 : start + 2]:
        if len(units.cells) == len(names) and are_units(units.cells):
            pairs = zip(names, units.cells, strict=True)
            names = [f"{name} ({as_unit(unit)})" if as_unit(unit) else name for name, unit in pairs]
            return Body(table, names, units.line, title)
    return Body(table, names, header.line, title)


def usual_width(rows: list[Row]) -> int:
    plain = [row for row in rows if not is_comment(row.cells)] or rows
    return Counter(len(row.cells) for row in reversed(plain)).most_common(1)[0][0]


def are_units(cells: list[str]) -> bool:
    """Whether the row has units. Some may be of no interest, as °C is."""
    units = [as_unit(cell) for cell in cells]
    others = " ".join(cell for cell, unit in zip(cells, units, strict=True) if not unit)
    if any(map(str.isdigit, cells[0])) or not set(units[1:] or units) - {"", "-"}:
        return False
    return all(units[1:]) or not any(map(str.isdecimal, others))


def _title(rows: list[Row]) -> str:
    return " ".join(cell for row in rows for cell in row.cells)


def _first_full_row(head: list[Row], width: int, is_data: Callable[[Row], bool]) -> int:
    if width == 1:
        # A title is as wide as the header, which is then the last row before the numbers.
        first_data = next((at for at, row in enumerate(head) if is_data(row)), 1)
        return max(first_data - 1, 0)
    full = [at for at, row in enumerate(head) if len(row.cells) >= width]
    first = next((at for at in full if not is_comment(head[at].cells)), full[0])
    # NumPy writes the header as a comment.
    return first - 1 if first - 1 in full and is_data(head[first]) else first
