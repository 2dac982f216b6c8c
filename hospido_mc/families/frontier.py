"""The normal/half-normal stochastic frontier: y = eta + v - u, or + u for a cost frontier.

sigma^2 is the sum of the two scales' squares, and lambda is u's scale over v's.
"""

import math

import numpy as np

from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option
from hospido_mc.panel import Array


class Frontier(LocationScale):
    name = "frontier"
    revision = 2
    summary = "normal/half-normal stochastic frontier"
    options = {"cost": Option("flag", False)}
    ancillary = ("sigma", "lambda")
    latent = False

    def configure(self) -> None:
        self.sign = 1 if self.settings["cost"] else -1

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        skew = self.law.log_cdf(self.sign * self.standardise(y, eta, phi) * jet.exp(phi[1]))
        return math.log(2) + super().log_density(y, eta, phi) + skew

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape) + 1j * np.abs(rng.standard_normal(shape))  # v and u

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        ratio = np.exp(phi[1])
        return super().draw(
            eta, phi, (noise.real + self.sign * ratio * noise.imag) / np.hypot(1, ratio)
        )

    def at_boundary(self, phi: Array) -> Array:
        # Short panels often put all the error in u, and wrongly skewed residuals none of it.
        return (phi > [np.inf, math.log(1e3)]) | (phi < [-np.inf, math.log(0.02)])
