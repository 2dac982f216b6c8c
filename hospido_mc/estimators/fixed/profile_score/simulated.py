"""The adjustment by simulation, with the same random numbers at every theta.

Each of `draws` chains draws outcomes at the observed effects, refits the effects, draws once
more from those, and so on. Its k-th score estimates E^k s.
"""

import math
from collections.abc import Sequence

import numpy as np

from hospido_mc.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.estimators.fixed.profile_score.refit import Process, Refit, lag_rows, with_outcome
from hospido_mc.families import Family
from hospido_mc.panel import Panel

GROUP_ROWS = 200_000  # a long panel's chains are run a few at a time


class Simulated:
    """The adjusted score of some units, from `draws` chains of outcomes each."""

    def __init__(
        self,
        units: Panel,
        family: Family,
        omit: Mask,
        *,
        order: int,
        normalised: bool,
        draws: int,
        seeds: Sequence[tuple[int, ...]],
    ) -> None:
        self.units, self.family, self.omit, self.seeds = units, family, omit, seeds
        self.order, self.normalised, self.draws = order, normalised, draws
        self.refit = Refit(units, family, omit, lag_rows(units))

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        """Each unit's adjusted score, (K, units)."""
        scores, process = self.refit.move(theta, panels), self.refit.process()
        for panel in panels:
            first, end = self.units.panel_start[panel : panel + 2]
            if first < end and np.isfinite(scores[:, first]).all():
                scores[:, first:end] += self._adjustment(theta[panel], panel, process)
        return scores

    def _adjustment(self, theta: Floats, panel: int, process: Process) -> Floats:
        first, end = self.units.panel_start[panel : panel + 2]
        low, high = self.units.unit_start[[first, end]]
        size = max(1, GROUP_ROWS // (high - low))
        totals = np.zeros((self.order, len(theta), end - first))
        counts = np.zeros((self.order, 1, end - first))
        for at in range(0, self.draws, size):
            chains = min(size, self.draws - at)
            copies = self.units.take(
                np.tile(np.arange(first, end), chains), np.array([0, chains * (end - first)])
            )
            earlier, state = lag_rows(copies), process.take(np.tile(np.arange(low, high), chains))
            for depth in range(self.order):
                noise = self._random_numbers(panel, depth, at, copies.n_rows)
                copies = self._draw(copies, earlier, state, theta[len(copies.x) :], noise)
                refit = Refit(copies, self.family, self.omit[panel : panel + 1], earlier)
                scores = refit.move(theta[None], np.array([0]))
                totals[depth] += scores.reshape(len(theta), chains, -1).sum(axis=1)
                counts[depth] += refit.informative.reshape(chains, -1).sum(axis=0)
                if depth + 1 < self.order:
                    state = refit.process()
        means = totals / (np.maximum(counts, 1) if self.normalised else self.draws)
        # (I - E)^order, multiplied out, less its first term.
        signed = [(-1) ** k * math.comb(self.order, k) * mean for k, mean in enumerate(means, 1)]
        return np.sum(signed, axis=0)

    def _random_numbers(self, panel: int, depth: int, chain: int, rows: int) -> AnyArray:
        rng = np.random.default_rng((*self.seeds[panel], depth + 1, chain + 1))
        return self.family.noise(rng, (rows,))

    def _draw(
        self, panel: Panel, earlier: Integers, process: Process, phi: Floats, noise: AnyArray
    ) -> Panel:
        """New outcomes, forward from each unit's first row if they depend on earlier ones."""
        y, moving = panel.y.copy(), np.isfinite(process.base)
        waves = [np.arange(len(y))]  # the rows that can be drawn together, in turn
        if panel.outcome_lags:
            sizes, starts = np.diff(panel.unit_start), panel.unit_start[:-1]
            waves = [starts[sizes > t] + t for t in range(sizes.max())]
        for wave in waves:
            rows = wave[moving[wave]]
            eta = process.base[rows] + (process.slope[:, rows] * y[earlier[:, rows]]).sum(axis=0)
            y[rows] = self.family.draw(eta, phi, noise[rows])
        return with_outcome(panel, y, earlier)
