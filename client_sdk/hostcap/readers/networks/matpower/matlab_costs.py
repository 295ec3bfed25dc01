"""Telling, without understanding it, that a statement can change nothing but a case's costs."""

from collections.abc import Callable, Collection

from hostcap.readers.networks.matpower.matlab_tokens import Token

_OPENS_BLOCK = ("for", "if", "while")
_WITHIN_BLOCK = ("else", "elseif")
_ENDS_BLOCK = ("end", "endfor", "endif", "endwhile")
# These can set any variable, wherever they stand.
_RUNS_CODE = ("eval", "evalc", "evalin", "assignin", "feval", "load", "run")


def costs_statement(
    peek: Callable[[int], Token], outputs: Collection[str]
) -> tuple[int, set[str]] | None:
    """The number of tokens in the next statement or block, and the names that it assigns.

    None unless those are only `gencost` and variables of the file's own, whose later use is seen.
    """
    at, blocks, targets = 0, 0, set()
    while True:
        first = peek(at).text
        if first in _ENDS_BLOCK:
            blocks -= 1
        elif first in (*_OPENS_BLOCK, *_WITHIN_BLOCK):
            blocks += first in _OPENS_BLOCK
            targets |= {peek(at + 1).text} if first == "for" else set()
        elif peek(at).kind not in (";", ",", "\n"):
            name = _dotted_name(peek, at)
            is_own = name and "." not in name and name not in outputs
            if not (is_own or name.endswith(".gencost")):
                return None
            targets.add(name)
        end, assignments = _simple_statement(peek, at)
        is_keyword = first in (*_OPENS_BLOCK, *_WITHIN_BLOCK, *_ENDS_BLOCK)
        # A statement with no = may be a script, and one after "if x" on its line is not seen here.
        if end is None or assignments != int(first == "for" or (end > at and not is_keyword)):
            return None
        if blocks <= 0:
            return end, targets
        at = end + 1


def _dotted_name(peek: Callable[[int], Token], at: int) -> str:
    parts = []
    while peek(at).kind == "name":
        parts.append(peek(at).text)
        if peek(at + 1).kind != ".":
            break
        at += 2
    return ".".join(parts)


def _simple_statement(peek: Callable[[int], Token], at: int) -> tuple[int | None, int]:
    """Where it ends, and how many = it has. It has no end if it is cut short or may run code."""
    brackets = assignments = 0
    while (token := peek(at)).kind != "eof" and token.text not in _RUNS_CODE:
        if token.kind in (";", ",", "\n") and not brackets:
            return at, assignments
        brackets += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
        assignments += token.kind == "="
        at += 1
    return None, assignments
