"""The adjustment in closed form, where the score's bias is free of the effects.

All orders then agree, and the root is consistent for fixed T.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.estimators.fixed.profile_score.refit import Refit
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.families import Family
from hospido_mc.solvers.matrices import invert
from hospido_mc.solvers.newton import Solution

MAX_SPAN = 2000  # periods between a unit's first and last rows, in an autoregression


def has_closed_form(family: Family, q: int, panel: Panel) -> bool:
    """Say whether the adjustment has a closed form, for cells with q effects each."""
    if family.censored or panel.outcome_lags.keys() & panel.z_names:
        return False
    if panel.outcome_lags:
        return family.linear and int(np.ptp(panel.time)) <= MAX_SPAN
    return family.has_unbiased_score(q)


class Start(NamedTuple):
    """The point at which the search for the root begins."""

    theta: Floats
    failure: Objects
    rootless: Mask  # the panels that have no root, and whose theta is final all the same


class Closed:
    """The profile score less its bias, which the family or Nickell's formula gives.

    The units' `weights` serve only `start`; the scores are unweighted.
    """

    def __init__(self, units: Panel, family: Family, omit: Mask, weights: Floats) -> None:
        self.refit = Refit(units, family, omit, np.empty((0, units.n_rows), dtype=int))
        sample = self.refit.sample
        z, self.cell_weights = sample.z, weights[sample.cell_unit]
        norms = group_sums(z * z, sample.cell_start)
        self.effects, self.panel = (norms > 0).sum(axis=0), owners(sample.panel_start)
        self.lags = {units.x_names.index(name): lag for name, lag in units.outcome_lags.items()}
        if self.lags:
            self.overlap = self._overlap(z / np.sqrt(np.where(norms > 0, norms, 1))[:, sample.cell])

    def _overlap(self, basis: Floats) -> Floats:
        """Sum the entries of the projection on z for rows d periods apart, (d, cells)."""
        sample = self.refit.sample
        time, unit = sample.source.time[sample.rows], sample.cell
        overlap = np.zeros((np.ptp(time) + 1 + max(self.lags.values()), len(sample.cell_unit)))
        for back in range(1, np.diff(sample.cell_start).max()):
            later = back + np.flatnonzero(unit[back:] == unit[:-back])
            entries = (basis[:, later] * basis[:, later - back]).sum(axis=0)
            np.add.at(overlap, (time[later] - time[later - back], unit[later]), entries)
        return overlap

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        """Return each unit's adjusted score, (K, units)."""
        sample = self.refit.sample
        bias, phi = np.zeros((theta.shape[1], len(self.panel))), theta[self.panel, sample.k :].T
        bias[sample.k :] = sample.family.score_bias(phi, np.diff(sample.cell_start), self.effects)
        if self.lags:
            # Nickell's bias: a shock moves the outcome d periods later by response[d].
            response = np.zeros((len(self.overlap), len(theta)))
            response[0] = 1
            for d in range(1, len(response)):
                response[d] = sum(
                    theta[:, j] * response[d - lag] for j, lag in self.lags.items() if lag <= d
                )
            for j, lag in self.lags.items():
                bias[j] = -(self.overlap[lag:] * response[:-lag, self.panel]).sum(axis=0)
        return self.refit.move(theta, panels) - group_sums(bias, self.refit.unit_cells)

    def start(self, mle: Solution, keep_rootless: bool) -> Start:
        """Return the point from which to search for the root, which is usually the MLE.

        In an AR(1) the equation is a polynomial with several roots. The start is then the local
        maximum of the adjusted likelihood nearest the MLE.
        """
        theta, failure, sample = mle.theta.copy(), mle.failure.copy(), self.refit.sample
        rootless = np.zeros(len(theta), dtype=bool)
        if list(self.lags.values()) != [1]:
            return Start(theta, failure, rootless)
        j, vcov = next(iter(self.lags)), invert(mle.information)  # j is the lag's column
        weights, start = self.cell_weights, sample.panel_start
        overlap = group_sums(weights * self.overlap, start)
        rows = group_sums(weights * np.diff(sample.cell_start), start)
        freedom = rows - group_sums(weights * self.effects, start)
        for p in np.flatnonzero(succeeded(failure) & ~sample.pinned[:, j]):
            gap, spread = Polynomial([-theta[p, j], 1]), rows[p] * vcov[p, j, j]
            # The residual sum of squares is its minimum times (spread + gap^2) / spread.
            slope = (Polynomial(overlap[1:, p]) * (spread + gap**2) - freedom[p] * gap).trim()
            maxima = [root for root in _real_roots(slope) if slope.deriv()(root) < 0]
            if maxima:
                move = min(map(gap, maxima), key=abs)
            elif keep_rootless:
                move, rootless[p] = gap(_flattest(slope, spread + gap**2, theta[p, j])), True
            else:
                failure[p] = Failure(Reason.NO_ROOT)
                continue
            theta[p] += move * vcov[p, j] / vcov[p, j, j]
            theta[p, -1] = mle.theta[p, -1] + np.log((1 + move**2 / spread) * rows[p] / freedom[p])
        return Start(theta, failure, rootless)


def _real_roots(polynomial: Polynomial) -> list[float]:
    return [root.real for root in polynomial.roots().astype(complex) if abs(root.imag) < 1e-9]


def _flattest(above: Polynomial, below: Polynomial, mle: float) -> float:
    """Return the point at which the score, above / below, is smallest in size.

    The search is over the range around the MLE in which the unadjusted likelihood is concave
    (Dhaene and Jochmans 2016).
    """
    reach = np.sqrt(below(mle))
    turning = _real_roots((above.deriv() * below - above * below.deriv()).trim())
    inside = [mle - reach, mle + reach, *(rho for rho in turning if abs(rho - mle) < reach)]
    return min(inside, key=lambda rho: abs(above(rho) / below(rho)))
