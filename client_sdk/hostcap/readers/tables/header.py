"""Finding the header of a table of numbers, below any title."""

from collections import Counter
from collections.abc import Callable

from hostcap.readers.names import as_unit
from hostcap.readers.tables.numbers import is_number
from hostcap.readers.tables.table import Body, Row, Table

_MISSING = ("nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-", "?")


def is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _MISSING


def find_body(
    table: Table, is_header: Callable[[Row], bool], is_data: Callable[[Row], bool]
) -> tuple[Body, bool]:
    """The body, and whether it has a header. Without one, columns are named 0, 1, 2, ...

    The table starts at the first row that `is_header` knows, or else at the first of full width.
    """
    head = table.head
    width = Counter(len(row.cells) for row in reversed(head)).most_common(1)[0][0]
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
            if is_data(row) or (not named and len(row.cells) > 1 and row is head[start - 1]):
                flaw = f"has {len(row.cells)} cells, but the rows below it have {width}"
                raise table.refusal(row.line, flaw)
    header, title = head[start], " ".join(cell for row in head[:start] for cell in row.cells)
    if not named:
        names = [str(at) for at in range(max(width, len(header.cells)))]
        return Body(table, names, header.line - 1, title), False
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]] if header.cells else []
    for units in head[start + 1 : start + 2]:
        if len(units.cells) == len(names) and _are_units(units.cells):
            pairs = zip(names, units.cells, strict=True)
            names = [f"{name} ({as_unit(unit)})" if as_unit(unit) else name for name, unit in pairs]
            return Body(table, names, units.line, title), True
    return Body(table, names, header.line, title), True


def _are_units(cells: list[str]) -> bool:
    units = [as_unit(cell) for cell in cells]
    return units[-1] not in ("", "-") and all(units[1:]) and not any(map(str.isdigit, cells[0]))


def _first_full_row(head: list[Row], width: int, is_data: Callable[[Row], bool]) -> int:
    if width == 1:
        # A title is as wide as the header, which is then the last row before the numbers.
        first_data = next((at for at, row in enumerate(head) if is_data(row)), 1)
        return max(first_data - 1, 0)
    return next(at for at, row in enumerate(head) if len(row.cells) >= width)
