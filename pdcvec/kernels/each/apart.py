"""Keeps a function that is seldom hot from being copied into all its callers."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def keep_apart(typing_context: Any) -> Any:
    """Mark the calling function as never inlined or unrolled, which saves most of its compiling."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for attribute in "noinline", "optsize":
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), generate
