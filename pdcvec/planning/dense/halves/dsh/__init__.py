"""The paper's deterministic second half: one pivot for each equation."""

from pdcvec.planning.dense.halves.dsh.custom import offer_custom
from pdcvec.planning.dense.halves.dsh.one_sum import offer_pivots
from pdcvec.planning.dense.halves.dsh.system import offer_system

__all__ = ["offer_custom", "offer_pivots", "offer_system"]
