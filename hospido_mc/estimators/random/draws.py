"""Each unit's draws for a simulated likelihood (Greene 2001, section 4.3)."""

from enum import StrEnum

import numpy as np
from scipy.stats import qmc

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.description import Options
from hospido_mc.integration.rules import DISTRIBUTIONS

MANY_DRAWS = 20_000


class Sampler(StrEnum):
    """Where the uniform draws come from."""

    HALTON = "halton"  # one set for all units, moved round the unit cube by a shift for each
    PSEUDO_RANDOM = "pseudo-random"


class UnitDraws:
    """They are made anew whenever they are needed, and are the same each time."""

    def __init__(
        self, options: Options, seed: tuple[int, ...], *, dimensions: int, units: int
    ) -> None:
        self.law, self.antithetic = DISTRIBUTIONS[options["distribution"]], options["antithetic"]
        self.sampler, self.seed, self.dimensions = Sampler(options["sampler"]), seed, dimensions
        self.distinct = options["draws"] // 2 if self.antithetic else options["draws"]
        if self.sampler is Sampler.HALTON:
            rng = np.random.default_rng(seed)
            # Unscrambled, the many dimensions of an autoregression would move together.
            sequence = qmc.Halton(dimensions, scramble=bool(options["ar1"]), seed=rng)
            self.halton = sequence.random(self.distinct).T[:, None]
            self.shifts = rng.random((dimensions, units, 1))

    def of(self, first: int, end: int) -> Floats:
        """For the units first:end, (dimensions, units, draws)."""
        v = self.law(self._uniform(first, end))
        return np.concatenate([v, -v], axis=2) if self.antithetic else v

    def _uniform(self, first: int, end: int) -> Floats:
        if self.sampler is Sampler.HALTON:
            moved = self.halton + self.shifts[:, first:end]
            return np.where(moved >= 1, moved - 1, moved)
        stream = np.random.PCG64(self.seed).advance(first * self.dimensions * self.distinct)
        shape = (end - first, self.dimensions, self.distinct)
        return np.random.Generator(stream).random(shape).swapaxes(0, 1)


def for_checking(options: Options, seed: tuple[int, ...]) -> tuple[Options, tuple[int, ...]]:
    """The options and seed of more draws, which have nothing to do with the fit's.

    Twice as many often miss the same outlying units as the fit did, so there are eight times as
    many unless that is very many.
    """
    draws = max(2 * options["draws"], min(8 * options["draws"], MANY_DRAWS))
    return {**options, "draws": draws}, (*seed, 1)
