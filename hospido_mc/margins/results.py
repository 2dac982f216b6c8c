"""The average effects that an estimator reports, and the labels that describe them."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.inference.covariance import Covariance


class Correction(StrEnum):
    """What was done about an average effect's bias, as outputs name it."""

    NONE = "none"
    PLUG_IN = "plug-in"  # the coefficients are corrected, but not the noise in the effects
    ANALYTICAL = "analytical"
    JACKKNIFE = "jackknife"
    BOOTSTRAP = "bootstrap"
    ADJUSTED = "adjusted"  # in the same way as the profile score


class Target(StrEnum):
    """Whose average effect an interval is for, as outputs name it."""

    SAMPLE = "sample"  # that of these very units, given their regressors
    POPULATION = "population"  # that of the population from which the units were drawn


@dataclass
class Margins:
    """The average effects of some moves in each panel of a batch. Whatever is unknown is NaN."""

    estimate: Floats  # (panels, moves)
    correction: Objects  # (panels, moves)
    vcov: Floats  # the estimates' joint covariance, (panels, moves, moves)
    target: Target | None = None  # a correction may leave it to the variance step
    covariance: Covariance | None = None  # the kind of `vcov`, if it is not the coefficients' kind

    @classmethod
    def of(cls, estimate: Floats, correction: Correction) -> "Margins":
        """Return these estimates, all with the same correction, and with no covariance yet."""
        vcov = np.full((*estimate.shape, estimate.shape[1]), np.nan)
        return cls(estimate, np.full(estimate.shape, correction, dtype=object), vcov)

    @property
    def std_error(self) -> Floats:
        """Return the standard errors, or NaN where two-way clusters give a negative variance."""
        variance = np.diagonal(self.vcov, axis1=1, axis2=2)
        return np.sqrt(np.where(variance >= 0, variance, np.nan))

    def only(self, known: Mask) -> "Margins":
        """Return the margins with NaN for all but the finite ones that `known` marks."""
        known = known & np.isfinite(self.estimate)
        vcov = np.where(known[:, :, None] & known[:, None, :], self.vcov, np.nan)
        return replace(self, estimate=np.where(known, self.estimate, np.nan), vcov=vcov)
