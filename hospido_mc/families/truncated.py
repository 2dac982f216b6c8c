"""Truncated regression: a normal linear model seen only above a known limit."""

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.families.core import jet
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.options import Option


class Truncated(LocationScale):
    """A normal linear model in which an outcome below the limit is never sampled."""

    name = "truncated"
    revision = 2
    summary = "normal outcome, sampled only above a limit (0)"
    support = "above the option lower"
    options = {"lower": Option("number", 0.0)}
    latent = False

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        limit = self.standardise(self.settings["lower"], eta, phi)
        return super().log_density(y, eta, phi) - self.law.log_sf(limit)

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        limit = self.standardise(self.settings["lower"], eta, phi)
        return eta + jet.exp(phi[0] + self.law.log_pdf(limit) - self.law.log_sf(limit))

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_exponential(shape)  # minus the log of a uniform

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        sigma, lower = np.exp(phi[0]), self.settings["lower"]
        y = eta - sigma * special.ndtri_exp(special.log_ndtr((eta - lower) / sigma) - noise)
        return np.maximum(y, np.nextafter(lower, np.inf))

    def accepts(self, y: Floats) -> Mask:
        return y > self.settings["lower"]
