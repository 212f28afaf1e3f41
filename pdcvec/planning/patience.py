"""The work after which a sample is given up, however few proposals that took.

The work is modelled, and no clock is read, so one seed fails or succeeds alike on every machine.
"""

from typing import Any

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS

# The work that each of `max_proposals` stands for. The default is then 100 s.
PROPOSAL_NANOSECONDS = 1e4
# A sample may always take this many times its predicted cost, which a sound plan exceeds with the
# chance exp(-25).
_BAD_LUCK = 25


def is_overdue(program: Any, max_proposals: float, done: int, proposals: float) -> bool:
    """Whether work > (done + 1)·max(max_proposals·10 µs, 25·sample_cost), for so many proposals.

    The program's `sample_cost` is the work of the proposals that its `plan` predicts for a sample.
    """
    work = proposals * program.sample_cost / program.plan.proposals_per_sample
    # A limit below the default is meant for the count, and would leave no time for a long sample.
    allowed = PROPOSAL_NANOSECONDS * max(max_proposals, DEFAULT_MAX_PROPOSALS)
    return work > (done + 1) * max(allowed, _BAD_LUCK * program.sample_cost)
