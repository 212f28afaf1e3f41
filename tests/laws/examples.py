"""Laws of the kinds that users write."""

import numpy as np
from scipy import special, stats


def custom(pdf=None, cdf=None, **support):
    """A frozen `rv_continuous` subclass with these functions."""
    given = {"_pdf": pdf, "_cdf": cdf}
    methods = {name: staticmethod(function) for name, function in given.items() if function}
    return type("Custom", (stats.rv_continuous,), methods)(shapes="", **support)()


def blend(laws, weights, **support):
    """A mixture of classic laws."""
    return custom(
        lambda x: sum(weight * law.pdf(x) for law, weight in zip(laws, weights, strict=True)),
        lambda x: sum(weight * law.cdf(x) for law, weight in zip(laws, weights, strict=True)),
        **support,
    )


def rippled(depth):
    """A density on [0, 1] with one slow wave and forty quick ones."""
    slow, quick = 2 * np.pi, 80 * np.pi
    return custom(
        lambda x: 1 + depth * (np.cos(slow * x) + np.sin(quick * x) / 2),
        lambda x: x + depth * (np.sin(slow * x) / slow + (1 - np.cos(quick * x)) / quick / 2),
        a=0,
        b=1,
    )


class Heaped(stats.rv_discrete):
    """A zipf law of power 3, in which each odd value from 101 on has moved to the next even one."""

    def _pmf(self, k):
        moved = np.where(k % 2 == 0, k**-3.0 + np.maximum(k - 1.0, 1) ** -3, 0.0)
        return np.where(k > 100, moved, k**-3.0) / special.zeta(3)


GAPPED = stats.rv_histogram(([99, 0, 1], [0, 1, 9, 10]), density=False)
