"""Programs side by side, filtered and mapped keep the law, the evidence and the seeds."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning.compose import Part, filtered, mapped, side_by_side
from pdcvec.planning.program import Plan
from tests.kit import assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence


@pytest.fixture(scope="module")
def composed():
    """Three pairs of uniforms with the sums 0.5, 1.5 and 0.5, halved, of which some are kept."""

    def pair(total):
        return pdc.condition(
            [stats.uniform()] * 2, pdc.Sum(total), method="dsh", tilt=False
        )._program

    parts = [Part(pair(0.5), np.array([[0, 3], [2, 5]])), Part(pair(1.5), np.array([[1, 4]]))]
    kept = filtered(side_by_side(parts, Plan("dsh", "")), lambda x, state: x[:, 0] < 0.125, 1e7)
    return pdc.Sampler(mapped(kept, lambda x, state, out: np.divide(x, 2, out=out)))


def test_the_parts_are_independent(composed, size):
    x = 2 * composed.sample(size, rng=0)
    np.testing.assert_allclose(x[:, :3] + x[:, 3:] - [0.5, 1.5, 0.5], 0, atol=1e-15)
    assert_uniform_cube((x[:, :3] - [0, 0.5, 0]) * [8, 2, 2])


def test_the_evidence_is_the_product_over_the_stages(composed):
    assert_evidence(composed, np.log(0.5**3 / 4))


def test_rows_do_not_depend_on_the_request(composed):
    many = composed.sample(50_000, rng=1, workers=2)
    np.testing.assert_array_equal(composed.sample(777, rng=1), many[:777])
