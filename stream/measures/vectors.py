"""Short vectors for kernels, for the loops that numba can't vectorise by itself.

A vector is 64 bytes of one array's type. LLVM lowers it to whatever the processor has, so this is portable.
Nothing here checks bounds: an array needs a vector's width of room behind the last index used.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

_intrinsic: Any = intrinsic
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 512 // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    first = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(builder.gep(first, [index]), vector.as_pointer())


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """Return a vector as it is, and a scalar as a vector with that value in every lane."""
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), _I32(0))
    return builder.shuffle_vector(one, empty, ir.Constant(ir.VectorType(_I32, wanted.count), None))


@_intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    """Load the vector that starts at a flat index of a contiguous array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return Vector(array.dtype)(array, types.intp), emit


@_intrinsic
def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1]), align=1)

    return types.void(array, types.intp, vector), emit


def _offer(symbol: Any, build: Callable[[Any, bool, Any, Any], Any], gives_bits: bool = False) -> None:
    """Define an operator for two vectors, or for a vector and a scalar."""

    @type_callable(symbol)
    def _(_: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            kind = next((one for one in (left, right) if isinstance(one, Vector)), None)
            return types.int64 if kind and gives_bits else kind

        return result_type

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = next(one for one in signature.args if isinstance(one, Vector))
        a, b = (_spread(context, builder, v, t, kind) for v, t in zip(args, signature.args, strict=True))
        result = build(builder, isinstance(kind.dtype, types.Float), a, b)
        return builder.zext(builder.bitcast(result, ir.IntType(kind.count)), _I64) if gives_bits else result

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(emit)


def _offer_comparison(symbol: Any, sign: str) -> None:
    """Define a comparison that gives a bit for each lane, the first lowest. Integers are unsigned, and NaN is false."""
    _offer(symbol, lambda b, real, x, y: (b.fcmp_ordered if real else b.icmp_unsigned)(sign, x, y), gives_bits=True)


_offer(operator.add, lambda b, real, x, y: b.fadd(x, y) if real else b.add(x, y))
_offer(operator.sub, lambda b, real, x, y: b.fsub(x, y) if real else b.sub(x, y))
_offer(operator.mul, lambda b, real, x, y: b.fmul(x, y) if real else b.mul(x, y))
_offer(operator.truediv, lambda b, _, x, y: b.fdiv(x, y))
_offer(operator.and_, lambda b, _, x, y: b.and_(x, y))
_offer_comparison(operator.le, "<=")
_offer_comparison(operator.gt, ">")
_offer_comparison(operator.lt, "<")


def _opaque(builder: Any, vector: Any) -> Any:
    """Hide from LLVM that each lane is true or false. It would narrow them, which doubles the work before AVX-512."""
    floats = ir.VectorType(ir.DoubleType(), 8)
    shape = ir.FunctionType(floats, [floats])
    fence = cgutils.get_or_insert_function(builder.module, shape, "llvm.arithmetic.fence.v8f64")
    return builder.bitcast(builder.call(fence, [builder.bitcast(vector, floats)]), vector.type)


@_intrinsic
def _in_range(_: Any, vector: Any, low: Any, stop: Any) -> Any:
    """Return -1 in each lane of integers with low <= value < stop, and 0 in the others.

    Shifting `low` to the most negative number makes it one signed comparison, which every processor has.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        shift = builder.sub(_I64(-(2 ** (vector.dtype.bitwidth - 1))), args[1])
        shifted = builder.add(args[0], _spread(context, builder, shift, types.int64, vector))
        limit = _spread(context, builder, builder.add(args[2], shift), types.int64, vector)
        lanes = builder.sext(builder.icmp_signed("<", shifted, limit), args[0].type)
        return lanes if "+avx512bw" in context.codegen().magic_tuple()[2] else _opaque(builder, lanes)

    return vector(vector, types.int64, types.int64), emit


@_intrinsic
def _lane_numbers(_: Any, array: Any) -> Any:
    """Return the vector 0, 1, 2 and so on, of an array's type."""
    kind = Vector(array.dtype)
    return kind(array), lambda context, *_: ir.Constant(context.get_value_type(kind), list(range(kind.count)))


@_intrinsic
def _lane_sum(_: Any, vector: Any) -> Any:
    """Add up lanes of unsigned integers. The sum must fit in 32 bits."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        wide = builder.zext(args[0], ir.VectorType(_I32, vector.count))
        name = f"llvm.vector.reduce.add.v{vector.count}i32"
        add_up = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_I32, [wide.type]), name)
        return builder.zext(builder.call(add_up, [wide]), _I64)

    return types.int64(vector), emit


@_intrinsic
def _magnitude(_: Any, vector: Any) -> Any:
    """Return the absolute values of a vector of floats."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        shape = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.fabs.v8f64"), args)

    return vector(vector), emit


@_intrinsic
def _unpack(_: Any, bits: Any) -> Any:
    """Return the lowest 32 bits as a vector of 16-bit zeros and ones."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(builder.trunc(args[0], _I32), ir.VectorType(ir.IntType(1), 32))
        return builder.zext(flags, context.get_value_type(signature.return_type))

    return Vector(types.uint16)(types.int64), emit


def _bit_count(name: str, *flags: Any) -> Any:
    @_intrinsic
    def operation(_: Any, bits: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            shape = ir.FunctionType(_I64, [_I64, *(flag.type for flag in flags)])
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [*args, *flags])

        return types.int64(types.int64), emit

    return operation


# Kernels call these without their first parameter, numba's typing context.
load, store, unpack = cast(Any, (_load, _store, _unpack))
in_range, lane_numbers, lane_sum, magnitude = cast(Any, (_in_range, _lane_numbers, _lane_sum, _magnitude))
ones = _bit_count("llvm.ctpop.i64")
lowest_one = _bit_count("llvm.cttz.i64", cgutils.false_bit)
