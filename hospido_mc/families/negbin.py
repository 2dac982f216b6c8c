"""Negative binomial (NB2): mean mu = exp(eta) and variance mu + mu^2 / size."""

import math

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.poisson import Count, count_quantile


class NegativeBinomial(Count):
    """Overdispersed counts. phi[0] is the log of the size."""

    name = "negbin"
    revision = 2
    summary = "overdispersed counts, variance mu + mu^2 / size"
    support = "whole numbers, 0 or more"
    ancillary = ("size",)

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        size, log_odds = jet.exp(phi[0]), eta - phi[0]
        ways = jet.log_gamma(size + y) - jet.log_gamma(size) - jet.log_factorial(y)
        return ways + y * jet.log_logistic_cdf(log_odds) + size * jet.log_logistic_cdf(-log_odds)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        from scipy import special  # slow to load, and a fit has no need of it

        size, p = np.exp(phi[0]), special.expit(eta - phi[0])
        q = 1 - p
        return count_quantile(
            noise,
            at_zero=q**size,
            growth=lambda j: p * (size + j - 1) / j,
            scipy_name="nbinom",
            scipy_arguments=(size, q),
        )

    def accepts(self, y: Floats) -> Mask:
        return (y >= 0) & (y == np.floor(y)) & (y < np.inf)

    def at_boundary(self, phi: Floats) -> Mask:
        return phi > math.log(1e5)  # no overdispersion is left: the model is the Poisson
