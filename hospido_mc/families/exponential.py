"""Exponential durations with mean exp(eta)."""

import numpy as np

from hospido_mc.families.core import jet
from hospido_mc.families.core.derived import ExponentialFamily
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.jet import Jet
from hospido_mc.panel import Array


class Exponential(Duration, ExponentialFamily):
    name = "exponential"
    summary = "durations with a constant hazard and mean exp(index)"
    glm = ("Gamma", "Log")

    def log_pdf(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        return self.log_survival(t, eta, phi) - eta

    def log_survival(self, t: Array, eta: Jet, phi: list[Jet]) -> Jet:
        return -t * jet.exp(-eta)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_exponential(shape)

    def spell(self, eta: Array, phi: Array, noise: Array) -> Array:
        return np.exp(eta) * noise

    def score_bias(self, phi: Array, rows: Array, effects: Array) -> Array | None:
        return np.zeros_like(phi) if (effects == 1).all() else None
