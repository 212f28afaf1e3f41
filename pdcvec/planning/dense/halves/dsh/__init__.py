"""The paper's deterministic second half: one pivot for each equation.

Proposal: every column but the pivot, from its tilted density g. The equation then fixes the
pivot's term at rest = total - Σ other terms.
Accepted on: p(rest) / peak, where p is the tilted density of the pivot's term, and peak ≥ p.
Exact: an accepted sample has density Π g(others)·p(rest) / peak, which is proportional to the
joint density on the equation. So log_scale = tilted.log_bound + log peak.

Where some term must lie in a range of large sizes, the first that does, the leader, may be the
pivot. Each proposal then picks that column and its piece with the weight P(no earlier column
leads)·peak. The peak stands in place of the piece's mass, and p / peak cancels it. `walk_weights`
has those weights and their sum.

`one_sum` and `pivots` plan this. `options` splits a pivot's range into pieces, `rivals` serves
densities with no peak, `system` and `basis` several constraints, and `custom` the user's own
completion. See "One pivot" in docs/methods.md.
"""

from pdcvec.planning.dense.halves.dsh.custom import offer_custom
from pdcvec.planning.dense.halves.dsh.one_sum import offer_pivots
from pdcvec.planning.dense.halves.dsh.system import offer_search, offer_system

__all__ = ["offer_custom", "offer_pivots", "offer_search", "offer_system"]
