"""Poisson with mean exp(eta). As a quasi-likelihood it serves any outcome that is not negative."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.derived import ExponentialFamily
from hospido_mc.families.core.jet import Jet
from hospido_mc.panel import Array


class Count(ExponentialFamily):
    support = "0 or more"
    extremes = (0, np.inf)

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.exp(eta)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return 1 - rng.random(shape)

    def accepts(self, y: Array) -> Array:
        return y >= 0

    def pull(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def working(self, y: Array) -> Array:
        return np.log(np.where(y > 0, y, 0.4))

    def invert(self, u: Array, first: Array, growth: Any, quantile: Any) -> Array:
        """The count whose cdf first reaches u, where P(0) = first and P(j) = P(j - 1) growth(j).

        Summing is far quicker than scipy's `quantile`, which takes over for large counts.
        """
        mass, total, count = first, first, np.zeros(np.broadcast(u, first).shape)
        for j in range(1, 40):
            count += total < u
            mass = mass * growth(j)
            total = total + mass
        large = count == 39
        if large.any():
            count[large] = quantile(lambda values: np.broadcast_to(values, count.shape)[large])
        return count


class Poisson(Count):
    name = "poisson"
    summary = "counts, or any outcome of 0 or more, with mean exp(index)"
    glm = ("Poisson", "Log")

    @classmethod
    def for_outcome(cls, y: Array, settings: Mapping[str, Any]) -> Family:
        family = cls(**settings)
        if (y % 1 != 0).any():  # it is no Poisson, so only the sandwich is valid
            family.default_vcov = "cluster"
        return family

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        return y * eta - jet.exp(eta) - special.gammaln(y + 1)

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        def quantile(pick: Any) -> Array:
            from scipy.stats import poisson

            return poisson.ppf(pick(noise), pick(mean))

        mean = np.exp(eta)
        return self.invert(noise, np.exp(-mean), lambda j: mean / j, quantile)

    def score_bias(self, phi: Array, rows: Array, effects: Array) -> Array | None:
        return np.zeros_like(phi) if (effects == 1).all() else None
