"""Gamma durations with mean exp(eta) and a common shape."""

import numpy as np
from scipy import special

from hospido_mc.families.core import jet
from hospido_mc.families.core.derived import ExponentialFamily
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.jet import Jet
from hospido_mc.panel import Array

_NODES, _WEIGHTS = (column[:, None] for column in special.roots_sh_legendre(64))
_NEGLIGIBLE = 40  # a fall in the log density


class Gamma(Duration, ExponentialFamily):
    name = "gamma"
    revision = 2
    summary = "gamma durations with mean exp(index)"
    glm = ("Gamma", "Log")
    ancillary = ("shape",)

    def log_pdf(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        shape, scaled = jet.exp(phi[0]), np.log(t) - eta + phi[0]
        return shape * scaled - jet.exp(scaled) - (jet.log_gamma(shape) + np.log(t))

    def log_survival(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        """By quadrature in v = log(t) - eta, since the derivatives in the shape have no closed
        form. The log density of v is -shape (exp(v) - v) plus a constant."""
        fall, start = _NEGLIGIBLE / np.exp(phi[0].value), np.log(t) - eta.value
        low, peak = np.maximum(start, -fall - np.sqrt(2 * fall)), np.maximum(start, 0)
        high = peak + np.log1p(np.sqrt(2 * fall) + fall)
        for _ in range(6):  # Newton's method for where the density has become negligible
            high -= (np.exp(high) - high - (np.exp(peak) - peak + fall)) / np.expm1(high)
        points = np.exp(eta.value + low + (high - low) * _NODES)
        terms = self.log_pdf(points, eta, phi) + np.log(points * (high - low) * _WEIGHTS)
        largest = terms.value.max(axis=0)
        return jet.log(jet.exp(terms - largest).map(lambda c: c.sum(axis=0))) + largest

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.random(shape)

    def spell(self, eta: Array, phi: Array, noise: Array) -> Array:
        return np.exp(eta - phi[0]) * special.gammaincinv(np.exp(phi[0]), noise)

    def start(self, variance: Array) -> tuple[Array, Array]:
        # The variance of log t is near 1 / shape + 1 / (2 shape^2).
        return np.ones_like(variance), np.log((1 + np.sqrt(1 + 2 * variance)) / (2 * variance))[
            :, None
        ]

    def score_bias(self, phi: Array, rows: Array, effects: Array) -> Array | None:
        total = np.exp(phi) * rows
        return total * (np.log(total) - special.digamma(total)) if (effects == 1).all() else None
