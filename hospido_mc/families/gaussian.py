"""The normal linear model, static or autoregressive."""

import numpy as np

from hospido_mc.families.core.derived import ExponentialFamily
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.panel import Array


class Gaussian(LocationScale, ExponentialFamily):
    name = "gaussian"
    revision = 2
    summary = "linear model, normal error with variance sigma2"
    glm = ("Gaussian", "Identity")
    linear = True
    ancillary = ("sigma2",)
    power = 2.0

    def score_bias(self, phi: Array, rows: Array, effects: Array) -> Array:
        return -effects[None] / 2 + np.zeros_like(phi)  # each effect takes a degree of freedom
