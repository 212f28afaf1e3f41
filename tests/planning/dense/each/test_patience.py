"""Each of many problems is given up after the same work as one alone."""

import pytest
from scipy import stats

import pdcvec as pdc


def test_a_hopeless_row_gives_up_before_its_proposals_run_out(monkeypatch):
    # The limit is scaled down, from 100 s of work to 10 ms.
    monkeypatch.setattr("pdcvec.planning.patience.PROPOSAL_NANOSECONDS", 1.0)
    monkeypatch.setattr("pdcvec.planning.patience._BAD_LUCK", 0)
    sampler = pdc.condition(
        [stats.norm()] * 9, pdc.Sum(pdc.Each([0, 1])), where=lambda x: x[0] > 99
    )
    with pytest.raises(pdc.TooSlowError, match=r"row \d: [\d,]{1,7} proposals gave 0 rows"):
        sampler.sample(rng=0)
