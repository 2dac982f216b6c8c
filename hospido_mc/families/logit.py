"""Logit: a standard logistic error."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.binary import Binary
from hospido_mc.families.core.jet import Jet


class Logit(Binary):
    """Binary choice with P(y = 1) = 1 / (1 + exp(-eta))."""

    name = "logit"
    summary = "binary outcome, logistic error"
    glm = ("Binomial", "Logit")
    sum_is_sufficient = True
    logit_ratio = 1.0

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.log_logistic_cdf((2 * y - 1) * eta)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.logistic(size=shape)
