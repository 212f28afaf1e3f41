"""Checks an envelope's masses against the distribution function, to find what nodes missed."""

import numpy as np

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.laws.cells import FAR
from pdcvec.laws.collection import Laws
from pdcvec.laws.panels.fit import BLUR, LogDensity
from pdcvec.laws.panels.survey import Survey
from pdcvec.laws.scipy_law import ScipyLaw, is_scipy_family

# A panel whose mass is off by more than this is split. A lighter spike can go unseen.
_SUSPECT = 1e-10
# A difference above this that stays at one point is refused.
_POINT_MASS = 1e-8
# So is one above this that is spread out, as a numerical cdf's errors are.
_DISAGREEMENT = 1e-6
# scipy computes some of its own densities only roughly. They are taken as they are.
_SCIPY_DISAGREEMENT = 1e-3
_MOST_ROUNDS, _SUSPECTS_AT_ONCE = 60, 16
# With no distribution function to say where mass is missing, every panel is split this often.
_BLIND_ROUNDS = 2
# So many integers around the centre are checked one by one.
_CHECKED_INTEGERS = 2**15


class DisagreementError(ValueError):
    """A density's masses are not those of a law, or not those of its distribution function."""


class Agreement:
    """Names the panels that need a closer look, and refuses a law when that does not help."""

    def __init__(self, law: ScipyLaw, cdf: LogDensity, log_density: LogDensity) -> None:
        self._law = law
        self._cdf = cdf
        self._log_density = log_density
        self._rounds = 0
        self._from_scipy = is_scipy_family(law.distribution)
        self._known: dict[float, float] = {}
        self._worst = np.inf
        #: Whether the envelope rests on more than the nodes: a scipy family, or a cdf.
        self.vouched = self._from_scipy or law.has_cdf

    def suspects(self, panels: Records, masses: Floats, draft: Laws | None, survey: Survey) -> Mask:
        """A mask of the panels to split, which is all false once the envelope is sound.

        A panel's true mass is from least = masses·exp(-slack) to `masses`, so
        Σ least ≤ 1 ≤ Σ masses must hold. `gap` is by how much it fails.
        """
        self._rounds += 1
        last = survey.exhausted or self._rounds > _MOST_ROUNDS
        least = masses * np.exp(-panels["slack"])
        # Beyond the integers of float64 lies mass that no panel has.
        endless = self._law.discrete and np.isinf([self._law.low, self._law.high]).any()
        missing = 0.0 if endless and _fades_slowly(panels, masses) else 1 - masses.sum()
        gap = max(missing, least.sum() - 1)
        suspects = np.zeros(len(panels), bool)
        if self._from_scipy and gap < _SUSPECT:
            return suspects
        if self._law.discrete and draft is not None and not (self._from_scipy or last):
            suspects = self._strays(panels, draft)
        if self._law.has_cdf:
            suspects |= self._against_cdf(panels, least, masses, survey, last)
        elif gap > _POINT_MASS and self._rounds <= _BLIND_ROUNDS and not last:
            suspects |= np.isfinite(panels["stop"] - panels["start"])
        if not suspects.any() and gap > (
            _SCIPY_DISAGREEMENT if self._from_scipy else _DISAGREEMENT
        ):
            total = masses.sum() if missing > 0 else least.sum()
            raise DisagreementError(
                f"the density of {self._law.name} adds up to {total:.7g} rather than 1: it is not "
                "normalised, or has a point mass or a spike too narrow to find. Divide it by that "
                "sum, or give the law a `_cdf`, which tells these apart"
            )
        return suspects

    def _strays(self, panels: Records, draft: Laws) -> Mask:
        """The panels in which some integer is outside its bounds."""
        law = self._law
        live = panels[panels["degree"] >= 0]
        middle = live["start"][np.argmax(live["series"][:, 0])]
        first = max(law.low, middle - _CHECKED_INTEGERS // 2)
        z = np.arange(first, min(first + _CHECKED_INTEGERS, law.high + 1))
        index = np.searchsorted(panels["start"], z, "right") - 1
        values = self._log_density(z)
        excess = values - draft.log_density(z)
        stray = (excess > _POINT_MASS) | (excess < -_POINT_MASS - panels["slack"][index])
        stray &= (values > np.log(1e-280)) | (panels["degree"][index] >= 0)
        return np.bincount(index[stray], minlength=len(panels)) > 0

    def _below(self, edges: Floats) -> Floats:
        """The mass below each edge."""
        new = np.array([z for z in edges.tolist() if z not in self._known])
        values = self._cdf(np.clip(new - self._law.discrete, -FAR, FAR))
        self._known.update(zip(new.tolist(), values.tolist(), strict=True))
        return np.array([self._known[z] for z in edges.tolist()])

    def _against_cdf(
        self, panels: Records, least: Floats, most: Floats, survey: Survey, last: bool
    ) -> Mask:
        """The panels to split, among those that fail least ≤ cdf(stop) - cdf(start) ≤ most.

        `excess` is by how much each fails. If splitting cannot help, a user's law may be refused.
        """
        start, stop = panels["start"], panels["stop"]
        # A distribution function may be nonsense far out. It is asked there only for missing mass.
        before, after = np.cumsum(most) - most, np.cumsum(most[::-1])[::-1]
        ask = (np.minimum(before, after) > _SUSPECT / 10) | (1 - most.sum() > _SUSPECT)
        below = np.r_[np.where(before < after, 0.0, 1.0), 1.0]
        ask[0] = False
        below[0] = 0.0
        below[:-1][ask] = self._below(start[ask])
        cdf_masses = np.diff(below)
        excess = np.nan_to_num(np.maximum(cdf_masses - most, least - cdf_masses), posinf=0.0)
        if self._law.discrete:
            excess[np.isinf(stop - start) & (np.abs([start, stop]).min(axis=0) > 2.0**52)] = 0.0
        narrow = stop - start <= (1 if self._law.discrete else 64 * np.spacing(np.abs(start)))
        narrow |= stop - start <= 2e-280
        for place, power in (survey.poles | survey.powers).items():
            # Mass that rounding has moved across a pole is no disagreement.
            beside = (start == place) | (stop == place)
            blurred = (2 * BLUR * np.spacing(abs(place)) / (stop - start)[beside]) ** (1 + power)
            excess[beside] -= most[beside] @ blurred
            narrow |= beside & (stop - start < 2 * survey.tip_width(np.array(place)))
        worst = int(np.argmax(excess))
        # A spike or a point mass stays whole in one part. Errors that are spread out divide.
        spread = self._worst / 1.5 > excess[worst] and excess[worst] < _DISAGREEMENT / 100
        spread |= self._from_scipy and self._rounds > 3
        self._worst = excess[worst]
        order = np.argsort(-excess, kind="stable")[:_SUSPECTS_AT_ONCE]
        suspects = np.zeros(len(panels), bool)
        suspects[order] = (excess > max(_SUSPECT, excess[worst] / 4))[order]
        suspects &= (
            ~narrow & (np.minimum(np.abs(start), np.abs(stop)) < FAR) & (not (last or spread))
        )
        diffuse = np.count_nonzero(excess > excess[worst] / 4) > 8 * _SUSPECTS_AT_ONCE
        if suspects.any() and not (diffuse or (narrow[worst] and excess[worst] > _POINT_MASS)):
            return suspects
        if not self._from_scipy:
            self._refuse(panels[worst], cdf_masses[worst], most[worst], narrow[worst], excess)
        return np.zeros_like(suspects)

    def _refuse(
        self, panel: Records, cdf_mass: float, mass: float, narrow: bool, excess: Floats
    ) -> None:
        name = self._law.name
        start = panel["start"]
        stop = panel["stop"]
        where = "" if self._law.shapes is None else " (before loc and scale)"
        narrow |= stop - start < 1e-12 and mass < 1e-6 * cdf_mass
        if narrow and cdf_mass - mass > _POINT_MASS and not self._law.discrete:
            raise DisagreementError(
                f"{name} hides a point mass: its distribution function jumps by "
                f"{cdf_mass - mass:.3g} at {round(float(start), 200):.6g}{where}, and its density "
                "does not show that. For a mass at 0, write the law as ZeroInflated(law, p)"
            )
        if excess.sum() > _DISAGREEMENT:
            raise DisagreementError(
                f"the density and the distribution function of {name} disagree: from {start:.6g} "
                f"to {stop:.6g}{where} they give the masses {mass:.7g} and {cdf_mass:.7g}"
            )


def _fades_slowly(panels: Records, masses: Floats) -> bool:
    """Whether a panel at the end of float64's integers still has mass."""
    return bool(
        (masses[np.abs([panels["start"], panels["stop"]]).max(axis=0) > 2.0**52] > 1e-13).any()
    )
