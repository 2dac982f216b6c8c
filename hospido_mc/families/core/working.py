"""The outcome rescaled for start values and stopping rules, so that its unit does not matter."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import group_sums
from hospido_mc.families.core.base import Family

SMALLEST_VARIANCE = 1e-300
DISPERSION_STEP = 100.0  # a dispersion is a power of this, so ordinary counts have exactly 1


@dataclass(frozen=True)
class Working:
    """The encoded outcomes of a batch, with the offsets of its panels' rows.

    Attributes:
        log_size: The log of each panel's typical outcome, or 0 where the family has no use for it.
    """

    family: Family
    y: Floats
    row_start: Integers
    log_size: Floats

    @classmethod
    def of(cls, family: Family, y: Floats, row_start: Integers) -> "Working":
        """Measure the typical outcome as the geometric mean of those that are not zero."""
        log_size = np.zeros(len(row_start) - 1)
        if family.exponential_score or any(family.unit_powers):
            is_zero = y == 0
            others = np.diff(row_start) - group_sums(is_zero, row_start)
            log_size = group_sums(np.log(np.abs(y) + is_zero), row_start) / np.maximum(others, 1)
        return cls(family, y, row_start, log_size)

    @property
    def dispersion(self) -> Floats:
        """Return the rough factor by which the outcome's unit multiplies each log likelihood.

        The Poisson's grows in proportion to the outcome. Other families' only shift.
        """
        if not self.family.exponential_score:
            return np.ones(len(self.log_size))
        return DISPERSION_STEP ** np.round(self.log_size / np.log(DISPERSION_STEP))

    def values(self) -> Floats:
        """Return the outcomes on the scale of the index, in a new array."""
        if (self.dispersion == 1).all():
            return self.family.working(self.y)
        unit = np.repeat(self.dispersion, np.diff(self.row_start))
        return self.family.working(self.y / unit) + np.log(unit)

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return `Family.start`, with the ancillary parameters in the outcome's unit."""
        factor, phi = self.family.start(np.maximum(variance, SMALLEST_VARIANCE))
        if self.family.unit_powers:
            phi = phi + np.outer(self.log_size, self.family.unit_powers)
        return factor, phi
