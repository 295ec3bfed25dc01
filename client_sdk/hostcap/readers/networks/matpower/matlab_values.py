"""MATLAB's arithmetic and indexing on real matrices, and the names that MATPOWER defines."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats

# Numbers in one matrix: a table of 200,000 rows and 50 columns.
MOST_NUMBERS = 10_000_000
# A subscript, where None is a lone colon.
Subscript = Floats | None


class NotUnderstoodError(Exception):
    """A statement is outside the subset of MATLAB that is read, or is wrong."""


def _columns(names: str, numbers: Sequence[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What each function returns, in order. That is not always the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _columns(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _columns(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _columns(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _columns(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]
    ),
}
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
FUNCTIONS = (*_ELEMENTWISE, "size", "zeros", "ones")
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Floats:
    return np.array([[value]], np.float64)


def check_size(count: float) -> None:
    if not count <= MOST_NUMBERS:
        raise NotUnderstoodError(f"a matrix is past the limit of {MOST_NUMBERS:,} numbers")


def apply(operator: str, left: Floats, right: Floats) -> Floats:
    one, other = left.size == 1, right.size == 1
    if not {"*": one or other, "/": other, "^": one and other}.get(operator, True):
        raise NotUnderstoodError(f"{operator} between matrices is not read; .{operator} is")
    try:
        check_size(math.prod(np.broadcast_shapes(left.shape, right.shape)))
    except ValueError:
        raise NotUnderstoodError(f"the sizes on either side of {operator} differ") from None
    return _real(_OPERATORS[operator[-1]], left, right)


def call(name: str, arguments: Sequence[Floats]) -> Floats:
    if name in _ELEMENTWISE and len(arguments) == 1:
        return _real(_ELEMENTWISE[name], arguments[0])
    if name == "size" and len(arguments) == 2 and _whole(arguments[1]) in (1, 2):
        return scalar(arguments[0].shape[_whole(arguments[1]) - 1])
    if name in ("zeros", "ones") and len(arguments) == 2:
        rows, columns = (max(_whole(argument), 0) for argument in arguments)
        check_size(max(rows, 1) * max(columns, 1))
        return np.full((rows, columns), float(name == "ones"))
    raise NotUnderstoodError(f"{name} is not read with these arguments")


def span(bounds: Sequence[Floats]) -> Floats:
    """first:last or first:step:last, in whole numbers."""
    first, last = _whole(bounds[0]), _whole(bounds[-1])
    step = _whole(bounds[1]) if len(bounds) == 3 else 1
    if step == 0 or len(bounds) > 3:
        raise NotUnderstoodError("this range is not read")
    check_size((last - first) / step)
    return np.arange(first, last + step / 2, step, dtype=np.float64)[np.newaxis]


def select(matrix: Floats, subscripts: Sequence[Subscript]) -> Floats:
    return matrix[_positions(matrix, subscripts)]


def assigned(matrix: Floats, subscripts: Sequence[Subscript], value: Floats) -> Floats:
    positions = _positions(matrix, subscripts)
    shape = (positions[0].size, positions[1].size)
    if value.size != 1 and value.shape != shape and not (1 in shape and value.T.shape == shape):
        raise NotUnderstoodError("the sizes on either side of = differ")
    result = matrix.copy()
    result[positions] = value if value.size == 1 else value.reshape(shape)
    return result


def _positions(matrix: Floats, subscripts: Sequence[Subscript]) -> tuple[NDArray[np.intp], ...]:
    if len(subscripts) != 2:
        raise NotUnderstoodError("only subscripts of a row and a column are read")
    positions = []
    for subscript, length in zip(subscripts, matrix.shape, strict=True):
        chosen = np.arange(1.0, length + 1) if subscript is None else subscript.ravel("F")
        if not ((chosen >= 1) & (chosen <= length) & (chosen == np.floor(chosen))).all():
            raise NotUnderstoodError(f"a subscript is not a whole number from 1 to {length}")
        positions.append(chosen.astype(np.intp) - 1)
    check_size(len(positions[0]) * len(positions[1]))
    return np.ix_(*positions)


def _whole(value: Floats) -> int:
    if value.size != 1 or not value.item().is_integer() or abs(value.item()) > 1e15:
        raise NotUnderstoodError("a whole number is needed")
    return int(value.item())


def _real(function: Callable[..., Floats], *arguments: Floats) -> Floats:
    try:
        with np.errstate(all="raise", under="ignore"):
            return function(*arguments)
    except FloatingPointError as error:
        raise NotUnderstoodError(f"the result is not a finite real number: {error}") from None
