"""Profile scores of any set of units, and the outcome process that their effects imply."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.families import Family
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import Array, Panel, earlier_rows, group_sums
from hospido_mc.solvers.newton import Solver

FAR = 30.0  # stands for an infinite effect where the index must be a number


@dataclass(frozen=True)
class Process:
    """The index of any outcome sequence: base + sum_l slope[l] * (the outcome lags[l] earlier).

    Lags that reach before a unit's first row, or into a gap, stay at their observed values.
    """

    base: Array  # infinite where the outcome can only repeat itself, (rows,)
    slope: Array  # (lags, rows)

    def take(self, rows: Array) -> "Process":
        return Process(self.base[rows], self.slope[:, rows])


def lag_rows(panel: Panel) -> Array:
    """For each lagged outcome, the row that holds it, or -1 for an initial condition."""
    found = [earlier_rows(panel.unit_start, panel.time, lag) for lag in panel.outcome_lags.values()]
    return np.array(found, dtype=np.int64).reshape(len(found), panel.n_rows)


def with_outcome(panel: Panel, y: Array, earlier: Array) -> Panel:
    """The panel with these outcomes, and its lagged outcomes to match."""
    x, z = (panel.x.copy(), panel.z.copy()) if len(earlier) else (panel.x, panel.z)
    for name, rows in zip(panel.outcome_lags, earlier, strict=True):
        column = x[panel.x_names.index(name)] if name in panel.x_names else z[0]
        np.copyto(column, y[rows], where=rows >= 0)
    return replace(panel, y=y, x=x, z=z)


class Refit:
    """Call `move` first."""

    def __init__(self, panel: Panel, family: Family, omit: Array, earlier: Array) -> None:
        self.panel, self.earlier = panel, earlier
        self.sample = sample = prepare(panel, family, omit=omit, screen=False, keep_saturated=True)
        self.profile = Profile(sample, sample.theta, sample.alpha, Solver(tolerance=1e-9))
        self.block_start = np.searchsorted(sample.parent, np.arange(panel.n_units + 1))
        self.informative = np.diff(self.block_start) > 0

    def move(self, theta: Array, panels: Array) -> Array:
        """Each unit's profile score, (K, units); NaN throughout a panel that cannot be solved."""
        sample, profile = self.sample, self.profile
        profile.move(theta, panels)
        self.theta, self.eta = theta, sample.index(theta, profile.alpha)
        d = sample.family.evaluate(sample.y, self.eta, sample.by_row(theta[:, sample.k :]))
        rows = np.vstack(
            [d[0, 1] * sample.columns[sample.q :], d[1 : 1 + len(theta.T) - sample.k, 0]]
        )
        scores = group_sums(rows, sample.unit_start[self.block_start])
        scores[:, np.repeat(profile.failure != "", np.diff(self.panel.panel_start))] = np.nan
        return scores

    def process(self) -> Process:
        panel, family = self.panel, self.sample.family
        eta = np.copysign(np.inf, family.pull(family.encode(panel)))
        eta[self.sample.rows] = self.eta
        slope = np.zeros(self.earlier.shape)
        if panel.outcome_lags:
            theta = np.repeat(self.theta.T, panel.panel_rows, axis=1)
        for j, name in enumerate(panel.outcome_lags):
            if name in panel.x_names:
                slope[j] = theta[panel.x_names.index(name)]
                continue
            common = (theta[: len(panel.x)] * panel.x).sum(axis=0)
            eta = np.where(np.isinf(eta), np.sign(eta) * FAR + common, eta)
            slope[j] = _unit_slope(eta - common, panel.z[0], panel.unit_start)
        slope *= self.earlier >= 0
        return Process(eta - (slope * panel.y[self.earlier]).sum(axis=0), slope)


def _unit_slope(effect: Array, z: Array, start: Array) -> Array:
    """Each row's unit's slope of `effect` on z; 0 where z does not vary, as when it is dropped."""
    sizes = np.diff(start)
    z = z - np.repeat(group_sums(z, start) / sizes, sizes)
    spread = group_sums(z * z, start)
    return np.repeat(group_sums(z * effect, start) / np.where(spread > 0, spread, np.inf), sizes)
