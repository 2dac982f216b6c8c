"""Profile scores of any set of units, and the outcome process that their effects imply."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.estimators.fixed.redraw import Process
from hospido_mc.failures import succeeded
from hospido_mc.families import Family
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.profile import Profile
from hospido_mc.likelihood.sample import prepare
from hospido_mc.solvers.settings import Solver

# From some units at their ML effects to m values for each informative row, (m, rows).
Statistic = Callable[[Point], Floats]


def profile_scores(point: Point) -> Floats:
    """Return the rows' profile scores, the statistic whose adjustment defines the estimator."""
    return point.sample.data.scores(point.observed, point.sample.x)


@dataclass(frozen=True)
class Adjustment:
    """The sum of (I - E)^k over some `powers` k, applied to each unit's total of a statistic."""

    statistic: Statistic
    powers: tuple[int, ...]
    normalised: bool = False  # whether E is taken given that the unit is informative

    @property
    def depth(self) -> int:
        """Return the largest number of expectations that are nested."""
        return max(self.powers)

    def coefficient(self, times: int) -> int:
        """Return the coefficient of E^times, when the powers of I - E are multiplied out."""
        return (-1) ** times * sum(math.comb(k, times) for k in self.powers)


class Refit:
    """A set of units whose effects are refitted at any theta, for their scores and process.

    `earlier` is as from `lag_rows`. `process` describes the fit that the last `move` made.
    """

    def __init__(self, panel: Panel, family: Family, omit: Mask, earlier: Integers) -> None:
        self.panel, self.earlier = panel, earlier
        self.sample = sample = prepare(panel, family, omit=omit, screen=False, keep_saturated=True)
        self.profile = Profile(sample, sample.theta, sample.alpha, Solver(tolerance=1e-9))
        self.unit_cells = np.searchsorted(sample.cell_unit, np.arange(panel.n_units + 1))
        self.informative = np.diff(self.unit_cells) > 0

    def move(
        self, theta: Floats, panels: Integers, statistic: Statistic = profile_scores
    ) -> Floats:
        """Refit the effects at theta, and return each unit's total of the statistic, (m, units).

        The totals are NaN throughout a panel that cannot be solved.
        """
        sample, profile = self.sample, self.profile
        profile.move(theta, panels)
        self.point = Point(sample, theta, profile.alpha, profile.blocks.value)
        totals = group_sums(statistic(self.point), sample.cell_start[self.unit_cells])
        totals[:, np.repeat(~succeeded(profile.failure), np.diff(self.panel.panel_start))] = np.nan
        return totals

    def process(self) -> Process:
        """Return the process that draws outcomes at the effects that were fitted last."""
        return Process.at(self.point, self.earlier)
