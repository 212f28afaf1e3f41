"""Machine operations that numba does not expose."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def float_from_bits(typing_context: Any, word: Any) -> Any:
    """The float64 whose bit pattern is this uint64."""
    return types.float64(types.uint64), _reinterpret


@intrinsic
def bits_of_float(typing_context: Any, value: Any) -> Any:
    """The bit pattern of a float64, as a uint64."""
    return types.uint64(types.float64), _reinterpret


@intrinsic
def multiply_high(typing_context: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of the product of two uint64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def count_ones(typing_context: Any, word: Any) -> Any:
    """The number of set bits in a uint64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), generate


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


@intrinsic
def load_word(typing_context: Any, octets: Any, index: Any) -> Any:
    """Eight bytes of a contiguous uint8 array, from any flat index, as a uint64. Not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _address(context, builder, octets, args[0], args[1], ir.IntType(64)), align=1
        )

    return types.uint64(octets, types.int64), generate


@intrinsic
def shift_and_clip_four(
    typing_context: Any, source: Any, first: Any, limits: Any, column: Any, out: Any, target: Any
) -> Any:
    """Four values from `source`, plus `limits[0]` and clipped to `limits[1:]`, written to `out`.

    Indices are flat, and not checked. On short rows this is three times as fast as the loop that
    the compiler makes, which spends its time testing for overlaps and remainders.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def address(array_type: Any, array: Any, index: Any) -> Any:
            return _address(
                context, builder, array_type, array, index, ir.VectorType(ir.DoubleType(), 4)
            )

        loc, low, high = (
            builder.load(address(limits[k], builder.extract_value(args[2], k), args[3]), align=8)
            for k in range(3)
        )
        x = builder.fadd(builder.load(address(source, args[0], args[1]), align=8), loc)
        x = builder.select(builder.fcmp_ordered("<", x, low), low, x)
        x = builder.select(builder.fcmp_ordered(">", x, high), high, x)
        builder.store(x, address(out, args[4], args[5]), align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, limits, types.int64, out, types.int64), generate
