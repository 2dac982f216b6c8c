"""Profile scores of any set of units, and the outcome process that their effects imply."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.arrays import Floats, Integers, Mask
from hospido_mc.failures import succeeded
from hospido_mc.families import Family
from hospido_mc.fixed_effects.point import Point
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import Panel, earlier_rows, group_sums
from hospido_mc.postestimation.predictions import common_part, fitted_index
from hospido_mc.solvers.settings import Solver

FAR = 30.0  # stands for an infinite effect where the index must be a number


# From some units at their ML effects to m values for each informative row, (m, rows).
Statistic = Callable[[Point], Floats]


def profile_scores(point: Point) -> Floats:
    """The statistic whose adjustment defines the estimator."""
    return point.sample.data.scores(point.observed, point.sample.x)


@dataclass(frozen=True)
class Adjustment:
    """The sum of (I - E)^k over some `powers` k, applied to each unit's total of a statistic."""

    statistic: Statistic
    powers: tuple[int, ...]
    normalised: bool = False  # whether E is taken given that the unit is informative

    @property
    def depth(self) -> int:
        """The most expectations that are nested."""
        return max(self.powers)

    def coefficient(self, times: int) -> int:
        """Of E taken so many times, when the powers are multiplied out."""
        return (-1) ** times * sum(math.comb(k, times) for k in self.powers)


@dataclass(frozen=True)
class Process:
    """The index of any outcome sequence: base + sum_l slope[l] * (the outcome lags[l] earlier).

    Lags that reach before a unit's first row, or into a gap, stay at their observed values.
    """

    base: Floats  # infinite where the outcome can only repeat itself, (rows,)
    slope: Floats  # (lags, rows)

    def take(self, rows: Integers) -> "Process":
        """For these rows, which may repeat."""
        return Process(self.base[rows], self.slope[:, rows])


def lag_rows(panel: Panel) -> Integers:
    """For each lagged outcome, the row that holds it, or -1 for an initial condition."""
    found = [earlier_rows(panel.unit_start, panel.time, lag) for lag in panel.outcome_lags.values()]
    return np.array(found, dtype=np.int64).reshape(len(found), panel.n_rows)


def with_outcome(panel: Panel, y: Floats, earlier: Integers) -> Panel:
    """The panel with these outcomes, and its lagged outcomes to match."""
    x, z = (panel.x.copy(), panel.z.copy()) if len(earlier) else (panel.x, panel.z)
    for name, rows in zip(panel.outcome_lags, earlier, strict=True):
        column = x[panel.x_names.index(name)] if name in panel.x_names else z[0]
        np.copyto(column, y[rows], where=rows >= 0)
    return replace(panel, y=y, x=x, z=z)


class Refit:
    """Refits the effects of a set of units at any theta, for their scores and their process.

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
        """Each unit's total, (m, units); NaN throughout a panel that cannot be solved."""
        sample, profile = self.sample, self.profile
        profile.move(theta, panels)
        self.point = Point(sample, theta, profile.alpha, profile.blocks.value)
        totals = group_sums(statistic(self.point), sample.cell_start[self.unit_cells])
        totals[:, np.repeat(~succeeded(profile.failure), np.diff(self.panel.panel_start))] = np.nan
        return totals

    def process(self) -> Process:
        """How outcomes arise at the effects that were fitted last."""
        panel, eta = self.panel, fitted_index(self.point)
        slope = np.zeros(self.earlier.shape)
        for j, name in enumerate(panel.outcome_lags):
            if name in panel.x_names:
                slope[j] = np.repeat(
                    self.point.theta[:, panel.x_names.index(name)], panel.panel_rows
                )
                continue
            common = common_part(self.point)
            eta = np.where(np.isinf(eta), np.sign(eta) * FAR + common, eta)
            slope[j] = _unit_slope(eta - common, panel.z[0], panel.unit_start)
        slope[self.earlier < 0] = 0
        return Process(eta - (slope * panel.y[self.earlier]).sum(axis=0), slope)


def _unit_slope(effect: Floats, z: Floats, start: Integers) -> Floats:
    """Each row's unit's slope of `effect` on z; 0 where z does not vary, as when it is dropped."""
    sizes = np.diff(start)
    z = z - np.repeat(group_sums(z, start) / sizes, sizes)
    spread = group_sums(z * z, start)
    return np.repeat(group_sums(z * effect, start) / np.where(spread > 0, spread, np.inf), sizes)
