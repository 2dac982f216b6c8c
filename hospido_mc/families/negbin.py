"""Negative binomial (NB2): mean mu = exp(eta) and variance mu + mu^2 / size."""

import math
from typing import Any

import numpy as np
from scipy import special

from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.poisson import Count
from hospido_mc.panel import Array


class NegativeBinomial(Count):
    name = "negbin"
    revision = 2
    summary = "overdispersed counts, variance mu + mu^2 / size"
    support = "whole numbers, 0 or more"
    ancillary = ("size",)

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        size, odds = jet.exp(phi[0]), eta - phi[0]
        ways = jet.log_gamma(size + y) - jet.log_gamma(size) - special.gammaln(y + 1)
        return ways + y * jet.log_logistic_cdf(odds) + size * jet.log_logistic_cdf(-odds)

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        def quantile(pick: Any) -> Array:
            from scipy.stats import nbinom

            return nbinom.ppf(pick(noise), pick(size), pick(1 - p))

        size, p = np.exp(phi[0]), special.expit(eta - phi[0])
        return self.invert(noise, (1 - p) ** size, lambda j: p * (size + j - 1) / j, quantile)

    def accepts(self, y: Array) -> Array:
        return (y >= 0) & (y % 1 == 0)

    def at_boundary(self, phi: Array) -> Array:
        return phi > math.log(1e5)  # no overdispersion is left: the model is the Poisson
