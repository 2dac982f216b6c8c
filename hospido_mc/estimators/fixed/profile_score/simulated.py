"""The adjustment by simulation, with the same random numbers at every theta.

Each of `draws` chains draws outcomes at the observed effects, refits the effects, draws once
more from those, and so on. Its k-th score estimates E^k s.
"""

from collections.abc import Sequence

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment, Refit
from hospido_mc.estimators.fixed.redraw import Process, lag_rows, with_outcome
from hospido_mc.families import Family

GROUP_ROWS = 200_000  # a long panel's chains are run a few at a time


class Simulated:
    """The adjusted statistic of some units, from `draws` chains of outcomes each."""

    def __init__(
        self,
        units: Panel,
        family: Family,
        omit: Mask,
        adjustment: Adjustment,
        *,
        draws: int,
        seeds: Sequence[tuple[int, ...]],
    ) -> None:
        self.units, self.family, self.omit, self.seeds = units, family, omit, seeds
        self.adjustment, self.draws = adjustment, draws
        self.refit = Refit(units, family, omit, lag_rows(units))

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        """Return each unit's adjusted statistic, (m, units)."""
        values = self.refit.move(theta, panels, self.adjustment.statistic)
        values *= self.adjustment.coefficient(0)
        process = self.refit.process()
        for panel in panels:
            first, end = self.units.panel_start[panel : panel + 2]
            if first < end and np.isfinite(values[:, first]).all():
                values[:, first:end] += self._expectations(
                    theta[panel], panel, process, len(values)
                )
        return values

    def _expectations(self, theta: Floats, panel: int, process: Process, m: int) -> Floats:
        """Return the adjustment's terms in E, E^2 and so on, for one panel's units."""
        adjustment = self.adjustment
        first, end = self.units.panel_start[panel : panel + 2]
        low, high = self.units.unit_start[[first, end]]
        size = max(1, GROUP_ROWS // (high - low))
        totals = np.zeros((adjustment.depth, m, end - first))
        counts = np.zeros((adjustment.depth, 1, end - first))
        for at in range(0, self.draws, size):
            chains = min(size, self.draws - at)
            copies = self.units.take(
                np.tile(np.arange(first, end), chains), np.array([0, chains * (end - first)])
            )
            earlier, state = lag_rows(copies), process.take(np.tile(np.arange(low, high), chains))
            for depth in range(adjustment.depth):
                noise = self._random_numbers(panel, depth, at, copies.n_rows)
                y = state.draw(copies, earlier, self.family, theta[len(copies.x) :], noise[:, None])
                copies = with_outcome(copies, y[:, 0], earlier)
                refit = Refit(copies, self.family, self.omit[panel : panel + 1], earlier)
                values = refit.move(theta[None], np.array([0]), adjustment.statistic)
                totals[depth] += values.reshape(m, chains, -1).sum(axis=1)
                counts[depth] += refit.informative.reshape(chains, -1).sum(axis=0)
                if depth + 1 < adjustment.depth:
                    state = refit.process()
        means = totals / (np.maximum(counts, 1) if adjustment.normalised else self.draws)
        signed = [adjustment.coefficient(k) * mean for k, mean in enumerate(means, 1)]
        return np.sum(signed, axis=0)

    def _random_numbers(self, panel: int, depth: int, chain: int, rows: int) -> AnyArray:
        rng = np.random.default_rng((*self.seeds[panel], depth + 1, chain + 1))
        return self.family.noise(rng, (rows,))
