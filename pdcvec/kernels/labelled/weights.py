"""The weights 1 / i! of blocks so large that log i! would round too coarsely."""

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.counts import log_rise
from pdcvec.kernels.jit import kernel


@kernel
def fill_centred_weights(centre: int, sizes: Integers, out: Floats) -> None:
    """log(c! (c + 1)^(i - c) / i!) for each size i, which is small near the centre c."""
    for index in range(len(sizes)):
        out[index] = -log_rise(centre + 1.0, float(sizes[index] - centre))
