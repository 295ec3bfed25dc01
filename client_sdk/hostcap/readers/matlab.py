"""The assignments of a MATPOWER case file, read without running it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hostcap.errors import Fault, raise_faults
from hostcap.readers.text import place, read_text

_TOKEN = re.compile(
    r"""(?P<string>(?<![\w\])}.'])'[^'\n]*'|"[^"\n]*")
      | (?P<comment>[%\#][^\n]*)
      | (?P<continuation>\.\.\.[^\n]*\n?)
      | (?P<open>[\[({]) | (?P<close>[\])}]) | (?P<end>[;,\n])
      | (?P<other>[^'"%\#\[\](){};,\n.]+|.)""",
    re.VERBOSE,
)
_FUNCTION = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[\w-]+\s*(\(\s*\))?")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|Inf|inf|NaN|nan)", re.ASCII)
# Stands for a continued line's break, so that lines can still be counted.
_JOIN = "\v"


@dataclass(frozen=True, slots=True)
class Assignment:
    """The text that is assigned to a field of the case, and the line where it starts."""

    line: int
    value: str


def read_fields(path: Path) -> dict[str, Assignment]:
    """The fields of the case by name. Any other statement is refused: it might change them."""
    fields: dict[str, Assignment] = {}
    faults = []
    case = "mpc"
    for line, statement in _statements(read_text(path, only_ascii_matters=True)):
        assigned = re.fullmatch(rf"{case}\.([\w.]+)\s*=\s*(.*)", statement, re.DOTALL)
        if header := _FUNCTION.fullmatch(statement):
            case = header[1]
        elif assigned and assigned[1] in fields:
            faults.append(Fault(place(path, line), f"{case}.{assigned[1]} is assigned again"))
        elif assigned:
            fields[assigned[1]] = Assignment(line, assigned[2])
        elif statement not in ("end", "endfunction"):
            shown = " ".join(statement.split())
            shown = shown if len(shown) <= 60 else shown[:57] + "..."
            problem = (
                f"the statement {shown!r} may change the case, and only plain tables are read; "
                "run the file in MATPOWER and write it out with savecase"
            )
            faults.append(Fault(place(path, line), problem))
            break
    raise_faults(faults)
    return fields


def number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def matrix_rows(
    path: Path, name: str, field: Assignment, faults: list[Fault]
) -> Iterator[tuple[int, list[float]]]:
    """The rows of a matrix of plain numbers, each with its line."""
    if not (field.value.startswith("[") and field.value.endswith("]")):
        faults.append(Fault(place(path, field.line), f"{name} is not a plain table in [ ]"))
        return
    line, width = field.line, None
    for text in re.split(r"(?<=[;\n])", field.value[1:-1]):
        cells = text.replace(",", " ").replace(";", " ").split()
        values = [value for cell in cells if (value := number(cell)) is not None]
        if len(values) < len(cells):
            odd = next(cell for cell in cells if number(cell) is None)
            faults.append(Fault(place(path, line), f"{odd[:40]!r} in {name} is not a plain number"))
        elif cells and len(cells) != (width := width or len(cells)):
            problem = f"this row of {name} has {len(cells)} columns, but the first has {width}"
            faults.append(Fault(place(path, line), problem))
        elif cells:
            yield line, values
        line += text.count("\n") + text.count(_JOIN)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    parts: list[str] = []
    depth, line, first_line = 0, 1, 1
    for token in _TOKEN.finditer(_without_block_comments(text) + "\n"):
        kind, content = token.lastgroup, token[0]
        depth += (kind == "open") - (kind == "close")
        line += content.endswith("\n")
        if kind == "end" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        elif kind != "comment":
            parts.append(_JOIN if kind == "continuation" else content)
    if statement := "".join(parts).strip():
        yield first_line, statement


def _without_block_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)
