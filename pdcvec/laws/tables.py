"""Finite tables: users' own, and discrete scipy laws with few values, written out."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.kernels.laws.density import Entries
from pdcvec.kernels.laws.panels import PANEL
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import new_records
from pdcvec.laws.scipy_law import Patience, ScipyLaw, Timed, is_scipy_family

# Any law with this few values becomes a table. A longer one gets panels.
_FEW_ENTRIES = 2**12 + 1
# A user's law may be too irregular for panels, so a problem's laws share this many more entries.
_MOST_ENTRIES = 2**20
_FIRST_WINDOW = 256
# Below this a mass is about to lose digits.
_LOG_UNDERFLOWING = -700.0
# Below this it cannot be a float64.
_LOG_LEAST_FLOAT = -745.2
# A larger difference between summed masses and the distribution function is refused.
_DISAGREEMENT = 1e-6


def finite_table(values: Floats, log_masses: Floats, loc: float | None = None) -> Laws:
    """The law of these ascending values, of which some must have a positive mass."""
    values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
    if loc is None:
        # Integers count from their least, which shows a lattice such as the odd numbers.
        loc = values[0] if (values == np.rint(values)).all() else 0.0
    ends = {"low": values[0] - loc, "high": values[-1] - loc, "centre": values[0] - loc}
    records = new_records(1, loc=loc, discrete=1, entries=len(values), **ends)
    return Laws(records, Entries(values - loc, log_masses, np.empty(0, PANEL)))


def _window(law: ScipyLaw, log_mass: Timed, most: int) -> tuple[Floats, Floats] | None:
    """All the masses that scipy can compute, if `most` values will do."""
    if law.high - law.low < most:
        values = np.arange(law.low, law.high + 1)
        return values, log_mass(values)
    landmarks = law.landmarks()
    reach = _FIRST_WINDOW
    middle = np.rint(np.median(landmarks)) if len(landmarks) else np.clip(0, law.low, law.high)
    while 2 * reach < most:
        ends = np.clip([middle - reach, middle + reach], law.low, law.high)
        if ((ends == (law.low, law.high)) | (log_mass(ends) == -np.inf)).all():
            values = np.arange(ends[0], ends[1] + 1)
            log_masses = log_mass(values)
            # The masses must add up too, or the window's end might be a mere gap in the support.
            if np.exp(log_masses).sum() > 1 - 1e-12:
                return values, log_masses
        reach *= 8
    return None


def _faint(values: Floats, log_masses: Floats, low: float, high: float) -> Mask:
    """Which of the positive masses have lost digits, or may have lost their neighbours."""
    values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
    # Most of scipy's laws take the log of a plain mass. One that goes lower does not.
    faint = (log_masses < _LOG_UNDERFLOWING) & (log_masses.min() > _LOG_LEAST_FLOAT)
    for end, inner, bound in ((0, 1, low), (-1, -2, high)) if len(values) > 1 else ():
        # Masses that stop while they are still large have truly ended.
        # `following` extends the last two log masses in a straight line, unless they rise.
        following = min(log_masses[end], 2 * log_masses[end] - log_masses[inner])
        faint[end] |= values[end] != bound and following < _LOG_UNDERFLOWING
    return faint


def _check_against_cdf(law: ScipyLaw, cdf: Timed, values: Floats, log_masses: Floats) -> None:
    every = slice(None, None, 1 + len(values) // _FEW_ENTRIES)
    values = values[every]
    sums = np.cumsum(np.exp(log_masses))[every]
    cdf_values = cdf(values)
    worst = np.argmax(np.nan_to_num(np.abs(cdf_values - sums)))
    if abs(cdf_values[worst] - sums[worst]) > _DISAGREEMENT:
        raise ValueError(
            f"the masses and the distribution function of {law.name} disagree: up to "
            f"{values[worst]:g} they give {sums[worst]:.7g} and {cdf_values[worst]:.7g}"
        )


def written_out(law: ScipyLaw, patience: Patience, count: int) -> Laws | None:
    """A discrete law as a table, if it is short enough for one of `count` laws."""
    from_scipy = is_scipy_family(law.distribution)
    most = _FEW_ENTRIES + (0 if from_scipy else _MOST_ENTRIES // count)
    table = _window(law, patience.timed(law.log_density, law.name), most)
    if table is None or not (table[1] < np.inf).all() or np.isneginf(table[1]).all():
        return None
    if law.has_cdf and not from_scipy:
        _check_against_cdf(law, patience.timed(law.cdf, law.name), *table)
    laws = finite_table(*table)
    faint = _faint(*table, law.low, law.high)
    # The law goes on beyond a faint end, so a total there is not infeasible.
    for name, end, goes_on in (("low", law.low, faint[0]), ("high", law.high, faint[-1])):
        if goes_on:
            laws.records[name] = end - laws.records["loc"]
    return replace(laws, faint=np.flatnonzero(faint))
