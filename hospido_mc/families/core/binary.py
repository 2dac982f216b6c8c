"""The base class of the binary families, in which y = 1[eta + error > 0]."""

from typing import ClassVar

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.families.core.base import Family


class Binary(Family):
    """A family whose outcome is 0 or 1."""

    support = "0 or 1"
    latent = True
    outcomes = 2
    cost = 1
    extremes = (0, 1)
    # The size of this family's coefficients relative to a logit's on the same data.
    logit_ratio: ClassVar[float]

    def response(self, eta: Floats, phi: Floats) -> Floats:
        return self.probability(1, eta, phi)

    def draw(self, eta: Floats, phi: Floats, noise: Floats) -> Floats:
        return (eta + noise > 0).astype(float)

    def accepts(self, y: Floats) -> Mask:
        return (y == 0) | (y == 1)

    def separation_sign(self, y: Floats) -> Floats:
        sign = y * 2
        sign -= 1  # in place, to spare a second array
        return sign

    def working(self, y: Floats) -> Floats:
        return y - 0.5

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        # Discriminant analysis: a logit's coefficients are near the linear probability
        # model's divided by its residual variance.
        return self.logit_ratio / np.maximum(variance, 0.05), np.zeros((len(variance), 0))
