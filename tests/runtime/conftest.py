import pytest

from tests.runtime.programs import SAMPLERS, rows_of


@pytest.fixture(scope="module", params=SAMPLERS)
def sampler(request):
    return SAMPLERS[request.param]()


@pytest.fixture(scope="module")
def expected(sampler):
    """The first 1000 samples for seed 1."""
    return rows_of(sampler.sample(1000, rng=1, workers=1))
