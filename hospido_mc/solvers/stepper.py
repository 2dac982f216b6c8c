"""Uphill steps from an objective's blocks, with the safeguards that all solvers share."""

from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import owners
from hospido_mc.solvers.blocks import FLAT, Blocks
from hospido_mc.solvers.eliminated import Eliminated
from hospido_mc.solvers.settings import Solver
from hospido_mc.solvers.steps import Step, dense_step, make_concave, partitioned_step

MAX_RIDGES = 30
WIDEST_RATIO = 1e12  # of a unit's outcomes to their means, beyond which rounding would take over


class Objective(Protocol):
    """A function of the common parameters theta and the effects alpha, for a batch of panels."""

    panel_start: Integers  # offsets among the effects
    blocks: Blocks
    metric: Floats  # step'(metric)step is the sum of squared changes in the index, (panels, K, K)
    # The objective's own unit, in which gains are judged. It is 1 for a log likelihood, and grows
    # with the outcome for a quasi-likelihood, (panels,).
    dispersion: Floats

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        """Update `blocks` for these panels; with `outer`, by outer products for the Hessian."""

    def eliminate(self) -> Eliminated | None:
        """Eliminate effects that interact in ways that `blocks` cannot hold, or return None."""


class Stepper:
    """Each panel's next `step`, and whether a ridge had to be added to its Hessian."""

    def __init__(
        self, objective: Objective, alpha: Floats, solver: Solver, pinned: Mask | None
    ) -> None:
        self.objective, self.dense = objective, solver.dense
        self.pinned = pinned if pinned is not None and pinned.any() else None
        panels, common = objective.blocks.gradient.shape
        q = len(alpha)
        if pinned is None:
            common = 0
        self.step = Step(
            theta=np.zeros((panels, common)),
            alpha=np.zeros(alpha.shape),
            decrement=np.zeros(panels),
            information=np.zeros((panels, common, common)),
        )
        self.system = np.empty((q, q + common + 1, np.diff(objective.panel_start).max()))
        self.factor = np.empty((max(q, common), max(q, common)))
        self.ridged = np.zeros(panels, dtype=bool)
        self.exponential = False  # see `maximise`

    def find(self, panels: Integers) -> None:
        """Update `step` for these panels."""
        start, eliminated = self.objective.panel_start, self.objective.eliminate()
        if eliminated is None:
            self._find(self.objective.blocks, start, panels, self.system)
            if self.exponential:
                self._exact_effects()
            return
        self._find(eliminated.blocks, np.zeros_like(start), panels, self.system[:0])
        eliminated.complete(self.step, panels, start)
        self.ridged[panels] |= eliminated.modified[panels]

    def _exact_effects(self) -> None:
        """Replace Newton's step for an effect, sum(y) / sum(mean) - 1, by the exact log ratio.

        The two agree near the maximum. Far from it, the log spares a third of the iterations.
        """
        blocks = self.objective.blocks
        newton = blocks.unit_gradient[0] / np.maximum(-blocks.unit_hessian[0, 0], FLAT)
        newton = np.clip(newton, 1 / WIDEST_RATIO - 1, WIDEST_RATIO)
        self.step.alpha[0] += np.log1p(newton) - newton

    def _find(self, blocks: Blocks, start: Integers, panels: Integers, system: Floats) -> None:
        diagonal = np.arange(self.step.theta.shape[1])
        if self.pinned is not None:
            _pin(blocks, start, self.pinned)
        make_concave(panels, start, blocks.unit_hessian, self.factor)
        self.ridged[panels] = False
        for attempt in range(MAX_RIDGES):
            if self.dense:
                dense_step(panels, start, blocks, self.step)
            else:
                partitioned_step(panels, start, blocks, self.step, system, self.factor)
            panels = panels[np.isnan(self.step.decrement[panels])]
            if not len(panels):
                break
            # The profile Hessian is indefinite: add a growing ridge, as Marquardt does.
            self.ridged[panels] = True
            entries = (panels[:, None], diagonal, diagonal)
            blocks.hessian[entries] -= 1e-3 * 3**attempt * np.abs(blocks.hessian[entries]) + 1e-200


def _pin(blocks: Blocks, start: Integers, pinned: Mask) -> None:
    """Cut these parameters off from the rest, with no slope, so that their step is 0."""
    panel, j = np.nonzero(pinned)
    blocks.gradient[pinned] = 0
    blocks.hessian[panel, j, :] = 0
    blocks.hessian[panel, :, j] = 0
    blocks.hessian[panel, j, j] = -1
    cross = blocks.unit_hessian[:, len(blocks.unit_gradient) :]
    cross[:, pinned[owners(start)].T] = 0
