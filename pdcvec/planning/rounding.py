"""The one rule for how far rounding may move a sum against one end of its constraint:

    allowance = share · (|end| + taken + Σ |term|)

`taken` is the size of whatever has been subtracted from the ends, and the terms are those that
bring the sum to that end. The other end plays no part, so 1e20 there is as harmless as infinity.
"""

from typing import Any

import numpy as np

from pdcvec.arrays import Floats

# Twice the spacing of floats near 1: the share for one sum with a single rounding.
ROUNDING = 2.0**-51
# The share for ends that have been through a few operations.
FEW_ROUNDINGS = 4 * ROUNDING
# The share for what comes out of an elimination. A vector is dependent on others when projecting
# them out leaves this share of its length.
RANK_TOLERANCE = 1e-12
# The places of a constraint's two ends, in any array that has both.
LOW, HIGH = range(2)


def summing_error(n: Any) -> Any:
    """The share for a kernel's sum of n terms."""
    return ROUNDING * (4 + n / 8)


def finite_size(values: Any) -> Floats:
    """|value|, or 0 for an infinity, which is never rounded."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def allowance(share: Any, ends: Any, taken: Any, terms: Any = 0.0) -> Floats:
    """share·(|end| + taken + terms) for each end. An infinite end counts as 0."""
    return share * finite_size(ends) + share * (taken + terms)
