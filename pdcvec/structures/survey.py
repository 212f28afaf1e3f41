"""Survey samples of a fixed size with unequal probabilities."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdcvec.arguments import as_array, as_count
from pdcvec.errors import InfeasibleError
from pdcvec.planning.survey.calibration import TOLERANCE, Design, calibrate
from pdcvec.planning.survey.joint import joint_probabilities
from pdcvec.planning.survey.program import plan_survey
from pdcvec.sampler import Sampler

# The matrix of joint probabilities then takes 3.2 GB.
MAX_JOINT_UNITS = 20_000
# Probabilities computed in single precision are off by a few of its roundings.
_SINGLE_TOLERANCE = 1e-6
# A share this close to 1 is 1 but for rounding.
_ALL_BUT_ONE = 1 - 2.0**-50


@dataclass(frozen=True, eq=False, repr=False)
class SurveySampler(Sampler):
    """A `Sampler` of survey samples, which also knows its joint inclusion probabilities."""

    _design: Design = field(kw_only=True)

    def joint_inclusion_probabilities(self, units: ArrayLike | None = None) -> NDArray[np.float64]:
        """The probability that two units are both in the sample, for every pair.

        Parameters
        ----------
        units : array_like of int, optional
            Distinct units, at most 20,000, such as those of one sample: a variance estimate needs
            no others. By default, the whole frame.

        Returns
        -------
        numpy.ndarray
            A symmetric matrix, with the inclusion probabilities on its diagonal.

        Examples
        --------
        >>> import pdcvec as pdc
        >>> pdc.conditional_poisson([0.5, 0.7, 0.8]).joint_inclusion_probabilities().round(9)
        array([[0.5, 0.2, 0.3],
               [0.2, 0.7, 0.5],
               [0.3, 0.5, 0.8]])
        """
        frame_size = self._design.frame_size
        chosen = np.arange(frame_size) if units is None else _as_units(units, frame_size)
        if len(chosen) > MAX_JOINT_UNITS:
            raise ValueError(
                f"joint probabilities of {len(chosen):,} units are above the supported limit of "
                f"{MAX_JOINT_UNITS:,}: pass only the units that you need, such as one sample's"
            )
        return joint_probabilities(self._design, chosen)


def conditional_poisson(inclusion_probabilities: ArrayLike) -> SurveySampler:
    """The fixed-size survey design of maximum entropy with these inclusion probabilities.

    A sample s of k units has probability proportional to ∏ wᵢ over i in s: the law of independent
    Bernoulli variables with odds wᵢ, given that their sum is k. The odds are calibrated so that
    P(i ∈ s) = πᵢ to within 1e-10 (1e-6 if the probabilities come as float32).

    Parameters
    ----------
    inclusion_probabilities : array_like
        πᵢ for each unit of the frame, with an integer sum k. Units at 1 are always drawn and units
        at 0 never. At most 2²⁰ units may lie strictly between.

    Returns
    -------
    Sampler
        Its samples are rows of k indices into the frame, ascending. It has one more method,
        ``joint_inclusion_probabilities()``.

    Raises
    ------
    ValueError
        If the sum is not an integer, or the calibration misses its tolerance.

    See Also
    --------
    inclusion_probabilities : Probabilities proportional to size.

    Examples
    --------
    >>> import numpy as np
    >>> import pdcvec as pdc
    >>> samples = pdc.conditional_poisson([0.2, 1, 0.3, 0, 0.5]).sample(10**6, rng=0)
    >>> samples.shape
    (1000000, 2)
    >>> (np.bincount(samples.ravel()) / 10**6).round(2)
    array([0.2, 1. , 0.3, 0. , 0.5])
    """
    name = "inclusion_probabilities"
    probabilities = as_array(name, inclusion_probabilities)
    _require(name, probabilities, (probabilities >= 0) & (probabilities <= 1), "lie in [0, 1]")
    single = np.asarray(inclusion_probabilities).dtype == np.float32
    design = calibrate(probabilities, _SINGLE_TOLERANCE if single else TOLERANCE)
    return SurveySampler(plan_survey(design), _design=design)


def inclusion_probabilities(sizes: ArrayLike, k: int) -> NDArray[np.float64]:
    """Probabilities proportional to size, capped at 1, for a sample of k units.

    Parameters
    ----------
    sizes : array_like
        A non-negative measure of size for each unit of the frame.
    k : int
        The number of units in a sample.

    Returns
    -------
    numpy.ndarray
        min(1, c·sizeᵢ), with c such that the sum is k.

    Raises
    ------
    InfeasibleError
        If fewer than k units have a positive size.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.inclusion_probabilities([10, 30, 0, 500, 40], 2)
    array([0.125, 0.375, 0.   , 1.   , 0.5  ])
    """
    measures, k = as_array("sizes", sizes), as_count("k", k)
    _require("sizes", measures, measures >= 0, "not be negative")
    positive = np.count_nonzero(measures)
    if k > positive:
        raise InfeasibleError(
            f"a sample of {k:,} units needs more than the {positive:,} of size > 0"
        )
    probabilities = np.zeros(len(measures))
    if k == 0:
        return probabilities
    order = np.argsort(measures)[::-1][:positive]
    # A unit over `positive` times the k-th size is capped whatever its size, so limiting it there
    # changes nothing and no sum can overflow.
    with np.errstate(over="ignore"):
        ranked = np.minimum(measures[order] / measures[order[k - 1]], 2.0 * positive)
    from_here_on = np.cumsum(ranked[::-1])[::-1]
    below_cap = np.arange(k, 0, -1) * ranked[:k] < _ALL_BUT_ONE * from_here_on[:k]
    capped = int(np.argmax(below_cap)) if below_cap.any() else k - 1
    probabilities[order[:capped]] = 1.0
    rest = ranked[capped:]
    probabilities[order[capped:]] = np.minimum((k - capped) * rest / rest.sum(), 1.0)
    return probabilities


def _require(name: str, values: NDArray[np.float64], valid: NDArray[np.bool_], rule: str) -> None:
    if not valid.all():
        index = np.argmin(valid)
        raise ValueError(f"{name}[{index}] must {rule}, got {values[index]}")


def _as_units(units: Any, frame_size: int) -> NDArray[np.int64]:
    if np.asarray(units).dtype == bool:
        raise TypeError("units must be indices, not a mask: use numpy.flatnonzero")
    values = as_array("units", units)
    in_frame = (values >= 0) & (values < frame_size) & (values % 1 == 0)
    _require("units", values, in_frame, f"be an integer from 0 to {frame_size - 1}")
    is_first = np.zeros(len(values), bool)
    is_first[np.unique(values, return_index=True)[1]] = True
    _require("units", values, is_first, "not repeat an earlier unit")
    return values.astype(np.int64)
