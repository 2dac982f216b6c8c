"""Gamma durations with mean exp(eta) and a common shape."""

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.families.core import jet
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.jet import Jet

_NODES, _WEIGHTS = (column[:, None] for column in special.roots_sh_legendre(64))
_NEGLIGIBLE = 40  # a fall in the log density


class Gamma(Duration, ExponentialFamily):
    """Gamma durations. phi[0] is the log of the shape."""

    name = "gamma"
    revision = 2
    summary = "gamma durations with mean exp(index)"
    glm = ("Gamma", "Log")
    ancillary = ("shape",)
    spread_power = -2.0

    def log_pdf(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        shape, scaled = jet.exp(phi[0]), np.log(t) - eta + phi[0]
        return shape * scaled - jet.exp(scaled) - (jet.log_gamma(shape) + np.log(t))

    def log_survival(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the log probability that a spell lasts beyond t, by quadrature.

        Its derivatives in the shape have no closed form. The integral is over v = log(t) - eta,
        whose log density is -shape (exp(v) - v) plus a constant.
        """
        fall = _NEGLIGIBLE / np.exp(phi[0].value)
        start = np.log(t) - eta.value
        peak = np.maximum(start, 0)  # where the density is highest, from the start on
        low = np.maximum(start, -fall - np.sqrt(2 * fall))
        high = peak + np.log1p(np.sqrt(2 * fall) + fall)
        for _ in range(6):  # Newton's method for where the density has become negligible
            high -= (np.exp(high) - high - (np.exp(peak) - peak + fall)) / np.expm1(high)
        points = np.exp(eta.value + low + (high - low) * _NODES)
        terms = self.log_pdf(points, eta, phi) + np.log(points * (high - low) * _WEIGHTS)
        largest = terms.value.max(axis=0)
        return jet.log(jet.exp(terms - largest).map(lambda c: c.sum(axis=0))) + largest

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.random(shape)

    def spell(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return np.exp(eta - phi[0]) * special.gammaincinv(np.exp(phi[0]), noise)

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        # The variance of log t is near 1 / shape + 1 / (2 shape^2).
        shape = (1 + np.sqrt(1 + 2 * variance)) / (2 * variance)
        return np.ones_like(variance), np.log(shape)[:, None]

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        total = np.exp(phi) * rows
        return total * (np.log(total) - special.digamma(total)) if (effects == 1).all() else None
