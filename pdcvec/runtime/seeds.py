"""From the user's `rng` to one set of random streams for each block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.kernels.random import STATE_WORDS, seed_state
from pdcvec.planning.program import Tallies


def draw_root(rng: Any) -> int:
    """128 bits from the user's generator, which advances (`Generator.spawn` would ignore it)."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy generator, got {rng!r}"
        ) from None
    return int.from_bytes(generator.bytes(16), "little")


class BlockStreams:
    """Seeds for one block, read from its own stretch of the Philox sequence keyed by the root."""

    def __init__(self, root: int, block: int) -> None:
        self._seeds = np.random.Philox(key=root, counter=block << 128)
        self.tallies = Tallies()

    def state(self) -> NDArray[np.uint64]:
        return seed_state(self._seeds.random_raw(STATE_WORDS))

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._seeds.random_raw(4)))
