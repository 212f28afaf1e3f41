"""The scipy families with native kernels, as coefficients of `kernels.laws.density`.

Each function takes scipy's shape parameters as arrays and describes the law at loc 0 and scale 1:
its coefficients, and a centre where the density is positive and finite. The support and the
normalising constant come from scipy. A parameter that leaves one value needs no care here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdcvec.arrays import Floats

Fields = dict[str, Any]


def _gamma(shape: Any, rate: float = 1.0) -> Fields:
    """f ∝ u^(shape - 1)·exp(-rate·u)."""
    return {"at_zero": shape - 1, "rate": rate, "centre": np.maximum(shape, 1) / rate}


def _beta(a: Any, b: Any) -> Fields:
    """f ∝ u^(a - 1)·(1 - u)^(b - 1)."""
    return {"at_zero": a - 1, "at_scale": b - 1, "centre": (a + 1) / (a + b + 2)}


def _normal(low: Any = -np.inf, high: Any = np.inf) -> Fields:
    """f ∝ exp(-u²/2)."""
    return {"stretch": 0.5, "stretch_power": 2.0, "centre": np.clip(0.0, low, high)}


def _chi(degrees: Any) -> Fields:
    """f ∝ u^(degrees - 1)·exp(-u²/2)."""
    return _normal() | {"at_zero": degrees - 1, "centre": np.sqrt(np.maximum(degrees, 1))}


def _lognormal(s: Floats) -> Fields:
    """f ∝ exp(-(log u)² / (2s²)) / u."""
    return {"at_zero": -1.0, "log_square": 0.5 / s**2, "centre": 1.0}


def _weibull(c: Floats) -> Fields:
    """f ∝ u^(c - 1)·exp(-u^c)."""
    return {"at_zero": c - 1, "stretch": 1.0, "stretch_power": c, "centre": 1.0}


def _binomial(trials: Any, p: Floats) -> Fields:
    """f ∝ (p / (1 - p))^u / (u!·(trials - u)!)."""
    rate = np.log1p(-p) - np.log(p)
    return {"factorial": 1.0, "trials": trials, "rate": rate, "centre": np.rint(trials * p)}


def _poisson(mean: Floats) -> Fields:
    """f ∝ mean^u / u!."""
    return {"factorial": 1.0, "rate": -np.log(mean), "centre": np.floor(mean)}


def _negative_binomial(successes: Floats, p: Floats) -> Fields:
    """f ∝ (1 - p)^u·Γ(u + successes) / u!."""
    centre = np.floor(successes * (1 - p) / p)
    return {"factorial": 1.0, "rising": successes, "rate": -np.log1p(-p), "centre": centre}


FAMILIES: dict[str, Callable[..., Fields]] = {
    "uniform": lambda: {"centre": 0.5},
    "expon": lambda: _gamma(1.0),
    "gamma": _gamma,
    "erlang": _gamma,
    "chi2": lambda degrees: _gamma(degrees / 2, 0.5),
    "truncexpon": lambda end: {"rate": 1.0},
    "norm": _normal,
    "halfnorm": _normal,
    "truncnorm": _normal,
    "chi": _chi,
    "rayleigh": lambda: _chi(2.0),
    "maxwell": lambda: _chi(3.0),
    "beta": _beta,
    "arcsine": lambda: _beta(0.5, 0.5),
    "powerlaw": lambda a: _beta(a, 1.0),
    "laplace": lambda: {"stretch": 1.0, "stretch_power": 1.0},
    "lognorm": _lognormal,
    "weibull_min": _weibull,
    "pareto": lambda b: {"at_zero": -b - 1, "centre": 1.0},
    "loguniform": lambda low, high: {"at_zero": -1.0, "centre": low},
    "bernoulli": lambda p: _binomial(1.0, p),
    "binom": _binomial,
    "poisson": _poisson,
    "geom": lambda p: {"rate": -np.log1p(-p), "centre": 1.0},
    "planck": lambda rate: {"rate": rate},
    "boltzmann": lambda rate, count: {"rate": rate},
    "dlaplace": lambda rate: {"stretch": rate, "stretch_power": 1.0},
    "nbinom": _negative_binomial,
    "randint": lambda low, high: {"centre": low},
    "logser": lambda p: {"at_zero": -1.0, "rate": -np.log(p), "centre": 1.0},
}
