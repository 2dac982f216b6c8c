"""The average effects of moves in a fixed-effects model, for a batch.

A move is that of one column, for a partial effect, or of a variable through all its terms, for a
margin. The average is over all rows, by their weights, and a row whose effects are infinite counts
as zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Objects
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.moved import Moved
from hospido_mc.margins.moved_slopes import MovedSlopes
from hospido_mc.margins.moves import Move


class Correction(StrEnum):
    """What was done about an average effect's bias, as outputs name it."""

    NONE = "none"
    PLUG_IN = "plug-in"  # the coefficients are corrected, but not the noise in the effects
    ANALYTICAL = "analytical"
    JACKKNIFE = "jackknife"
    BOOTSTRAP = "bootstrap"
    ADJUSTED = "adjusted"  # as the profile score is


class Target(StrEnum):
    """Whose average effect an interval is for, as outputs name it."""

    SAMPLE = "sample"  # of these very units, given their regressors
    POPULATION = "population"  # from which the units were drawn


@dataclass(frozen=True)
class AverageEffects:
    """One for each panel and move."""

    estimate: Floats  # (panels, moves)
    correction: Objects  # (panels, moves)
    point: Point  # at which their standard errors are evaluated
    target: Target | None = None  # None leaves it to the kind of covariance
    std_error: Floats | None = None  # (panels, moves); where NaN, the delta method supplies it

    @classmethod
    def at(cls, point: Point, moves: Sequence[Move], correction: Correction) -> "AverageEffects":
        """The averages as they are at this point."""
        estimate = averages(point, moves)
        return cls(estimate, np.full(estimate.shape, correction, dtype=object), point)


def apply_move(point: Point, move: Move) -> Moved:
    """The move at this point."""
    return MovedSlopes(point, move) if move.moves_slopes else Moved(point, move)


def averages(point: Point, moves: Sequence[Move]) -> Floats:
    """The average effects, (panels, moves)."""
    result = np.empty((len(point.theta), len(moves)))
    for j, move in enumerate(moves):
        result[:, j] = apply_move(point, move).average()
    return result
