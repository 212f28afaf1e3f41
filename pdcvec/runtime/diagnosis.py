"""Measures what a run costs, and from that how likely its condition is."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcvec.planning.program import Tally
from pdcvec.runtime.blocks import Run


@dataclass(frozen=True)
class Diagnosis:
    """What `Sampler.diagnose` measured.

    Attributes
    ----------
    proposals_per_sample : float
        The measured cost.
    log_evidence : float, numpy.ndarray or None
        log P(T = t), or the log density of T at t, under the untilted laws. With a problem for
        each row, there is one for each.
    log_evidence_error : float, numpy.ndarray or None
        The standard error of `log_evidence`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.conditional_poisson([0.5, 0.5]).diagnose(100, rng=0)
    Diagnosis(proposals_per_sample=1.0, log_evidence=None, log_evidence_error=None)
    """

    proposals_per_sample: float
    log_evidence: Any = None
    log_evidence_error: Any = None


def _log_rate(stage: Tally, alone: bool) -> tuple[Any, Any]:
    """A stage's factor in the evidence as a logarithm, and the variance of that."""
    accepted, tried = stage.accepted, stage.tried
    if np.ndim(tried) or not alone:
        from scipy.special import digamma

        # This has no bias, which would add up over many stages of few samples each.
        log_rate = digamma(accepted) - digamma(tried)
    else:
        log_rate = math.log(accepted / tried)
    # The proposals for one accepted row are geometric, which gives the error of their mean.
    return stage.power * log_rate, stage.power**2 * (1 - accepted / tried) / accepted


def diagnose_run(run: Run, size: int, workers: int) -> Diagnosis:
    """Draw and discard the first `size` rows."""
    run = replace(run, program=run.program.bulk)
    proposals, stages = 0.0, list[Tally]()
    blocks = run.map_blocks(lambda block: (block.proposals, block.tallies), 0, size, workers)
    with closing(blocks):
        for used, tallies in blocks:
            proposals += used
            stages = stages or [replace(tally, accepted=0, tried=0) for tally in tallies]
            for stage, tally in zip(stages, tallies, strict=True):
                stage.add(tally.accepted, tally.tried)
    scale = run.program.log_evidence_scale()
    if scale is None:
        return Diagnosis(proposals / size)
    log_evidence, variance = np.array(scale, float), np.zeros(np.shape(scale))
    for stage in stages:
        for total, term in zip(
            (log_evidence, variance), _log_rate(stage, len(stages) == 1), strict=True
        ):
            if stage.problems is None:
                total += np.sum(term)
            else:
                total[stage.problems] += term
    if log_evidence.ndim:
        return Diagnosis(proposals / size, log_evidence, np.sqrt(variance))
    return Diagnosis(proposals / size, float(log_evidence), math.sqrt(variance))
