"""Inverse Gaussian durations with mean mu = exp(eta) and variance mu^3 / shape."""

import numpy as np

from hospido_mc.families.core import jet
from hospido_mc.families.core.derived import ExponentialFamily
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import NORMAL
from hospido_mc.panel import Array


class InverseGaussian(Duration, ExponentialFamily):
    name = "inverse-gaussian"
    revision = 2
    summary = "inverse Gaussian durations with mean exp(index)"
    glm = ("InverseGaussian", "Log")
    ancillary = ("shape",)

    def log_pdf(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        z = jet.exp((phi[0] - np.log(t)) / 2) * (t * jet.exp(-eta) - 1)
        return NORMAL.log_pdf(z) + (phi[0] - 3 * np.log(t)) / 2

    def log_survival(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        root, ratio = jet.exp((phi[0] - np.log(t)) / 2), t * jet.exp(-eta)
        first = NORMAL.log_sf(root * (ratio - 1))
        second = 2 * jet.exp(phi[0] - eta) + NORMAL.log_sf(root * (ratio + 1))
        return first + jet.log1mexp(second - first)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape) ** 2 + 1j * rng.random(shape)  # two draws in one

    def spell(self, eta: Array, phi: Array, noise: Array) -> Array:
        """Michael, Schucany and Haas's method: one of the two roots of a quadratic."""
        w = np.exp(eta - phi[0]) * noise.real / 2
        larger = 1 + w + np.sqrt(w * (w + 2))
        return np.exp(eta) * np.where(noise.imag * (1 + larger) < 1, larger, 1 / larger)
