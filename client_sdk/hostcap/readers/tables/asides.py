"""Rows among or below the data that are not data: comments, totals and footers."""

import re
from collections.abc import Sequence

from hostcap.readers.tables.numbers import is_number, is_value

TOTAL = r"(?i:(?:grand |sub-?|annual )?totals?|sum|summe|gesamt(?:summe)?)"
# A text that has none of these has no comment and no total, and need not be searched for them.
ASIDE_HINTS = ("#", "otal", "OTAL", "Sum", "SUM", "\nsum", "esamt")
_TOTAL = re.compile(rf"{TOTAL}\b[^\d]*")
_STATISTIC = re.compile(r"(?i)(average|avg|mean|min(imum)?|max(imum)?|peak|count)\b\D*")
_WORD = re.compile(r"[^\W\d_]{2,}")
_DATE = re.compile(r"\d[-/.:] ?\d\d?\b|^\d{8}")


def is_comment(cells: Sequence[str], *, after_numbers: bool = False) -> bool:
    """Whether the row starts with # and is no data, as a name like #12 or the value #N/A is.

    `after_numbers` says that rows of data start with a time or a number, and so not with a name.
    """
    if not cells or not cells[0].startswith("#") or re.fullmatch(r"#[A-Z/\d]+[!?]?", cells[0]):
        return False
    second = cells[0][1:2]
    return len(cells) == 1 or second in ("", " ", "\t", "#") or (after_numbers and second.isalpha())


def starts_with_total(cells: Sequence[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(filter(None, cells), "")))


def is_total(cells: Sequence[str], sample: Sequence[str], *, named_rows: bool) -> bool:
    """`sample` is a row of data. With `named_rows`, a site or a bus may be called Total."""
    for at, (cell, usual) in enumerate(zip(cells[:3], sample, strict=False)):
        if _TOTAL.fullmatch(cell):
            if not named_rows and (_DATE.search(usual) or (at == 0 and is_number(usual))):
                return True
            next_is_blank = not any(cells[at + 1 : at + 2]) and any(sample[at + 1 : at + 2])
            return next_is_blank and not any(cells[:at])
    return False


def may_be_footer(cells: Sequence[str], sample: Sequence[str], *, named_rows: bool) -> bool:
    """Whether the row is a footer, provided that no data follows it."""
    first = next(filter(None, cells), "")
    is_full = len(cells) >= len(sample) and (named_rows or (first[:1].isdigit() and len(cells) > 1))
    if not first or is_full or list(cells) == list(sample) or is_value(first):
        return False
    words, has_numbers = len(_WORD.findall(first)), any(map(is_number, cells))
    is_prose = words >= 3 or re.search(r"[^\W\d]\)?:( |$)|©|^[-=*_]{3}", first) is not None
    if named_rows or not (is_number(sample[0]) or _DATE.search(sample[0])):
        return is_prose and not has_numbers and len(cells) < len(sample)
    if _STATISTIC.fullmatch(first):
        return True
    if len(sample) == 1 or _DATE.search(first):
        return is_prose and not has_numbers
    return (is_prose or words > 0) and (not has_numbers or len(cells) < len(sample))
