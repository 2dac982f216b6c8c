"""What the binary families share: y = 1[eta + error > 0]."""

from typing import ClassVar

import numpy as np

from hospido_mc.families.core.base import Family
from hospido_mc.panel import Array


class Binary(Family):
    support = "0 or 1"
    latent = True
    outcomes = 2
    extremes = (0, 1)
    # The size of this family's coefficients relative to a logit's on the same data.
    logit_ratio: ClassVar[float]

    def response(self, eta: Array, phi: Array) -> Array:
        log_p, a, b, c, _ = self.evaluate(np.ones(len(eta)), eta, phi, order=4)[0]
        return np.exp(log_p) * np.array([np.ones(len(eta)), a, b + a * a, c + 3 * a * b + a**3])

    def draw(self, eta: Array, phi: Array, noise: Array) -> Array:
        return (eta + noise > 0).astype(float)

    def accepts(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def pull(self, y: Array) -> Array:
        sign = y * 2
        sign -= 1
        return sign

    def working(self, y: Array) -> Array:
        return y - 0.5

    def start(self, variance: Array) -> tuple[Array, Array]:
        # Discriminant analysis: a logit's coefficients are near the linear probability
        # model's divided by its residual variance.
        return self.logit_ratio / np.maximum(variance, 0.05), np.zeros((len(variance), 0))
