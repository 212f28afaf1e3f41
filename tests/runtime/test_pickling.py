import copy
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import pdcvec as pdc
from pdcvec.kernels.random import fill_uniform
from pdcvec.runtime import pickling
from tests.runtime.programs import SAMPLERS, rows_of


def local_law():
    class Ramp(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

        def _cdf(self, x):
            return x**2

        def _ppf(self, q):
            return np.sqrt(q)

    return Ramp(a=0, b=1)()


LAWS = {
    "transformed": lambda: stats.exp(stats.Normal()),
    "made": lambda: stats.make_distribution(stats.gamma)(a=2.0),
    "local": local_law,
}


@pytest.mark.parametrize("law", LAWS)
def test_plain_pickle_takes_any_law(law):
    sampler = pdc.condition([LAWS[law]()] * 2, pdc.Sum(1.5))
    again = pickle.loads(pickle.dumps(sampler))
    assert_array_equal(again.sample(50, rng=0), sampler.sample(50, rng=0))


def test_copies_draw_the_same_samples(sampler, expected):
    for again in pickle.loads(pickle.dumps(sampler, 0)), copy.copy(sampler), copy.deepcopy(sampler):
        assert rows_of(again.sample(20, rng=1)) == expected[:20]


def test_a_subclass_keeps_its_methods():
    survey = pickle.loads(pickle.dumps(pdc.conditional_poisson([0.5, 0.7, 0.8])))
    assert survey.joint_inclusion_probabilities()[0, 1] == pytest.approx(0.2)


def test_a_kernel_travels_by_name():
    _, payload = pickling.seal(tuple, [fill_uniform])
    assert len(payload) < 200
    assert pickling.unseal(pickling.build(), payload)[0] is fill_uniform


def test_other_code_under_the_same_version_refuses_a_sampler(tmp_path, monkeypatch):
    sampler = SAMPLERS["dense"]()
    stored, lazy = pickle.dumps(sampler), sampler.to_dask(5, rng=0)
    package = tmp_path / "pdcvec"
    shutil.copytree(Path(pdc.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(pdc, "__file__", str(package / "__init__.py"))
    monkeypatch.setattr(pickling, "build", pickling.build.__wrapped__)
    assert pickle.loads(stored).plan == sampler.plan
    with (package / "kernels" / "random.py").open("a") as source:
        source.write("LANES = 8\n")
    for load in lambda: pickle.loads(stored), lambda: lazy.compute(scheduler="sync"):
        with pytest.raises(pickle.UnpicklingError, match=r"pickled by pdcvec .* Make it again"):
            load()
