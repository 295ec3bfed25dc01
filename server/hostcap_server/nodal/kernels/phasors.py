"""Complex numbers in lanes, and the functions of real lanes that the nodal kernels need.

Phasors add to, subtract from and multiply each other. On the right of one, real lanes or a plain
number will also do. An array of lanes is rows × LANES, and one of phasors is rows × 2 × LANES.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hostcap.study import Floats
from hostcap_server.kernels.lanes import LANES, VECTOR, address_of, aligned_zeros, lanes_type

# Inside a kernel: a vector of real parts and a vector of imaginary parts.
Phasors = Any

_PAIR = ir.LiteralStructType([VECTOR, VECTOR])


def lane_rows(count: int) -> Floats:
    return np.reshape(aligned_zeros(count * LANES, np.dtype(np.float64)), (count, LANES))


def phasor_rows(count: int) -> Floats:
    return lane_rows(2 * count).reshape(count, 2, LANES)


class _PhasorsType(types.Type):
    pass


_phasors = _PhasorsType("Phasors")


@register_model(_PhasorsType)
class _PhasorsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """The real and imaginary vectors. The second is None for a real value."""
    if kind == _phasors:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        real, imaginary = (
            context.cast(builder, part, kind.underlying_float, lanes_type)
            for part in (number.real, number.imag)
        )
        return real, imaginary
    return context.cast(builder, value, kind, lanes_type), None


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    first = builder.insert_value(_PAIR(ir.Undefined), real, 0)
    return builder.insert_value(first, VECTOR(None) if imaginary is None else imaginary, 1)


def _sum(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fadd(a, c), b if d is None else builder.fadd(b, d)


def _difference(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fsub(a, c), b if d is None else builder.fsub(b, d)


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    if d is None:
        return builder.fmul(a, c), builder.fmul(b, c)
    real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
    return real, builder.fadd(builder.fmul(a, d), builder.fmul(b, c))


def _define(operations: list[Any], emit: Callable[..., tuple[Any, Any]]) -> None:
    def result_type(context: Any) -> Any:
        return lambda left, right: _phasors if left == _phasors else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (
            _parts(context, builder, *each) for each in zip(signature.args, args, strict=True)
        )
        return _joined(builder, *emit(builder, *left, *right))

    for operation in operations:
        type_callable(operation)(result_type)
        lower_builtin(operation, _PhasorsType, types.Any)(lower)


_define([operator.add, operator.iadd], _sum)
_define([operator.sub, operator.isub], _difference)
_define([operator.mul, operator.imul], _product)


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(VECTOR, len(args) * [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


def _of_lanes(name: str) -> Any:
    def typed(typingctx: Any, value: Any) -> Any:
        return lanes_type(lanes_type), lambda context, builder, _, args: _call(builder, name, *args)

    typed.__name__ = name
    return intrinsic(typed)


# The last two take one library call for each lane, so they are slow.
absolute, exp, log = map(_of_lanes, ("fabs", "exp", "log"))


def _chooser(name: str, comparison: str) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    def typed(typingctx: Any, one: Any, other: Any) -> Any:
        return lanes_type(lanes_type, lanes_type), emit

    typed.__name__ = name
    return intrinsic(typed)


# Where either is NaN, these give the second.
higher, lower = _chooser("higher", ">"), _chooser("lower", "<")


@intrinsic
def phasor(typingctx: Any, real: Any, imaginary: Any) -> Any:
    return _phasors(lanes_type, lanes_type), lambda context, builder, _, args: _joined(
        builder, *args
    )


@intrinsic
def constant(typingctx: Any, number: Any) -> Any:
    """The complex number in every lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _joined(builder, *_parts(context, builder, number, *args))

    return _phasors(number), emit


@intrinsic
def real(typingctx: Any, value: Any) -> Any:
    return lanes_type(_phasors), lambda context, builder, _, args: builder.extract_value(*args, 0)


@intrinsic
def imag(typingctx: Any, value: Any) -> Any:
    return lanes_type(_phasors), lambda context, builder, _, args: builder.extract_value(*args, 1)


@intrinsic
def conj(typingctx: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        a, b = _parts(context, builder, _phasors, *args)
        return _joined(builder, a, builder.fneg(b))

    return _phasors(_phasors), emit


@intrinsic
def squared(typingctx: Any, value: Any) -> Any:
    """The square of the magnitude."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        a, b = _parts(context, builder, _phasors, *args)
        return _call(builder, "fmuladd", a, a, builder.fmul(b, b))

    return lanes_type(_phasors), emit


@intrinsic
def plus_product(typingctx: Any, total: Any, one: Any, other: Any) -> Any:
    """total + one · other, as four fused instructions."""
    return _phasors(total, one, other), _fused(subtract=False)


@intrinsic
def less_product(typingctx: Any, total: Any, one: Any, other: Any) -> Any:
    """total − one · other, as four fused instructions."""
    return _phasors(total, one, other), _fused(subtract=True)


def _fused(*, subtract: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (x, y), (a, b), (c, d) = (
            _parts(context, builder, *each) for each in zip(signature.args, args, strict=True)
        )
        if subtract:
            a, b = builder.fneg(a), builder.fneg(b)
        x = _call(builder, "fmuladd", builder.fneg(b), d, _call(builder, "fmuladd", a, c, x))
        y = _call(builder, "fmuladd", b, c, _call(builder, "fmuladd", a, d, y))
        return _joined(builder, x, y)

    return emit


@intrinsic
def choose(typingctx: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """`select`, for phasors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        one, other = (_parts(context, builder, _phasors, each) for each in args[1:])
        return _joined(
            builder, *(builder.select(args[0], *p) for p in zip(one, other, strict=True))
        )

    return _phasors(mask, _phasors, _phasors), emit


def _vectors(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> list[Any]:
    """The addresses of a row's one or two vectors."""
    count = array_type.ndim - 1
    first = address_of(
        context, builder, array_type, array, builder.mul(row, row.type(count * LANES))
    )
    return [cgutils.gep(builder, first, at) for at in range(count)]


@intrinsic
def get(typingctx: Any, array: Any, row: Any) -> Any:
    """A row of an array of lanes or of phasors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = [builder.load(at, align=8) for at in _vectors(context, builder, array, *args)]
        return parts[0] if array.ndim == 2 else _joined(builder, *parts)

    return (lanes_type if array.ndim == 2 else _phasors)(array, types.int64), emit


@intrinsic
def put(typingctx: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row where `get` would read it."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        addresses = _vectors(context, builder, array, *args[:2])
        for at, part in zip(addresses, _parts(context, builder, value, args[2]), strict=False):
            builder.store(VECTOR(None) if part is None else part, at, align=8)

    return types.void(array, types.int64, value), emit
