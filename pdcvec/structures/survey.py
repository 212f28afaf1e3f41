"""Survey samples of a fixed size with unequal probabilities."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import as_array
from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.labels import labels_of, paired, warn_of_positions
from pdcvec.planning.survey.calibration import TOLERANCE, Design, calibrate
from pdcvec.planning.survey.joint import joint_probabilities
from pdcvec.planning.survey.program import plan_survey
from pdcvec.planning.survey.proportional import proportional_to_size
from pdcvec.sampler import Sampler
from pdcvec.structures.survey_strata import Membership, as_membership, as_sample_sizes

# The matrix of joint probabilities then takes 3.2 GB.
MAX_JOINT_UNITS = 20_000
# Probabilities computed in single precision are off by a few of its roundings.
_SINGLE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class SurveySampler(Sampler):
    """A `Sampler` of survey samples, which also knows its joint inclusion probabilities."""

    _design: Design = field(kw_only=True)

    def joint_inclusion_probabilities(self, units: ArrayLike | None = None) -> Floats:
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


def conditional_poisson(
    inclusion_probabilities: ArrayLike, *, strata: Iterable[Hashable] | None = None
) -> SurveySampler:
    """The fixed-size survey design of maximum entropy with these inclusion probabilities.

    A sample s of k units has probability proportional to ∏ wᵢ over i in s: the law of independent
    Bernoulli variables with odds wᵢ, given that their sum is k. The odds are calibrated so that
    P(i ∈ s) = πᵢ to within 1e-10 (1e-6 if the probabilities come as float32).

    Parameters
    ----------
    inclusion_probabilities : array_like
        πᵢ for each unit of the frame, with an integer sum k. Units at 1 are always drawn and units
        at 0 never. At most 2²⁰ units may lie strictly between.
    strata : sequence, optional
        A label for each unit. The πᵢ of each stratum then have an integer sum, every sample holds
        that many of its units, and the strata are independent.

    Returns
    -------
    Sampler
        Its samples are rows of k positions in the frame, ascending. It has one more method,
        ``joint_inclusion_probabilities()``.

    Raises
    ------
    ValueError
        If a sum is not an integer, or the calibration misses its tolerance.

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

    One unit from each of two strata:

    >>> design = pdc.conditional_poisson([0.5, 0.2, 0.5, 0.8], strata=["a", "b", "a", "b"])
    >>> np.unique(design.sample(100, rng=0), axis=0).tolist()
    [[0, 1], [0, 3], [1, 2], [2, 3]]
    """
    name = "inclusion_probabilities"
    probabilities = as_array(name, inclusion_probabilities)
    _require(name, probabilities, (probabilities >= 0) & (probabilities <= 1), "lie in [0, 1]")
    single = np.asarray(inclusion_probabilities).dtype == np.float32
    membership = _membership(name, inclusion_probabilities, strata, len(probabilities))
    tolerance = _SINGLE_TOLERANCE if single else TOLERANCE
    design = calibrate(probabilities, membership.stratum_of, membership.place, tolerance)
    return SurveySampler(plan_survey(design), _design=design)


def inclusion_probabilities(
    sizes: ArrayLike, k: int | Mapping[Any, int], *, strata: Iterable[Hashable] | None = None
) -> Floats:
    """Probabilities proportional to size, capped at 1, for a sample of k units.

    Parameters
    ----------
    sizes : array_like
        A non-negative measure of size for each unit of the frame.
    k : int or mapping
        The number of units in a sample. With `strata`, the number from every stratum, or a mapping
        (or Series) from each label to its number.
    strata : sequence, optional
        A label for each unit.

    Returns
    -------
    numpy.ndarray
        min(1, c·sizeᵢ), with c such that the sum is k. Each stratum has its own c.

    Raises
    ------
    InfeasibleError
        If fewer than k units, of the frame or of a stratum, have a positive size.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.inclusion_probabilities([10, 30, 0, 500, 40], 2)
    array([0.125, 0.375, 0.   , 1.   , 0.5  ])
    >>> pdc.inclusion_probabilities([1, 3, 2, 2, 4], {"a": 1, "b": 2}, strata=list("aabbb"))
    array([0.25, 0.75, 0.5 , 0.5 , 1.  ])
    """
    measures = as_array("sizes", sizes)
    _require("sizes", measures, measures >= 0, "not be negative")
    membership = _membership("sizes", sizes, strata, len(measures))
    wanted = as_sample_sizes(k, membership)
    positive = np.bincount(membership.stratum_of[measures > 0], minlength=len(wanted))
    if (wanted > positive).any():
        short = int(np.argmax(wanted > positive))
        raise InfeasibleError(
            f"a sample of {wanted[short]:,} units needs more than the {positive[short]:,} of "
            f"size > 0{membership.place(short)}"
        )
    return proportional_to_size(measures, membership.stratum_of, wanted)


def _membership(name: str, values: Any, strata: Any, units: int) -> Membership:
    """The strata of the units that have these values, with the labels of both checked."""
    membership, labels = as_membership(strata, units), labels_of(name, values)
    paired(labels, labels_of("strata", strata))
    warn_of_positions(labels, "the units that a design draws")
    return membership


def _require(name: str, values: Floats, valid: Mask, rule: str) -> None:
    if not valid.all():
        index = np.argmin(valid)
        raise ValueError(f"{name}[{index}] must {rule}, got {values[index]}")


def _as_units(units: Any, frame_size: int) -> Integers:
    if np.asarray(units).dtype == bool:
        raise TypeError("units must be indices, not a mask: use numpy.flatnonzero")
    values = as_array("units", units)
    in_frame = (values >= 0) & (values < frame_size) & (values % 1 == 0)
    _require("units", values, in_frame, f"be an integer from 0 to {frame_size - 1}")
    is_first = np.zeros(len(values), bool)
    is_first[np.unique(values, return_index=True)[1]] = True
    _require("units", values, is_first, "not repeat an earlier unit")
    return values.astype(np.int64)
