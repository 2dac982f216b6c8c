"""The normal/half-normal stochastic frontier: y = eta + v - u, or + u for a cost frontier.

sigma^2 is the sum of the two scales' squares, and lambda is u's scale over v's.
"""

import math

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option

# The two draws behind each outcome, both with scale 1.
_NOISE = np.dtype([("v", float), ("u", float)])
_LAMBDA_RANGE = (0.02, 1e3)


class Frontier(LocationScale):
    """A linear model whose error is normal noise v and a half-normal inefficiency u."""

    name = "frontier"
    revision = 2
    summary = "normal/half-normal stochastic frontier"
    options = {"cost": Option("flag", False)}
    ancillary = ("sigma", "lambda")
    latent = False

    def configure(self) -> None:
        self.sign = 1 if self.settings["cost"] else -1

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        _, log_lambda = phi
        skew = self.law.log_cdf(self.sign * self.standardise(y, eta, phi) * jet.exp(log_lambda))
        return math.log(2) + super().log_density(y, eta, phi) + skew

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, _NOISE)
        noise["v"] = rng.standard_normal(shape)
        noise["u"] = np.abs(rng.standard_normal(shape))
        return noise

    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        _, log_lambda = phi
        ratio = np.exp(log_lambda)
        error = (noise["v"] + self.sign * ratio * noise["u"]) / np.hypot(1, ratio)
        return super().draw(eta, phi, error)

    def at_boundary(self, phi: Floats) -> Mask:
        # Short panels often put all the error in u, and wrongly skewed residuals none of it.
        lowest, highest = map(math.log, _LAMBDA_RANGE)
        is_lambda = np.array([name == "lambda" for name in self.ancillary])
        return is_lambda & ((phi < lowest) | (phi > highest))
