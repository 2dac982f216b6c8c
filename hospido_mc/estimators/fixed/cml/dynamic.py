"""The conditional likelihood of a logit whose only regressor is the lagged outcome.

Given the first and last outcomes of a spell of adjacent periods, and its number of ones, a sequence
has a probability proportional to exp(gamma S), where S counts the ones that follow a one. A
sequence with r runs of ones has S = ones - r, so it is enough to count the sequences with each r.
"""

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, earlier_rows, group_sums, offsets, ranges
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.fixed.cml.conditional_likelihood import maximise_each
from hospido_mc.failures import Failed, Failure, Reason


def _log_splits(items: Integers, runs: Integers) -> Floats:
    """Return the log of the number of ways to cut so many items into so many runs; -inf if none."""
    possible = (runs >= 1) & (runs <= items)
    n, r = np.where(possible, items, 1), np.where(possible, runs, 1)
    ways = special.gammaln(n) - special.gammaln(r) - special.gammaln(n - r + 1)
    return np.where(possible, ways, -np.inf)


class _Spells:
    """The `ConditionalLikelihood` of a panel's spells in which S could have been another number."""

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
        self.repeats = group_sums(y * past, start)[used]
        self.weights = row_weights(panel)[first[used]]
        if self.are_extreme:
            raise Failed(Failure(Reason.SEPARATION, panel.x_names))
        sizes = np.diff(start)[used]
        self.rows, self.spell_start = ranges(first[used], sizes), offsets(sizes)
        self.names = panel.x_names
        self.start: Floats = np.zeros(1)
        self.metric: Floats = np.full((1, 1), float(len(sizes)))
        self.scores: Floats = np.zeros((1, len(sizes)))

    @property
    def are_extreme(self) -> bool:
        """Say whether all spells have the most repeats that they could have, or all the fewest."""
        possible = np.where(np.isfinite(self.log_ways), self.possible, np.nan)
        ends = (np.nanmin(possible, axis=1), np.nanmax(possible, axis=1))
        return any((self.repeats == end[self.kind]).all() for end in ends)

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        (gamma,) = theta
        log_odds = self.log_ways + gamma * self.possible
        log_total = special.logsumexp(log_odds, axis=1)
        probability = np.exp(log_odds - log_total[:, None])
        mean = (probability * self.possible).sum(axis=1)
        variance = (probability * (self.possible - mean[:, None]) ** 2).sum(axis=1)
        value = self.weights @ (gamma * self.repeats - log_total[self.kind])
        self.scores[0] = self.weights * (self.repeats - mean[self.kind])
        hessian = np.full((1, 1), -self.weights @ variance[self.kind])
        return float(value), self.scores.sum(axis=1), hessian


def estimate(problem: Problem) -> Estimates:
    """Maximise each panel's conditional likelihood in the coefficient of the lagged outcome."""
    return maximise_each(problem, _Spells, problem.panel.x_names)
