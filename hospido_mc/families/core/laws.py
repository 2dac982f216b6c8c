"""Standardised error distributions, for the families that are built on a latent variable."""

import math
from abc import ABC, abstractmethod

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet


class Law(ABC):
    """The distribution of an error with location 0 and scale 1."""

    sd: float

    @abstractmethod
    def log_pdf(self, z: Jet) -> Jet:
        """Return the log of the density at z."""

    @abstractmethod
    def log_cdf(self, z: Jet) -> Jet:
        """Return log P(error <= z)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Return an array of this shape with independent random errors."""

    def log_sf(self, z: Jet) -> Jet:
        """Return log P(error > z). By default the distribution is taken to be symmetric."""
        return self.log_cdf(-z)

    def log_between(self, low: Jet, high: Jet, *, has_low: Mask, has_high: Mask) -> Jet:
        """Return log P(low < error < high) for a symmetric distribution, from its smaller tail."""
        mirror = ~has_high | (has_low & (low.value + high.value > 0))
        outer = self.log_cdf(jet.where(mirror, -low, high))
        inner = self.log_cdf(jet.where(mirror, -high, low))
        return outer + jet.where(has_low & has_high, jet.log1mexp(inner - outer), 0.0)


class Normal(Law):
    """The standard normal distribution."""

    sd = 1.0

    def log_pdf(self, z: Jet) -> Jet:
        return -0.5 * (z * z + math.log(2 * math.pi))

    def log_cdf(self, z: Jet) -> Jet:
        return jet.log_normal_cdf(z)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)


class Logistic(Law):
    """The standard logistic distribution."""

    sd = math.pi / math.sqrt(3)

    def log_pdf(self, z: Jet) -> Jet:
        return 2 * self.log_cdf(z) - z

    def log_cdf(self, z: Jet) -> Jet:
        return jet.log_logistic_cdf(z)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.logistic(size=shape)


class Extreme(Law):
    """The smallest-extreme-value distribution, which is that of a unit exponential's log."""

    sd = math.pi / math.sqrt(6)

    def log_pdf(self, z: Jet) -> Jet:
        return z - jet.exp(z)

    def log_cdf(self, z: Jet) -> Jet:
        # Far out on either side the formula overflows, and its limits are exact.
        middle = jet.where(z.value < 7, jet.log1mexp(-jet.exp(z)), 0.0)
        return jet.where(z.value < -40, z, middle)

    def log_sf(self, z: Jet) -> Jet:
        return -jet.exp(z)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return -rng.gumbel(size=shape)


NORMAL, LOGISTIC, EXTREME = Normal(), Logistic(), Extreme()
