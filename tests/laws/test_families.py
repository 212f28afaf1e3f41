"""Every family in scipy.stats, alone and beside a normal, with central and far totals."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import pdcvec as pdc
from tests.laws.oracles import assert_pair, quantiles, quietly, support
from tests.planning.dense.oracles import is_discrete

# scipy's own examples. Its `vonmises` has no support to integrate over, and is tested elsewhere.
FAMILIES = [
    (name, shapes)
    for name, shapes in distcont + distdiscrete
    if isinstance(name, str) and name != "vonmises"
]
# Their densities take milliseconds a value. They may be refused for that, and get fewer problems.
SLOW = {"ksone", "kstwo", "levy_stable", "studentized_range", "irwinhall", "skewnorm", "jf_skew_t"}
SHARDS, SHORT_FORM = 4, 2
FAR = 1e-5
# The proposals that one problem's rows may take, as a multiple of `size`.
EFFORT = 30
# A plan that takes more proposals than this for a row is only made, and not run.
AFFORDABLE = 1e4


def problems(law, rng, slow):
    """Each problem's name, second law and total, a central point of each law, and their width."""
    quartiles = quietly(law.ppf, [0.25, 0.5, 0.75])
    width = max(quartiles[2] - quartiles[0], is_discrete(law))
    normal, middle = stats.norm(0, width / 2), quartiles[1]
    yield "central, beside a normal", normal, middle + width * rng.normal(), (middle, 0.0), width
    if slow:
        return
    low, high, tail = quantiles(law, [FAR, 1 - FAR, 0.99], middle, width)
    # Twice an end of the support would leave one outcome, or too few floats for quadrature.
    room = 0.5 if is_discrete(law) else 1e-4 * width
    low, high = np.clip([low, high], support(law)[0] + room, support(law)[1] - room)
    central = quartiles[0] + quartiles[2] + (not is_discrete(law)) * width * rng.normal() / 8
    for name, total in ("central", central), ("far below", 2 * low), ("far above", 2 * high):
        yield f"{name}, alone", law, total, (middle, middle), width
    for name, total in ("far below", low - 2 * width), ("far above", high + 2 * width):
        yield f"{name}, beside a normal", normal, total, (middle, 0.0), width
    yield "half-line, beside a normal", normal, (tail, np.inf), (middle, 0.0), width


def check_family(index, size):
    name, shapes = FAMILIES[index]
    rng, family = np.random.default_rng(index), getattr(stats, name)
    place = {"loc": rng.integers(-3, 4)} if name != "poisson_binom" else {}
    if not is_discrete(family(*shapes)):
        place["scale"] = rng.uniform(0.3, 3)
    law = family(*shapes, **place)
    for problem, second, total, bulk, width in problems(law, rng, name in SLOW):
        try:
            sampler = pdc.condition([law, second], pdc.Sum(total))
            proposals = sampler.plan.proposals_per_sample
            if proposals < min(AFFORDABLE, size / 20):
                rows = max(int(size / max(1, proposals / EFFORT)), 1000)
                assert_pair(sampler, law, second, total, rows, bulk, width)
        except Exception as error:
            if not (name in SLOW and "too slow to bound" in str(error)):
                error.add_note(f"{name}{shapes}, {place}: {problem}, total {total}")
                raise


@pytest.mark.parametrize("shard", range(SHARDS))
def test_each_family_has_its_law_and_evidence_given_a_sum(shard, size, request, monkeypatch):
    # Every value is held against its bounds, so that a bound that is only just wrong shows.
    monkeypatch.setattr("pdcvec.planning.dense.propose.verdict._AUDITED", 1)
    monkeypatch.setattr("pdcvec.planning.dense.propose.verdict._AUDIT_CALL", 1)
    indices = range(shard, len(FAMILIES), SHARDS)
    if not request.config.getoption("--verify"):
        quick = [index for index in indices if FAMILIES[index][0] not in SLOW]
        indices, size = np.random.default_rng(shard).choice(quick, SHORT_FORM, False), size // 10
    for index in indices:
        check_family(index, size)
