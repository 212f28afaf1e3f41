"""Writing samples as CSV, without the time to draw them or the disk's."""

import io

import numpy as np
import pytest

import pdcvec as pdc
from benchmarks.harness import best_time
from pdcvec.cli.forms import SurveyForm, VectorForm
from pdcvec.cli.writers import write_csv

FLOAT_MB_PER_SECOND = 100


def megabytes_per_second(form, batch):
    def write():
        file = io.BytesIO()
        write_csv(file, form, [(batch, 0)])
        return file.tell()

    return write() / 1e6 / best_time(write, 5)


@pytest.mark.parametrize("n", [2, 10, 1000])
def test_floats(report, n):
    rate = megabytes_per_second(VectorForm(), pdc.simplex(n).sample(10**6 // n, rng=0))
    met = "yes" if rate >= FLOAT_MB_PER_SECOND else "NO"
    row = {"samples": f"`simplex {n}`", "MB/s": rate, "target": FLOAT_MB_PER_SECOND, "met": met}
    report("Writing CSV", row)


def test_survey_units(report):
    probabilities = pdc.inclusion_probabilities(np.random.default_rng(0).uniform(size=10**4), 500)
    form = SurveyForm(probabilities, {"id": [f"unit {place}" for place in range(10**4)]})
    rate = megabytes_per_second(form, pdc.conditional_poisson(probabilities).sample(500, rng=0))
    report("Writing CSV", {"samples": "`survey --id`", "MB/s": rate})
