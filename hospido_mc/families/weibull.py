"""Weibull durations: (t / exp(eta))^shape is a unit exponential.

The coefficients of the proportional-hazards form are -shape times these.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.families.core import jet
from hospido_mc.families.core.duration import LogLinear
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import EXTREME


class Weibull(LogLinear):
    """Weibull durations. phi[0] is the log of the shape, which is 1 / sigma."""

    name = "weibull"
    revision = 2
    summary = "durations with a monotone hazard"
    ancillary = ("shape",)
    law = EXTREME
    spread_power = -1.0

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.exp(eta + jet.log_gamma(1 + jet.exp(-phi[0])))

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        return np.ones_like(phi) if (effects == 1).all() else None
