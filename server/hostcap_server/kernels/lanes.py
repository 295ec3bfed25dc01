"""A number type for kernels that holds LANES scenarios at once, in vector registers.

Arithmetic and comparisons work lane by lane, and mix with plain numbers. So a kernel reads as if
it solved one scenario, and its speed does not rest on the compiler proving that a loop over lanes
is safe to vectorise, which for a node and its parent in one array it often cannot.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
)

from hostcap_server.kernels.arrays import Records

# More lanes would hide more latency, but push a feeder's state out of the first-level cache.
LANES = 8
_CACHE_LINE = 64

# Inside a kernel: a vector of doubles, a vector of truth values, and a record of vectors.
Lanes = Any
Mask = Any
Fields = Any

VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def lanes_of(*fields: str) -> np.dtype[np.void]:
    """A record type with one value per lane in each field."""
    return np.dtype([(field, np.float64, (LANES,)) for field in fields])


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> Records:
    """An array whose vectors do not straddle cache lines."""
    size = count * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype, raw, -raw.__array_interface__["data"][0] % _CACHE_LINE)


class _LanesType(types.Type):
    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class _MaskType(types.Type):
    pass


lanes_type, _mask = _LanesType("Lanes"), _MaskType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.IntType(1), LANES))


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, number_type: Any, _: Any, number: Any) -> Any:
    scalar = context.cast(builder, number, number_type, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(operations: list[Any], result: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def instruction(typingctx: Any, left: Any, right: Any) -> Any:
        return result(lanes_type, lanes_type), lambda context, builder, _, args: emit(
            builder, *args
        )

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return instruction(left, right)

        return implementation if lanes_type in (left, right) else None

    for operation in operations:
        overload(operation)(choose)


_define([operator.add, operator.iadd], lanes_type, lambda builder, a, b: builder.fadd(a, b))
_define([operator.sub, operator.isub], lanes_type, lambda builder, a, b: builder.fsub(a, b))
_define([operator.mul, operator.imul], lanes_type, lambda builder, a, b: builder.fmul(a, b))
_define([operator.truediv], lanes_type, lambda builder, a, b: builder.fdiv(a, b))
# Each is false in a lane that holds NaN.
_define([operator.gt], _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define([operator.ge], _mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))
_define([operator.lt], _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define([operator.le], _mask, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))


class _FieldsType(types.Type):
    """A pointer to consecutive vectors that have names."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        super().__init__(f"Fields({', '.join(names)})")


@register_model(_FieldsType)
class _FieldsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR.as_pointer())


@infer_getattr
class _FieldsAttributes(AttributeTemplate):
    key = _FieldsType

    def generic_resolve(self, record: _FieldsType, name: str) -> Any:
        return lanes_type if name in record.names else None


@lower_getattr_generic(_FieldsType)
def _read_field(context: Any, builder: Any, record_type: Any, record: Any, name: str) -> Any:
    return builder.load(cgutils.gep(builder, record, record_type.names.index(name)), align=8)


@lower_setattr_generic(_FieldsType)
def _write_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    address = cgutils.gep(builder, args[0], signature.args[0].names.index(name))
    builder.store(context.cast(builder, args[1], signature.args[1], lanes_type), address, align=8)


@intrinsic
def fields(typingctx: Any, record: Any) -> Any:
    """A `lanes_of` record, with fields that are read and written as vectors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(args[0], VECTOR.as_pointer())

    return _FieldsType(record.dtype.names)(record), emit


@intrinsic
def spread(typingctx: Any, number: Any) -> Any:
    """The number in every lane."""
    return lanes_type(lanes_type), lambda context, builder, _, args: args[0]


@intrinsic
def select(typingctx: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values, lane by lane."""
    return lanes_type(
        _mask, lanes_type, lanes_type
    ), lambda context, builder, _, args: builder.select(*args)


@intrinsic
def sqrt(typingctx: Any, value: Any) -> Any:
    """The square root, lane by lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        signature, name = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)

    return lanes_type(lanes_type), emit


@intrinsic
def any_lane(typingctx: Any, mask: Any) -> Any:
    """Whether the comparison holds in some lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_mask), emit


@intrinsic
def load(typingctx: Any, array: Any, start: Any) -> Any:
    """LANES values of a contiguous array of doubles, counted through all its dimensions."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, array, *args), align=8)

    return (lanes_type(array, types.int64), emit) if _is_plain(array) else None


@intrinsic
def store(typingctx: Any, array: Any, start: Any, value: Any) -> Any:
    """Write LANES values where `load` would read them."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], address_of(context, builder, array, *args[:2]), align=8)

    return (types.void(array, types.int64, lanes_type), emit) if _is_plain(array) else None


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


def address_of(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = cgutils.create_struct_proxy(array_type)(context, builder, value=array).data
    return builder.bitcast(builder.gep(data, [start]), VECTOR.as_pointer())
