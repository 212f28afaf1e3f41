"""The independent multiplicities of a set of sizes, in one form for all three families."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.counts import (
    BERNOULLI,
    COUNT_LAW,
    GEOMETRIC,
    INVERSION,
    REJECTION,
    CountLaws,
    fit_envelopes,
    log_mass_ratio,
)

# Only m·z matters once m is this large: the weight of c components is off by c²/m < 2⁻⁹⁰. So
# larger m are scaled down to it, and a Poisson law is a negative binomial with this m.
_LOG_MOST_KINDS = 150 * math.log(2)
# Inversion takes a step for each unit of the count, and starts from p(0). So it is used only
# while the mean and -log p(0) are below this. Rejection draws the same law.
_INVERSION_LIMIT = 40.0


class Family(Enum):
    """How components combine, and so the law of a size's multiplicity."""

    ASSEMBLY = "Poisson"
    MULTISET = "negative binomial"
    SELECTION = "binomial"


@dataclass(frozen=True)
class Laws:
    """P(Z = c) ∝ C(m + c - 1, c) zᶜ for the sign 1, and C(m, c) zᶜ for the sign -1.

    Each size has its m in `kinds` and its log z in `log_z`.
    """

    sizes: Integers
    kinds: Floats
    log_z: Floats
    sign: float

    @classmethod
    def of(cls, family: Family, sizes: Integers, log_weights: Floats, theta: float) -> "Laws":
        """The untilted laws, with m·z = θ·weight, of the sizes whose weight is not zero."""
        present = log_weights > -np.inf
        sizes = sizes[present]
        log_weights = log_weights[present]
        log_kinds = np.minimum(log_weights, _LOG_MOST_KINDS)
        if family is Family.ASSEMBLY:
            log_kinds[:] = _LOG_MOST_KINDS
        log_z = log_weights - log_kinds + math.log(theta)
        sign = -1.0 if family is Family.SELECTION else 1.0
        return cls(sizes, np.rint(np.exp(log_kinds)), log_z, sign)

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, chosen: Any) -> "Laws":
        return Laws(self.sizes[chosen], self.kinds[chosen], self.log_z[chosen], self.sign)

    @property
    def are_poisson(self) -> bool:
        return bool(self.kinds.min() > math.exp(_LOG_MOST_KINDS - 1))

    def tilted(self, log_factor: NDArray[np.floating]) -> "Laws":
        """The laws with each z multiplied by a factor."""
        return replace(self, log_z=self.log_z + log_factor)

    @cached_property
    def _log_dispersion(self) -> Floats:
        """log(variance / mean) = -log(1 - sign · z)."""
        if self.sign < 0:
            return -np.maximum(self.log_z, 0) - np.log1p(np.exp(-np.abs(self.log_z)))
        result = -np.log1p(-np.exp(np.minimum(self.log_z, -1.0)))
        near_one = self.log_z > -1.0
        result[near_one] = -np.log(-np.expm1(self.log_z[near_one]))
        return result

    @property
    def hazard(self) -> Floats:
        """-log P(Z = 0) = -sign·m·log(1 - sign·z), which is the log of the sum of the weights."""
        return self.sign * self.kinds * self._log_dispersion

    @property
    def log_rate(self) -> Floats:
        """log(m z) = log(P(Z = 1) / P(Z = 0))."""
        return np.log(self.kinds) + self.log_z

    def scaled_moments(self) -> tuple[Floats, Floats, float]:
        """The means and the variances over the largest mean, and the log of that mean."""
        log_mean = self.log_rate + self._log_dispersion
        log_scale = float(log_mean.max())
        mean = np.exp(log_mean - log_scale)
        return mean, mean * np.exp(self._log_dispersion), log_scale

    @cached_property
    def mean(self) -> Floats:
        """m·z / (1 - sign·z)."""
        return np.exp(self.log_rate + self._log_dispersion)

    @cached_property
    def variance(self) -> Floats:
        """m·z / (1 - sign·z)²."""
        return self.mean * np.exp(self._log_dispersion)

    @property
    def ways(self) -> Integers:
        """How the kernels draw each count."""
        short = np.maximum(self.mean, self.hazard) < _INVERSION_LIMIT
        one_kind = GEOMETRIC if self.sign > 0 else BERNOULLI
        return np.where(self.kinds == 1, one_kind, np.where(short, INVERSION, REJECTION))

    def most(self, n: int) -> Integers:
        """The largest multiplicity of each size within a total of n."""
        fitting = n // self.sizes
        return fitting if self.sign > 0 else np.minimum(fitting, self.kinds).astype(np.int64)

    def records(self) -> CountLaws:
        """The laws as kernels read them, with their slots still to be set."""
        kinds = self.kinds
        sign = self.sign
        # The mode is ⌊z·(m - sign) / (1 - sign·z)⌋.
        mode = np.floor(self.mean / kinds * (kinds - sign))
        if sign < 0:
            mode = np.minimum(mode, kinds)
        records = np.zeros(len(self), COUNT_LAW)
        records["size"] = self.sizes
        records["way"] = self.ways
        records["mode"] = mode
        records["kinds"] = kinds
        records["sign"] = sign
        records["log_z"] = self.log_z
        records["zero"] = np.exp(-self.hazard)
        with np.errstate(over="ignore", divide="ignore"):
            records["z"] = np.exp(self.log_z)
            # With one kind, P(Z > 0) = exp(-1 / scale) for either sign.
            records["scale"] = 1 / (-self.log_z if sign > 0 else np.logaddexp(0, -self.log_z))
        start = kinds + mode if sign > 0 else kinds - mode + 1
        records["drift"] = self.log_z + np.log(start / (mode + 1))
        # This width makes the envelope of a normal law smallest. Two steps get past a tied mode.
        records["flat"] = np.maximum(2, np.sqrt(2 * self.variance))
        fit_envelopes(records)
        return records

    def log_peaks(self) -> Floats:
        """log max P(Z = c) = log p(0) - log(p(0) / p(mode)), for each of a few sizes."""
        return -self.hazard - [log_mass_ratio(record, 0) for record in self.records()]
