"""From the user's `rng` to one set of random streams for each block."""

import os
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from pdcvec.arrays import Words
from pdcvec.kernels.random import STATE_WORDS, seed_state
from pdcvec.planning.program import Tallies


def draw_root(rng: Any) -> int:
    """128 bits from the user's generator, which advances (`Generator.spawn` would ignore it)."""
    if rng is None:
        return int.from_bytes(os.urandom(16), "little")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy generator, got {rng!r}"
        ) from None
    bits = generator.bit_generator
    # Raw words are much quicker to get, but only some generators fill all their 64 bits.
    wide = isinstance(bits, np.random.PCG64)
    return int.from_bytes(bits.random_raw(2).tobytes() if wide else generator.bytes(16), "little")


class _Key(ISeedSequence):
    """Hands Philox its key. Given `key=`, it would first gather entropy, at thrice the cost."""

    def __init__(self, root: int) -> None:
        self._words = np.array([root % 2**64, root >> 64], np.uint64)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return self._words.view(dtype)[:n_words]


class BlockStreams:
    """Seeds for one block, read from its own stretch of the Philox sequence keyed by the root."""

    def __init__(self, root: int, block: int, piece: int = 0) -> None:
        key: Any = _Key(root)
        self._seeds = np.random.Philox(key, counter=np.array([0, 0, block, piece], np.uint64))
        self.block, self.tallies = block, Tallies()

    def state(self) -> Words:
        return seed_state(self._seeds.random_raw(STATE_WORDS))

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._seeds.random_raw(4)))
