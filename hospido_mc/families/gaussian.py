"""The normal linear model, static or autoregressive."""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.families.core.exponential_family import ExponentialFamily
from hospido_mc.families.core.location_scale import LocationScale


class Gaussian(LocationScale, ExponentialFamily):
    """A linear model with a normal error. phi[0] is the log of the error's variance."""

    name = "gaussian"
    revision = 2
    summary = "linear model, normal error with variance sigma2"
    glm = ("Gaussian", "Identity")
    linear = True
    ancillary = ("sigma2",)
    spread_power = 2.0

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats:
        return np.full(phi.shape, -effects / 2)  # each effect takes a degree of freedom
