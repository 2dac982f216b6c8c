"""Inverse Gaussian durations with mean mu = exp(eta) and variance mu^3 / shape."""

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import NORMAL

# The two draws behind each spell: one sets the quadratic, and the other chooses its root.
_NOISE = np.dtype([("chi_squared", float), ("uniform", float)])


class InverseGaussian(Duration, ExponentialFamily):
    """Inverse Gaussian durations. phi[0] is the log of the shape."""

    name = "inverse-gaussian"
    revision = 3
    summary = "inverse Gaussian durations with mean exp(index)"
    glm = ("InverseGaussian", "Log")
    ancillary = ("shape",)
    spread_power = -2.0
    unit_powers = (1.0,)

    def log_pdf(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        z = jet.exp((phi[0] - np.log(t)) / 2) * (t * jet.exp(-eta) - 1)
        return NORMAL.log_pdf(z) + (phi[0] - 3 * np.log(t)) / 2

    def log_survival(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        root, ratio = jet.exp((phi[0] - np.log(t)) / 2), t * jet.exp(-eta)
        first = NORMAL.log_sf(root * (ratio - 1))
        second = 2 * jet.exp(phi[0] - eta) + NORMAL.log_sf(root * (ratio + 1))
        return first + jet.log1mexp(second - first)

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        # The variance of log t is near mu / shape.
        return np.ones_like(variance), -np.log(variance)[:, None]

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        noise = np.empty(shape, _NOISE)
        noise["chi_squared"] = rng.standard_normal(shape) ** 2
        noise["uniform"] = rng.random(shape)
        return noise

    def spell(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        """Return spells by Michael, Schucany and Haas's method, which picks a quadratic's root."""
        w = np.exp(eta - phi[0]) * noise["chi_squared"] / 2
        larger = 1 + w + np.sqrt(w * (w + 2))
        takes_larger = noise["uniform"] * (1 + larger) < 1
        return np.exp(eta) * np.where(takes_larger, larger, 1 / larger)
