"""Ordered probit and logit. The first cut is 0, since the unit effects absorb it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.errors import InputError
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Categories, Family
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.families.core.laws import LOGISTIC, NORMAL, Law
from hospido_mc.options import Option

MAX_CATEGORIES = 20


class OrderedProbit(Categories):
    """Ordered categories with a normal error. phi holds the cuts after the first."""

    name = "ordered-probit"
    revision = 2
    summary = "ordered categories, normal error"
    support = "consecutive whole numbers"
    options = {
        "categories": Option("integer", low=3, high=MAX_CATEGORIES),
        "lowest": Option("integer"),
    }
    latent = True
    ordinal = True
    law: Law = NORMAL
    outcomes: int

    def configure(self) -> None:
        self.outcomes = self.settings["categories"] or 3
        self.lowest = self.settings["lowest"] or 0
        self.extremes = (self.lowest, self.lowest + self.outcomes - 1)
        self.ancillary = tuple(f"cut{j}" for j in range(2, self.outcomes))

    @classmethod
    def ancillary_pattern(cls) -> str:
        return r"cut([2-9]|1\d)"

    @classmethod
    def for_outcome(cls, y: Floats, settings: Mapping[str, Any]) -> Family:
        levels = np.unique(y)
        if not 3 <= len(levels) <= MAX_CATEGORIES or (np.diff(levels) != 1).any():
            raise InputError(
                f"{cls.name} needs an outcome with 3 to {MAX_CATEGORIES} consecutive whole values, "
                f"but it has {', '.join(f'{v:g}' for v in levels[:25])}. Recode it."
            )
        return cls(categories=len(levels), lowest=int(levels[0]))

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        # The error lies between the cuts below and above the row's category, less the index.
        category = y - self.lowest
        low = high = -eta
        for j, cut in enumerate(phi, 1):
            low = low + cut * (category == j + 1)
            high = high + cut * (category == j)
        return self.law.log_between(
            low, high, has_low=category > 0, has_high=category < self.outcomes - 1
        )

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        # The lowest outcome, plus the probability of passing each cut.
        mean = self.lowest + jet.exp(self.law.log_cdf(eta))
        for cut in phi:
            mean = mean + jet.exp(self.law.log_cdf(eta - cut))
        return mean

    def probability(self, outcome: int, eta: Floats, phi: Floats) -> Floats:
        cuts, category = [np.zeros(len(eta)), *phi], outcome - self.lowest
        index = Jet.variable(INDEX, eta, order=3)
        # The probability of passing the cut below the category, less that of the cut above.
        below = jet.exp(self.law.log_cdf(index - cuts[category - 1])) if category else 1.0
        above = jet.exp(self.law.log_cdf(index - cuts[category])) if category < len(cuts) else 0.0
        between = below - above
        assert isinstance(between, Jet)
        return np.array([between.derivative((INDEX,) * times) for times in range(4)])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return self.law.draw(rng, shape)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        latent = eta + noise
        outcome = self.lowest + (latent > 0).astype(float)
        for cut in phi:  # each cut that is passed raises the outcome by one
            outcome = outcome + (latent > cut).astype(float)
        return outcome

    def working(self, y: Floats) -> Floats:
        return y - self.lowest - 0.5

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        factor = self.law.sd / np.sqrt(np.maximum(variance, 0.05))
        return factor, factor[:, None] * np.arange(1, self.outcomes - 1)

    def natural(self, phi: Floats) -> tuple[Floats, Floats]:
        return phi, np.ones_like(phi)

    def internal(self, values: Floats) -> Floats:
        return np.where(np.diff(values, prepend=0) > 0, values, np.nan)


class OrderedLogit(OrderedProbit):
    """Ordered categories with a logistic error."""

    name = "ordered-logit"
    revision = 2
    summary = "ordered categories, logistic error"
    law = LOGISTIC
