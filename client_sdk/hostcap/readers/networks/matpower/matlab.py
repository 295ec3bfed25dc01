"""The subset of MATLAB that case files use, interpreted. Any other statement is refused."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from hostcap import size_limits
from hostcap.readers.networks.matpower import matlab_values as values
from hostcap.readers.networks.matpower.matlab_costs import costs_statement
from hostcap.readers.networks.matpower.matlab_tokens import Token, tokens
from hostcap.readers.networks.matpower.matlab_values import NotUnderstoodError, Subscript, scalar
from hostcap.readers.reading import quoted, refusal
from hostcap.study import Floats

_STATEMENT_ENDS = (";", ",", "\n", "eof")
_CONTROL_FLOW = ("if", "for", "while", "switch", "try", "function", "global", "else", "elseif")
# Numbers computed in one file, which bounds its time and memory.
_MOST_WORK = 20 * values.MOST_NUMBERS


@dataclass(frozen=True, slots=True)
class Variable:
    """A matrix, or None for text and cell arrays, with the lines of its assignment and rows.

    `written` is the matrix as it was typed, before any statement changed it; None if computed.
    """

    matrix: Floats | None
    line: int | None = None
    row_lines: list[int] = field(default_factory=list)
    written: Floats | None = None


def run_case(source: str, text: str) -> dict[str, Variable]:
    """The fields of the case as they are after its last statement."""
    interpreter = _Interpreter(tokens(source, text), has_costs="gencost" in text)
    try:
        return interpreter.run()
    except NotUnderstoodError as error:
        line = interpreter.last.line
        statement = " ".join("".join(text.split("\n")[line - 1 : line]).split())
        flaw = f"{error}, in {quoted(statement)}"
        raise refusal(source, flaw, line) from None


class _Interpreter:
    def __init__(self, stream: Iterator[Token], *, has_costs: bool) -> None:
        self._tokens = stream
        self._ahead: list[Token] = []
        self._at, self._may_go_back = 0, False
        self.last = self._peek()
        self._variables: dict[str, Variable] = {}
        self._row_lines: list[int] = []
        # Within [ ], a space separates elements.
        self._in_matrix = False
        self._end: int | None = None
        self._depth = self._work = 0
        self._computed = False
        self._has_costs = has_costs
        # What a statement that was passed over would have set, and why it could not be read.
        self._unknown: dict[str, NotUnderstoodError] = {}

    def run(self) -> dict[str, Variable]:
        self._skip_statement_ends()
        outputs = self._function_line() if self._peek().text == "function" else ["mpc"]
        finished = False
        while self._skip_statement_ends():
            if self._peek().text in ("end", "endfunction", "return"):
                self._take()
                finished = True
            elif finished:
                self._take()
                raise NotUnderstoodError("there is more after the end of the function")
            else:
                self._statement_unless_of_costs(outputs)
            self._check_statement_end()
        if len(outputs) > 1:  # format version 1
            return {name: self._variables[name] for name in outputs if name in self._variables}
        prefix = "".join(outputs) + "."
        return {
            k.removeprefix(prefix): v for k, v in self._variables.items() if k.startswith(prefix)
        }

    def _function_line(self) -> list[str]:
        self._take()
        outputs = self._names() if self._peek().kind == "[" else [self._expect("name").text]
        self._expect("=")
        while self._peek().kind in ("name", "number", "-", ".", "_"):
            self._take()
        if self._accept("("):
            self._expect(")")
        return outputs

    def _statement_unless_of_costs(self, outputs: list[str]) -> None:
        """Costs play no part in a power flow, so what sets only them need not be understood."""
        found = self._has_costs and costs_statement(self._peek, outputs)
        if not found:
            self._statement()
            return
        length, targets = found
        end, self._may_go_back = self._at + length, True
        try:
            self._statement()
            self._check_statement_end()
        except NotUnderstoodError as error:
            self._at, self._in_matrix, self._end, self._depth = end, False, None, 0
            self._variables |= dict.fromkeys(targets, Variable(None))
            self._unknown |= dict.fromkeys(targets, error)
        self._may_go_back = False

    def _check_statement_end(self) -> None:
        if self._peek().kind not in _STATEMENT_ENDS:
            raise self._unexpected()

    def _statement(self) -> None:
        line = self._peek().line
        if self._peek().kind == "[":
            self._bind_indices(line)
            return
        if self._peek().text in _CONTROL_FLOW or self._peek().kind != "name":
            self._take()
            raise self._unknown_statement()
        name = self._dotted_name()
        if name == "define_constants" and self._peek().kind in _STATEMENT_ENDS:
            for indices in values.INDEX_FUNCTIONS.values():
                self._variables |= {k: Variable(scalar(v), line) for k, v in indices.items()}
        elif self._peek().kind == "(" and name in self._variables:
            old, matrix = self._variables[name], self._matrix_named(name)
            subscripts = self._subscripts(matrix)
            self._expect("=")
            changed = self._counted(values.assigned(matrix, subscripts, self._expression()))
            self._variables[name] = replace(old, matrix=changed)
        elif self._accept("="):
            self._assign(name, line)
        else:
            raise self._unknown_statement()

    def _assign(self, name: str, line: int) -> None:
        if "." not in name and any(other.startswith(f"{name}.") for other in self._variables):
            raise self._unknown_statement()
        if self._accept("string"):
            self._variables[name] = Variable(None, line)
        elif self._accept("{"):
            while not self._accept("}"):
                if self._peek().kind not in ("string", "number", "-", ";", ",", "\n"):
                    raise self._unexpected()
                self._take()
            self._variables[name] = Variable(None, line)
        else:
            self._row_lines, self._computed = [], False
            matrix = self._expression()
            lines = self._row_lines if len(self._row_lines) == len(matrix) else []
            self._variables[name] = Variable(
                matrix, line, lines, None if self._computed else matrix
            )

    def _bind_indices(self, line: int) -> None:
        """[PQ, PV, ...] = idx_bus binds by position, whatever the names."""
        names = self._names()
        self._expect("=")
        indices = values.INDEX_FUNCTIONS.get(self._take().text, {})
        if not indices or len(names) > len(indices):
            raise self._unknown_statement()
        if self._accept("("):
            self._expect(")")
        for name, index in zip(names, indices.values(), strict=False):
            self._variables[name] = Variable(scalar(index), line)

    def _names(self) -> list[str]:
        self._expect("[")
        names = []
        while not self._accept("]"):
            names.append((self._accept("~") or self._expect("name")).text)
            self._accept(",")
        return names

    def _expression(self) -> Floats:
        bounds = [self._sum()]
        while self._accept(":"):
            bounds.append(self._sum())
        return bounds[0] if len(bounds) == 1 else self._counted(values.span(bounds))

    def _sum(self) -> Floats:
        result = self._product()
        while self._peek().kind in ("+", "-"):
            # [1 -2] is two elements, and [1 - 2] and [1-2] are one.
            if self._in_matrix and self._peek().after_space and not self._peek(1).after_space:
                break
            result = self._counted(values.apply(self._take().kind, result, self._product()))
        return result

    def _product(self) -> Floats:
        result = self._signed()
        while self._peek().kind in ("*", "/", ".*", "./"):
            result = self._counted(values.apply(self._take().kind, result, self._signed()))
            self._computed = True
        return result

    def _signed(self) -> Floats:
        """A sign binds less tightly than a power, and powers go from left to right."""
        sign = self._sign()
        result = self._operand()
        while self._peek().kind in ("^", ".^", "'"):
            operator = self._take().kind
            if operator == "'":
                result, self._row_lines = result.T, []
            else:
                result = values.apply(operator, result, self._sign() * self._operand())
            self._counted(result)
        return result if sign > 0 else self._counted(-result)

    def _sign(self) -> float:
        sign = 1.0
        while self._peek().kind in ("+", "-"):
            sign *= -1 if self._take().kind == "-" else 1
        return sign

    def _operand(self) -> Floats:
        if number := self._accept("number"):
            return scalar(float(number.text.lower().replace("d", "e")))
        if self._accept("("):
            with self._nested(in_matrix=False):
                result = self._expression()
            self._expect(")")
            return result
        if self._accept("["):
            with self._nested(in_matrix=True):
                return self._counted(self._matrix())
        if self._peek().kind != "name":
            raise self._unexpected()
        name = self._dotted_name()
        called = self._peek().kind == "(" and not (self._in_matrix and self._peek().after_space)
        if name == "end" and self._end is not None:
            return scalar(self._end)
        if name in self._variables:
            matrix = self._matrix_named(name)
            self._computed |= self._variables[name].written is not matrix
            if called:
                matrix, self._row_lines = values.select(matrix, self._subscripts(matrix)), []
            return self._counted(matrix) if called else matrix
        if name in values.CONSTANTS:
            return scalar(values.CONSTANTS[name])
        if name in values.FUNCTIONS and called:
            arguments = [each for each in self._subscripts(None) if each is not None]
            return self._counted(values.call(name, arguments))
        raise NotUnderstoodError(f"{name[:60]} is not defined, or is a function that is not read")

    def _subscripts(self, matrix: Floats | None) -> list[Subscript]:
        """The subscripts of a matrix, or with None the arguments of a function."""
        self._expect("(")
        found: list[Subscript] = []
        with self._nested(in_matrix=False):
            while not found or self._accept(","):
                if matrix is not None:
                    self._end = matrix.shape[min(len(found), 1)]
                whole = matrix is not None and self._accept(":")
                found.append(None if whole else self._expression())
        self._expect(")")
        return found

    def _matrix(self) -> Floats:
        blocks: list[Floats] = []
        lines: list[int] = []
        size = 0
        while not self._accept("]"):
            if self._accept(";") or self._accept("\n"):
                continue
            line, block = self._peek().line, self._matrix_row()
            if blocks and block.size and block.shape[1] != blocks[0].shape[1]:
                widths = f"{block.shape[1]} columns, but the first has {blocks[0].shape[1]}"
                raise NotUnderstoodError(f"this row has {widths}")
            if block.size:
                values.check_size(size := size + block.size)
                blocks.append(block)
                lines += [line] * len(block)
        self._row_lines = lines
        return np.vstack(blocks) if blocks else np.empty((0, 0))

    def _matrix_row(self) -> Floats:
        if plain := self._accept("row"):
            return np.array([plain.row])
        parts = []
        while self._peek().kind not in (";", "\n", "]"):
            parts.append(self._expression())
            following = self._peek()
            if not (self._accept(",") or following.after_space or following.kind in ";\n]"):
                raise self._unexpected()
        parts = [part for part in parts if part.size]
        if len({len(part) for part in parts}) > 1:
            raise NotUnderstoodError("the parts of this row differ in height")
        values.check_size(sum(part.size for part in parts))
        return np.hstack(parts) if parts else np.empty((0, 0))

    def _dotted_name(self) -> str:
        name = self._expect("name").text
        while self._accept("."):
            name += "." + self._expect("name").text
        return name

    def _matrix_named(self, name: str) -> Floats:
        matrix = self._variables[name].matrix
        if matrix is None and name in self._unknown:
            raise NotUnderstoodError(f"{name} is not known ({self._unknown[name]!s:.300})")
        if matrix is None:
            raise NotUnderstoodError(f"{name} is not numbers")
        return matrix

    def _counted(self, matrix: Floats) -> Floats:
        self._work += matrix.size
        if self._work > _MOST_WORK:
            raise NotUnderstoodError(f"the case is past the limit of {_MOST_WORK:,} operations")
        return matrix

    @contextmanager
    def _nested(self, *, in_matrix: bool) -> Iterator[None]:
        outside = self._in_matrix, self._end
        self._in_matrix, self._depth = in_matrix, self._depth + 1
        if self._depth > size_limits.NESTING:
            raise NotUnderstoodError(f"brackets nest past the limit of {size_limits.NESTING}")
        yield
        (self._in_matrix, self._end), self._depth = outside, self._depth - 1

    def _skip_statement_ends(self) -> bool:
        """Whether a statement follows."""
        while self._peek().kind in _STATEMENT_ENDS[:-1]:
            self._take()
        return self._peek().kind != "eof"

    def _peek(self, ahead: int = 0) -> Token:
        while len(self._ahead) <= self._at + ahead:
            self._ahead.append(next(self._tokens))
        return self._ahead[self._at + ahead]

    def _take(self) -> Token:
        self.last = self._peek()
        self._at += 1
        if self._at == len(self._ahead) and not self._may_go_back:
            self._ahead, self._at = [], 0
        return self.last

    def _accept(self, kind: str) -> Token | None:
        return self._take() if self._peek().kind == kind else None

    def _expect(self, kind: str) -> Token:
        if self._peek().kind != kind:
            raise self._unexpected()
        return self._take()

    def _unexpected(self) -> NotUnderstoodError:
        token = self._take()
        found = {"\n": "the end of the line", "eof": token.text}.get(token.kind, quoted(token.text))
        return NotUnderstoodError(f"{found} is not understood here")

    def _unknown_statement(self) -> NotUnderstoodError:
        return NotUnderstoodError(
            "this statement may change the case and is not one that is read "
            "(MATPOWER's savecase writes plain tables)"
        )
