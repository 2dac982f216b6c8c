"""Objectives whose effects interact, and which therefore eliminate them themselves."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import ranges
from hospido_mc.solvers.blocks import Blocks
from hospido_mc.solvers.steps import Step


class Eliminated(NamedTuple):
    """An objective's quadratic approximation, with the effects at their maximum for each theta."""

    blocks: Blocks  # its gradient and Hessian in theta; they have no effects
    step: Floats  # of the effects if theta stays, (q, effects)
    responses: Floats  # minus that step's derivative in theta, (q, K, effects)
    decrement: Floats  # of that step, (panels,)
    modified: Mask  # where the effects' Hessian had to be made definite, (panels,)

    def complete(self, step: Step, panels: Integers, effect_start: Integers) -> None:
        """Add the effects' part to these panels' step in theta."""
        sizes = np.diff(effect_start)[panels]
        own = ranges(effect_start[panels], sizes)
        theta = np.repeat(step.theta[panels].T, sizes, axis=1)
        following = (self.responses[:, : len(theta), own] * theta).sum(axis=1)
        step.alpha[:, own] = self.step[:, own] - following
        step.decrement[panels] += self.decrement[panels]
