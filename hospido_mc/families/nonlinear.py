"""Nonlinear least squares with unit effects (Greene 2001, sections 3.2 and 4.8)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import sign_at_ends
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.families.core.laws import NORMAL
from hospido_mc.options import Option


class Mean(NamedTuple):
    """A function that gives the mean outcome from the index, with its inverse and its limits."""

    of: Callable[[Jet], Jet]
    inverse: Callable[[Floats], Floats]
    low: float = -np.inf  # its limit as the index falls
    high: float = np.inf
    unit_power: float = 0.0  # see `Family.unit_powers`


MEANS = {
    "exp": Mean(jet.exp, np.log, low=0, unit_power=2),
    "logit": Mean(lambda eta: jet.exp(jet.log_logistic_cdf(eta)), special.logit, 0, 1),
    "probit": Mean(jet.normal_cdf, special.ndtri, 0, 1),
    "reciprocal": Mean(lambda eta: jet.exp(-jet.log(eta)), np.reciprocal, unit_power=4),
    "linear": Mean(lambda eta: eta, np.copy),
}


class Nonlinear(ExponentialFamily):
    """A nonlinear function of the index plus a normal error, whose MLE is least squares.

    Its expected information is the Gauss-Newton matrix, of products of the mean's gradients.
    """

    name = "nonlinear"
    summary = "least squares with a mean such as exp(index)"
    support = "real numbers"
    options = {"mean": Option("choice", "exp", tuple(MEANS))}
    revision = 2
    ancillary = ("sigma2",)
    spread_power = 2.0
    default_vcov = "cluster"  # the error's variance is seldom constant as the mean changes

    def configure(self) -> None:
        self.function = MEANS[self.settings["mean"]]
        self.extremes = (self.function.low, self.function.high)
        self.unit_powers = (self.function.unit_power,)

    @property
    def index_has_units(self) -> bool:
        return self.settings["mean"] in ("linear", "reciprocal")

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return self.function.of(eta)

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        log_sigma = phi[0] / 2
        return NORMAL.log_pdf((y - self.function.of(eta)) * jet.exp(-log_sigma)) - log_sigma

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return NORMAL.draw(rng, shape)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return self.function.of(Jet.variable(INDEX, eta, 0)).value + np.exp(phi[0] / 2) * noise

    def separation_sign(self, y: Floats) -> Floats:
        return sign_at_ends(at_bottom=y <= self.function.low, at_top=y >= self.function.high)

    def working(self, y: Floats) -> Floats:
        if self.settings["mean"] == "linear":
            return y.copy()
        if self.function.high == 1:
            # Shares that are all small, or all large, must still differ once they are clipped.
            low, gap = (min(0.1, np.abs(each).mean() / 2) or 0.1 for each in (y, 1 - y))
            return self.function.inverse(np.clip(y, low, 1 - gap))
        return self.function.inverse(np.where(y > 0, y, np.abs(y).mean() / 10))

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(variance), np.log(variance)[:, None]
