import numba
import numpy as np
import pytest
from scipy import stats

from pdcvec.kernels.user import compile_completion, compile_predicate

CAPS = [0.1, 0.2]


def plain(x):
    return x[0]


@numba.njit
def faulty(x):
    first = x[0]
    return first.size_of


def writes(x):
    if x[0] > 0:
        x[1] = 0.0
    return True


def imports(x):
    import math

    return math.isnan(x[0])


@pytest.mark.parametrize(
    ("where", "reason", "line"),
    [
        (lambda x: stats.norm.cdf(x[0]) > 0.5, "it cannot use scipy.stats.norm", "stats.norm.cdf"),
        (lambda x: x[0] < CAPS[0], "CAPS is a list: make it a NumPy array", "< CAPS[0]"),
        (lambda x: plain(x) > 0, "plain is not decorated with numba.njit", "plain(x) > 0"),
        (lambda x: np.median(x, axis=0) > 0, "keyword argument 'axis'", "np.median(x, axis=0)"),
        (lambda x: all(v > 0 for v in x), "generator expression", "for v in x"),
        (lambda x: faulty(x) > 0, "'size_of'", "return first.size_of"),
        (writes, "may only read", "x[1] = 0.0"),
        (imports, "cannot import", "import math"),
    ],
)
def test_a_rejected_function_gets_its_line_and_the_reason(where, reason, line):
    with pytest.raises(TypeError, match="where does not compile") as raised:
        compile_predicate(where, integer=False)
    first, place, source, _advice = str(raised.value).splitlines()
    assert reason in first
    assert __file__ in place
    assert line in source


def test_a_second_parameter_needs_a_default():
    with pytest.raises(TypeError, match=r"complete does not compile.*'total' needs a default"):
        compile_completion(lambda x, total: total)
