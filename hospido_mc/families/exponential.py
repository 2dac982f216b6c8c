"""Exponential durations with mean exp(eta)."""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.families.core import jet
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.jet import Jet


class Exponential(Duration, ExponentialFamily):
    """Durations with a constant hazard."""

    name = "exponential"
    summary = "durations with a constant hazard and mean exp(index)"
    glm = ("Gamma", "Log")

    def log_pdf(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return self.log_survival(t, eta, phi) - eta

    def log_survival(self, t: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return -t * jet.exp(-eta)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_exponential(shape)

    def spell(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return np.exp(eta) * noise

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        return np.zeros_like(phi) if (effects == 1).all() else None
