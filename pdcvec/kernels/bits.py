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
