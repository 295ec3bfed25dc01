"""The tokens of a MATLAB file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from hostcap.readers.reading import refusal

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[ \t\f\v\u00a0]|\.\.\.[^\n]*\n?|[%\#][^\n]*)+)
       | (?P<number>{_NUMBER}(?!\w))
       | (?P<name>[A-Za-z]\w*)
       | (?P<string>(?<![\w\])}}.'])'(?:[^'\n]|'')*'|"[^"\n]*")
       | (?P<symbol>\.[*/^]|[=~<>]=|.|\n)""",
    re.VERBOSE | re.ASCII,
)
# Nearly all of a case is lines of plain numbers, which are taken whole.
_PLAIN_ROW = re.compile(r"[-+.\deE \t]++(?=;?[ \t]*(?:%[^\n]*)?\n)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Token:
    """`kind` is number, name, string, row or eof; for a symbol, it is the symbol."""

    kind: str
    text: str
    line: int
    after_space: bool
    row: tuple[float, ...] = ()


def tokens(source: str, text: str) -> Iterator[Token]:
    text, unclosed = _without_block_comments(text + "\n")
    if unclosed:
        raise refusal(source, "this block comment is never closed", unclosed)
    position, line, spaced, line_start = 0, 1, False, True
    brackets = 0
    while position < len(text):
        plain = _PLAIN_ROW.match(text, position) if brackets and line_start else None
        line_start = False
        if plain and (row := _numbers(plain[0])):
            yield Token("row", plain[0], line, True, row)
            position = plain.end()
            continue
        match = _TOKEN.match(text, position)
        assert match is not None and match.lastgroup
        kind, content, position = match.lastgroup, match[0], match.end()
        if kind != "space":
            yield Token(content if kind == "symbol" else kind, content, line, spaced)
        brackets += (content == "[") - (content == "]")
        line += content.count("\n")
        spaced, line_start = kind == "space", content == "\n"
    while True:
        yield Token("eof", "the end of the file", line - 1, True)


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split()))
    except ValueError:
        return ()


def _without_block_comments(text: str) -> tuple[str, int | None]:
    """The text, and the line of a block that is never closed, which would hide the rest."""
    if "%{" not in text and "#{" not in text:
        return text, None
    lines, starts = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() in ("%{", "#{"):
            starts.append(number)
        lines.append("" if starts else line)
        if starts and line.strip() in ("%}", "#}"):
            starts.pop()
    return "\n".join(lines), starts[0] if starts else None
