"""Random words and uniforms: SFC64 generators side by side in one flat state array.

The state holds the words a, b and c of `LANES` generators that fill arrays across SIMD lanes, their
shared counter, and one more generator for single draws.
"""

import numpy as np

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.bits import bits_of_float, float_from_bits, multiply_high
from pdcvec.kernels.jit import inline, kernel

LANES = 16
# Steps taken while a lane's state is in registers.
_STEPS = 8
# Arrays are filled in whole chunks.
CHUNK = LANES * _STEPS
COUNTER = 3 * LANES
SINGLE = COUNTER + 1
STATE_WORDS = SINGLE + 4

_ONE = np.uint64(1)
_EXPONENT_OF_ONE = np.uint64(0x3FF << 52)


def padded(count: int) -> int:
    """The length of a buffer from which `fill_words` or `fill_uniform` serves `count` values."""
    return -(-count // CHUNK) * CHUNK


def seed_state(entropy: Words) -> Words:
    """A state from `STATE_WORDS` words of a good generator, which need no warm-up rounds."""
    state = entropy.copy()
    state[COUNTER] = state[SINGLE + 3] = 1
    return state


@inline
def _step(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[np.uint64, ...]:
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word


@inline
def to_uniform(word: np.uint64) -> float:
    """The centre of one of 2⁵² equal cells of (0, 1): never 0 or 1, and symmetric about 1/2."""
    return float_from_bits((word >> np.uint64(12)) | _EXPONENT_OF_ONE) - (1.0 - 2.0**-53)


@kernel
def fill_words(state: Words, out: Words) -> None:
    """Fill `out`, whose length is a multiple of `CHUNK`, with random words."""
    for start in range(0, len(out) - CHUNK + 1, CHUNK):
        chunk = out[start : start + CHUNK]
        counter = state[COUNTER]
        for lane in range(LANES):
            a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
            for step in range(_STEPS):
                chunk[step * LANES + lane], a, b, c = _step(a, b, c, counter + np.uint64(step))
            state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
        state[COUNTER] = counter + np.uint64(_STEPS)


@kernel
def fill_uniform(state: Words, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of `CHUNK`, with uniforms in (0, 1)."""
    words = out.view(np.uint64)
    fill_words(state, words)
    for i in range(len(words)):
        words[i] = bits_of_float(to_uniform(words[i]))


@inline
def next_word(state: Words) -> np.uint64:
    """One random word."""
    word, state[SINGLE], state[SINGLE + 1], state[SINGLE + 2] = _step(
        state[SINGLE], state[SINGLE + 1], state[SINGLE + 2], state[SINGLE + 3]
    )
    state[SINGLE + 3] += _ONE
    return word


@inline
def next_uniform(state: Words) -> float:
    """One uniform in (0, 1)."""
    return to_uniform(next_word(state))


@inline
def next_below(state: Words, bound: int) -> int:
    """One integer, exactly uniform in [0, bound), by Lemire's multiply-and-reject method."""
    span = np.uint64(bound)
    word = next_word(state)
    if word * span < span:
        surplus = (np.uint64(0) - span) % span
        while word * span < surplus:
            word = next_word(state)
    return np.int64(multiply_high(word, span))  # type: ignore[return-value]
