"""Ordered probit and logit. The first cut is 0, since the unit effects absorb it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Categories, Family
from hospido_mc.families.core.derived import Derived
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import LOGISTIC, NORMAL, Law
from hospido_mc.options import Option
from hospido_mc.panel import Array

MAX_CATEGORIES = 20


class OrderedProbit(Categories, Derived):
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
        self.outcomes, self.lowest = self.settings["categories"] or 3, self.settings["lowest"] or 0
        self.extremes = (self.lowest, self.lowest + self.outcomes - 1)
        self.ancillary = tuple(f"cut{j}" for j in range(2, self.outcomes))

    @classmethod
    def ancillary_pattern(cls) -> str:
        return r"cut([2-9]|1\d)"

    @classmethod
    def for_outcome(cls, y: Array, settings: Mapping[str, Any]) -> Family:
        levels = np.unique(y)
        if not 3 <= len(levels) <= MAX_CATEGORIES or (np.diff(levels) != 1).any():
            raise InputError(
                f"{cls.name} needs an outcome with 3 to {MAX_CATEGORIES} consecutive whole values, "
                f"but it has {', '.join(f'{v:g}' for v in levels[:25])}. Recode it."
            )
        return cls(categories=len(levels), lowest=int(levels[0]))

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        category, low, high = y - self.lowest, -eta, -eta
        for j, cut in enumerate(phi, 1):
            low, high = low + cut * (category == j + 1), high + cut * (category == j)
        return self.law.log_between(low, high, category > 0, category < self.outcomes - 1)

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        above = (jet.exp(self.law.log_cdf(eta - cut)) for cut in phi)
        return sum(above, self.lowest + jet.exp(self.law.log_cdf(eta)))

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.law.draw(rng, shape)

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        return sum((eta + noise > cut for cut in phi), float(self.lowest) + (eta + noise > 0))

    def working(self, y: Array) -> Array:
        return y - self.lowest - 0.5

    def start(self, variance: Array) -> tuple[Array, Array]:
        factor = self.law.sd / np.sqrt(np.maximum(variance, 0.05))
        return factor, factor[:, None] * np.arange(1, self.outcomes - 1)

    def natural(self, phi: Array) -> tuple[Array, Array]:
        return phi, np.ones_like(phi)

    def internal(self, values: Array) -> Array:
        return np.where(np.diff(values, prepend=0) > 0, values, np.nan)


class OrderedLogit(OrderedProbit):
    name = "ordered-logit"
    revision = 2
    summary = "ordered categories, logistic error"
    law = LOGISTIC
