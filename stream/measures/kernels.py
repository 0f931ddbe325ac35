"""The decorators that make numba kernels, and the helpers that many kernels share."""

import os
from typing import Any, cast

from numba.core import cgutils, types
from numba.extending import intrinsic

from ._compiler import Kernel

_intrinsic: Any = intrinsic


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: Any) -> Any:
    """Compile a function on first use, keep the result on disk, and run it without the GIL."""
    return Kernel(function)


def summing(function: Any) -> Any:
    """Make a kernel that may add in any order, so that its sums vectorise. NaN keeps its meaning."""
    return Kernel(function, any_order=True)


def inlined(function: Any) -> Any:
    """Make a kernel that is compiled into each caller, with that caller's constants."""
    return Kernel(function, inline=True)


@kernel
def median(values: Any) -> float:
    """Return the median of a few values. numba's own takes seconds to compile."""
    ordered = values.copy()
    n = len(values)
    for i in range(1, n):
        while i and ordered[i] < ordered[i - 1]:
            ordered[i], ordered[i - 1] = ordered[i - 1], ordered[i]
            i -= 1
    return (ordered[(n - 1) // 2] + ordered[n // 2]) / 2


def _new_array(shape: Any, dtype: Any) -> tuple[Any, Any]:
    """Return the type of a new array, and a function that emits its allocation and fills it with a typed value."""
    dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
    kind = types.Array(dtype.dtype if dtype else types.float64, dimensions, "C")

    def emit(context: Any, builder: Any, sizes: Any, value: Any = None, value_type: Any = None) -> Any:
        from numba.np.arrayobj import _empty_nd_impl, _parse_shape

        array = _empty_nd_impl(context, builder, kind, _parse_shape(context, builder, shape, sizes))
        if value_type:
            item = context.get_value_as_data(builder, kind.dtype, context.cast(builder, value, value_type, kind.dtype))
            with cgutils.for_range(builder, array.nitems) as loop:
                builder.store(item, builder.gep(array.data, [loop.index]))
        return array._getvalue()

    return kind, emit


@_intrinsic
def _empty(_: Any, shape: Any, dtype: Any = None) -> Any:
    kind, emit = _new_array(shape, dtype)
    return kind(shape, dtype or types.none), lambda context, builder, _, args: emit(context, builder, args[0])


@_intrinsic
def _zeros(_: Any, shape: Any, dtype: Any = None) -> Any:
    kind, emit = _new_array(shape, dtype)

    def emit_zeros(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return emit(context, builder, args[0], context.get_constant(kind.dtype, 0), kind.dtype)

    return kind(shape, dtype or types.none), emit_zeros


@_intrinsic
def _full(_: Any, shape: Any, value: Any, dtype: Any = None) -> Any:
    kind, emit = _new_array(shape, dtype)

    def emit_values(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return emit(context, builder, args[0], args[1], value)

    return kind(shape, value, dtype or types.none), emit_values


# Kernels use these in place of numpy's, which numba would compile anew for each kind of array.
empty, zeros, full = cast(Any, (_empty, _zeros, _full))
