"""The adjustment by listing every outcome sequence of each unit. E is then a matrix."""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.derivatives import IN_INDEX, VALUE
from hospido_mc.core.panel import Panel, group_sums, offsets, owners
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment, Refit
from hospido_mc.estimators.fixed.redraw import lag_rows, with_outcome
from hospido_mc.families import Family
from hospido_mc.families.core.rows import Rows
from hospido_mc.kernels.compiled import helper, kernel


class Listed:
    """The adjusted statistic of some units, from a list of all their outcome sequences.

    Sequence number s of a unit has, in its t-th row, the t-th digit of s in base `outcomes`.
    """

    def __init__(self, units: Panel, family: Family, omit: Mask, adjustment: Adjustment) -> None:
        assert family.outcomes is not None
        self.outcomes, self.adjustment = family.outcomes, adjustment
        self.start = offsets(self.outcomes ** np.diff(units.unit_start))
        owner = owners(self.start)
        every = units.take(owner, self.start[units.panel_start])
        number = (np.arange(len(owner)) - self.start[owner])[every.unit]
        y = family.lowest + (number // self._place_values(every) % self.outcomes).astype(float)
        earlier = lag_rows(every)
        self.refit = Refit(with_outcome(every, y, earlier), family, omit, earlier)
        digits = (units.y - family.lowest) * self._place_values(units)
        self.observed = group_sums(digits, units.unit_start).astype(np.int64)

    def _place_values(self, panel: Panel) -> Integers:
        return self.outcomes ** (np.arange(panel.n_rows) - panel.unit_start[panel.unit])

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        """Return each unit's adjusted statistic, (m, units)."""
        refit, adjustment = self.refit, self.adjustment
        values = refit.move(theta, panels, adjustment.statistic)
        weights, summed = np.zeros((2, self.start[-1]))
        weights[self.start[:-1] + self.observed] = 1
        chances, scratch = self._chances(theta), np.empty((2, np.diff(self.start).max(initial=0)))
        if 0 in adjustment.powers:
            summed += weights
        for power in range(1, adjustment.depth + 1):
            _subtract_expectation(
                weights, self.start, refit.panel.unit_start, chances,
                refit.informative, adjustment.normalised, scratch,
            )  # fmt: skip
            if power in adjustment.powers:
                summed += weights
        return group_sums(values * summed, self.start)

    def _chances(self, theta: Floats) -> Floats:
        """Return the outcomes' probabilities, (previous outcome, outcome, rows).

        Each row's are under the effects that were fitted to its own sequence.
        """
        every, family, process = self.refit.panel, self.refit.sample.family, self.refit.process()
        phi = np.repeat(theta[:, len(every.x) :].T, every.panel_rows, axis=1)
        stuck = np.flatnonzero(np.isinf(process.base))
        states = self.outcomes if every.outcome_lags else 1
        chances = np.ones((states, self.outcomes, every.n_rows))
        for previous, table in enumerate(chances):
            eta = process.base + process.slope.sum(axis=0) * (family.lowest + previous)
            for outcome in range(1, self.outcomes):
                y = np.full(every.n_rows, float(family.lowest + outcome))
                table[outcome] = np.exp(Rows(family, y).derivatives(eta, phi)[IN_INDEX, VALUE])
                table[outcome, stuck] = every.y[stuck] == y[stuck]
                table[0] -= table[outcome]
        return chances


@helper
def _distribution(chances: Floats, first: int, end: int, out: Floats) -> None:
    """Fill `out` with the probability of every sequence, built up one period at a time."""
    states, outcomes = chances.shape[:2]
    out[0], size = 1.0, 1
    for row in range(first, end):
        # Sequences that end in the same outcome lie together.
        run = size // states if row > first else size
        for outcome in range(outcomes - 1, -1, -1):
            for previous in range(size // run):
                chance, at = chances[previous, outcome, row], previous * run
                source, target = out[at : at + run], out[outcome * size + at :]
                for s in range(run):
                    target[s] = source[s] * chance
        size *= outcomes


@kernel
def _subtract_expectation(
    weights: Floats,
    start: Integers,
    row_start: Integers,
    chances: Floats,
    informative: Mask,
    normalised: bool,
    scratch: Floats,
) -> None:
    """Multiply each unit's row of weights by I - E. Sequences with infinite effects add nothing."""
    for i in range(len(start) - 1):
        own, useful = weights[start[i] : start[i + 1]], informative[start[i] : start[i + 1]]
        probability, change = scratch[0], scratch[1]
        for s in range(len(own)):
            change[s] = 0
        for source in range(len(own)):
            if own[source] != 0 and useful[source]:
                sequence, total = start[i] + source, 0.0 if normalised else 1.0
                _distribution(chances, row_start[sequence], row_start[sequence + 1], probability)
                if normalised:
                    for s in range(len(own)):
                        total += probability[s] if useful[s] else 0.0
                share = own[source] / total
                for s in range(len(own)):
                    change[s] += share * probability[s]
        for s in range(len(own)):
            own[s] -= change[s]
