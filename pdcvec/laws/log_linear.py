"""Closed forms for truncated exponentials, which spare boxes all quadrature."""

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.laws.integrals import NEGLIGIBLE, SUMMARY
from pdcvec.laws.records import is_point

# Below this rate·width the moments' closed forms cancel, and their series are better.
_SERIES_BELOW = 1e-3


def dense_end(records: Records) -> Floats:
    """The end of each range at which the density is highest."""
    return np.where(records["rate"] < 0, records["high"], records["low"])


def box_peaks(records: Records) -> Floats:
    """max log f - log_at_centre = -rate·(dense_end - centre)."""
    rate = records["rate"]
    return -rate * np.where(rate == 0, 0.0, dense_end(records) - records["centre"])


@np.errstate(all="ignore")
def summarise_boxes(records: Records) -> Records:
    """A `SUMMARY` for each law.

    The distance d from `dense_end` has the density exp(-rate·d) on [0, width]. With
    decay = rate·width and excess = width / (exp(decay) - 1),

        mass = (1 - exp(-decay)) / rate,
        E d = offset = 1/rate - excess,
        Var d = 1/rate² - excess·(excess + width).
    """
    rate = np.abs(records["rate"])
    width = records["high"] - records["low"]
    decay = rate * width
    sign = np.where(records["rate"] < 0, -1.0, 1.0)
    small = decay < _SERIES_BELOW
    excess = np.where(np.isinf(decay), 0, width / np.expm1(decay))
    mass = np.where(decay > 1e-200, -np.expm1(-decay) / rate, width)
    offset = np.where(small, width * (1 / 2 - decay / 12), 1 / rate - excess)
    correction = np.where(excess > 0, excess * (excess + width), 0.0)
    summary = np.empty(len(records), SUMMARY)
    log_mass = box_peaks(records) + np.log(np.where(is_point(records), 1.0, mass))
    summary["log_mass"] = records["log_at_centre"] + log_mass
    summary["shift"] = (dense_end(records) - records["centre"]) + sign * offset
    summary["mean"] = records["centre"] + summary["shift"]
    summary["variance"] = np.where(small, width**2 / 12, 1 / rate**2 - correction)
    summary["u_variance"] = summary["covariance"] = summary["variance"]
    reach = -np.log(NEGLIGIBLE) / rate
    summary["low"] = np.fmax(records["low"], dense_end(records) - reach)
    summary["high"] = np.fmin(records["high"], dense_end(records) + reach)
    return summary
