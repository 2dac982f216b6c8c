"""The conditional likelihood of a logit whose only regressor is the lagged outcome.

Given the first and last outcomes of a spell of adjacent periods, and its number of ones, a sequence
has a probability proportional to exp(gamma S), where S counts the ones that follow a one. A
sequence with r runs of ones has S = ones - r, so it is enough to count the sequences with each r.
"""

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, earlier_rows, group_sums, ranges
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.likelihood_ratio import with_ratio_tests
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.failures import Failed, Failure, Reason, succeeded
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.solvers.common import maximise_one


def _log_splits(items: Integers, runs: Integers) -> Floats:
    """The log of the number of ways to cut so many items into so many runs; -inf if none."""
    possible = (runs >= 1) & (runs <= items)
    n, r = np.where(possible, items, 1), np.where(possible, runs, 1)
    ways = special.gammaln(n) - special.gammaln(r) - special.gammaln(n - r + 1)
    return np.where(possible, ways, -np.inf)


class _Spells:
    """A panel's spells in which S could have been another number."""

    def __init__(self, panel: Panel) -> None:
        y, (past,) = panel.y, np.round(panel.x)
        first = np.flatnonzero(earlier_rows(panel.unit_start, panel.time, 1) < 0)
        start = np.append(first, panel.n_rows)
        ones = group_sums(y, start) + past[first]
        zeros, ends = np.diff(start) + 1 - ones, past[first] + y[start[1:] - 1]
        kinds, kind = np.unique(
            np.stack([ones, zeros, ends]).astype(int), axis=1, return_inverse=True
        )
        ones, zeros, ends = kinds[:, :, None]
        runs = np.arange(1, np.minimum(ones, zeros + 1).max(initial=1) + 1)
        log_ways = _log_splits(ones, runs) + _log_splits(zeros, runs + 1 - ends)
        varies = np.isfinite(log_ways).sum(axis=1) > 1
        if not varies.any():
            detail = "no spell of 4 or more outcomes could have had another number of repeats"
            raise Failed(Failure(Reason.NO_INFORMATION, detail=detail))
        used = varies[kind]
        # By kind of spell and number of runs.
        self.log_ways, self.possible = log_ways[varies], (ones - runs)[varies]
        # By spell.
        self.kind = (np.cumsum(varies) - 1)[kind[used]]
        self.first, self.sizes = first[used], np.diff(start)[used]
        self.repeats, self.weights = (
            group_sums(y * past, start)[used],
            row_weights(panel)[self.first],
        )

    @property
    def are_extreme(self) -> bool:
        """Whether all have the most repeats that they could have, or all the fewest."""
        possible = np.where(np.isfinite(self.log_ways), self.possible, np.nan)
        ends = (np.nanmin(possible, axis=1), np.nanmax(possible, axis=1))
        return any((self.repeats == end[self.kind]).all() for end in ends)

    def at(self, gamma: float) -> tuple[float, Floats, float]:
        """The log likelihood, each spell's score, and the information."""
        log_odds = self.log_ways + gamma * self.possible
        log_total = special.logsumexp(log_odds, axis=1)
        probability = np.exp(log_odds - log_total[:, None])
        mean = (probability * self.possible).sum(axis=1)
        variance = (probability * (self.possible - mean[:, None]) ** 2).sum(axis=1)
        value = self.weights @ (gamma * self.repeats - log_total[self.kind])
        scores = self.weights * (self.repeats - mean[self.kind])
        return float(value), scores, float(self.weights @ variance[self.kind])


def _fit(problem: Problem) -> PanelFit:
    panel, spells = problem.panel, _Spells(problem.panel)
    if spells.are_extreme:
        raise Failed(Failure(Reason.SEPARATION, panel.x_names))

    def objective(theta: Floats) -> tuple[float, Floats, Floats]:
        value, scores, information = spells.at(theta[0])
        return value, np.array([scores.sum()]), np.array([[-information]])

    metric = np.array([[float(len(spells.first))]])
    best = maximise_one(
        objective, np.zeros(1), metric=metric, solver=problem.solver, names=panel.x_names
    ).checked()
    value, scores, information = spells.at(best.theta[0])
    rows = ranges(spells.first, spells.sizes)
    by_row = np.zeros((1, panel.n_rows))
    by_row[0, spells.first] = scores
    vcov = covariance(
        problem.covariance(Covariance.OBSERVED),
        panel,
        bread=np.array([[1 / information]]),
        scores=lambda: Scores(by_row[:, rows], rows, absorbed=True),
    )
    return PanelFit(panel.x_names, best.theta, vcov, value, best.iterations, used=rows)


def estimate(problem: Problem) -> Estimates:
    """The maximum of the conditional likelihood."""
    panel, kind = problem.panel, problem.covariance(Covariance.OBSERVED)
    estimates = each_panel(problem, _fit, names=panel.x_names, kind=kind)

    def fall(term: int, value: float) -> Floats:
        held = np.full(panel.n_panels, np.nan)
        for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
            held[p] = _Spells(panel.single(p)).at(value)[0]
        return estimates.loglik - held

    return with_ratio_tests(problem, estimates, fall)
