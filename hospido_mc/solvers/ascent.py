"""Newton iteration with step-halving on a batch of panels, each with its own convergence."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.core.panel import group_sums
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.kernels.compiled import kernel
from hospido_mc.solvers.settings import Solver
from hospido_mc.solvers.stepper import Objective, Stepper
from hospido_mc.solvers.steps import Step

MAX_HALVINGS = 50
SMALL_GAIN = 1e-8
# Shares of the objective's size. Rounding error is usually below the first. It can reach the second
# where large terms cancel, as they do for an outcome near 1e9.
ROUNDING, WORST_ROUNDING = 1e-11, 1e-6


@dataclass(frozen=True)
class Solution:
    """The point at which each panel's iteration ended."""

    theta: Floats  # (panels, K)
    alpha: Floats  # (q, units)
    value: Floats  # (panels,)
    information: Floats  # profile information before the last step, (panels, K, K)
    iterations: Integers  # (panels,)
    failure: Objects  # (panels,)
    runaway: Mask  # under separation, the parameters that diverge, (panels, K)
    step: Floats  # the last one in theta, (panels, K)
    # With further sets of effects, how the effects offset each parameter's move, (q, K, effects).
    responses: Floats | None = None


@kernel
def _advance(
    panels: Integers,
    panel_start: Integers,
    step: Step,
    length: float,
    theta_from: Floats,
    alpha_from: Floats,
    theta: Floats,
    alpha: Floats,
) -> None:
    """Put these panels' parameters `length` steps on from theta_from and alpha_from."""
    for panel in panels:
        first, end = panel_start[panel], panel_start[panel + 1]
        for j in range(step.theta.shape[1]):
            theta[panel, j] = theta_from[panel, j] + length * step.theta[panel, j]
        for a in range(len(alpha)):
            for i in range(np.uint64(first), np.uint64(end)):
                alpha[a, i] = alpha_from[a, i] + length * step.alpha[a, i]


def ascend(
    objective: Objective,
    theta: Floats,
    alpha: Floats,
    *,
    solver: Solver,
    failure: Objects,
    pinned: Mask | None,
    only: Integers | None = None,
    exponential: bool = False,
) -> Solution:
    """Take Newton steps until each panel converges or fails. `maximise` explains the arguments."""
    ascent = _Ascent(objective, theta, alpha, solver, failure, pinned)
    ascent.stepper.exponential = exponential
    active = np.flatnonzero(succeeded(failure)) if only is None else only[succeeded(failure[only])]
    active = ascent.begin(active)
    for _ in range(solver.limit):
        ascent.iterations[active] += 1
        active = ascent.retire_finished(active)
        if not len(active):
            break
        active = ascent.climb(active)
    else:
        ascent.failure[active] = Failure(Reason.ITERATION_LIMIT)
    return ascent.solution()


class _Ascent:
    """The state of the iteration. Each stage takes the active panels, and returns those left."""

    def __init__(
        self,
        objective: Objective,
        theta: Floats,
        alpha: Floats,
        solver: Solver,
        failure: Objects,
        pinned: Mask | None,
    ) -> None:
        self.objective, self.solver, self.dispersion = objective, solver, objective.dispersion
        self.theta, self.alpha, self.failure = theta.copy(), alpha.copy(), failure.copy()
        self.iterations = np.zeros(len(theta), dtype=int)
        self.stepper = Stepper(objective, alpha, solver, pinned)
        self.step, self.value = self.stepper.step, objective.blocks.value
        moving = self.step.theta.shape[1]
        self.metric = objective.metric[:, :moving, :moving]

    def begin(self, active: Integers) -> Integers:
        """Find the first step."""
        self.objective.evaluate(self.theta, self.alpha, active, self.solver.outer)
        self.stepper.find(active)
        finite = np.isfinite((self.value + self.step.decrement)[active])
        return self._fail(active, ~finite, Reason.NOT_FINITE)

    def retire_finished(self, active: Integers) -> Integers:
        """Take the last step of the panels that have converged, or that never will.

        At a maximum, a step that promises next to nothing hardly moves the index either. Under
        separation it still moves the index far: the gain vanishes only as the information does.
        """
        decrement = self.step.decrement[active] / self.dispersion[active]
        near = decrement < max(self.solver.threshold, SMALL_GAIN)
        if not near.any():
            return active
        panels = active[near]
        length, decrement = self._lengths(panels), decrement[near]
        short = length <= 1e3 * np.clip(decrement, 1e-13, SMALL_GAIN)
        converged = short & (decrement < self.solver.threshold)
        flat = decrement < 1e-12 * (1 + np.abs(self.value[panels]) / self.dispersion[panels])
        separated = flat & (length > 1e-4)
        self._fail(panels, separated, Reason.SEPARATION)
        self._fail(panels, converged & self.stepper.ridged[panels], Reason.NO_ASCENT)

        finished = np.zeros(len(active), dtype=bool)
        finished[near] = converged | separated
        self._move(active[finished], 1.0, self.theta, self.alpha)
        return active[~finished]

    def climb(self, active: Integers) -> Integers:
        """Take a step, halved until the objective does not fall, and find the next."""
        theta_from, alpha_from, value_from = self.theta.copy(), self.alpha.copy(), self.value.copy()
        size, trying = self.dispersion + np.abs(value_from), active
        for halvings in range(MAX_HALVINGS):
            self._move(trying, 0.5**halvings, theta_from, alpha_from)
            self.objective.evaluate(self.theta, self.alpha, trying, self.solver.outer)
            gain = (self.value - value_from)[trying]
            better = gain > -ROUNDING * size[trying]
            if self.solver.is_newton and not better.all():
                better |= self._is_trusted(trying, size) & (gain > -WORST_ROUNDING * size[trying])
            better &= np.isfinite(gain)
            if self.solver.outer:
                # BHHH goes on long after gains fall below rounding, and a step twice too long
                # gains nothing. The slope along the step shows both.
                better &= self._slope()[trying] > -self.step.decrement[trying] / 2
            trying = trying[~better]
            if not len(trying):
                break
        else:
            active = self._fail(active, np.isin(active, trying), Reason.NO_ASCENT)
        self.stepper.find(active)
        return self._fail(active, ~np.isfinite(self.step.decrement[active]), Reason.NO_ASCENT)

    def _is_trusted(self, panels: Integers, size: Floats) -> Mask:
        """Return which panels' Newton steps may be taken though the objective seems to fall.

        They are short, and promise less than the worst rounding error in an objective of this
        `size`. The gradient that they come from is more exact than the objective.
        """
        decrement = self.step.decrement[panels]
        is_short = self._lengths(panels) * self.dispersion[panels] <= 1e3 * decrement
        return is_short & (decrement < WORST_ROUNDING * size[panels]) & ~self.stepper.ridged[panels]

    def _lengths(self, panels: Integers) -> Floats:
        """Return the sum of squared changes in the index that each panel's step in theta makes."""
        step = self.step.theta[panels]
        return (step[:, :, None] * self.metric[panels] * step[:, None, :]).sum(axis=(1, 2))

    def solution(self) -> Solution:
        """Return the result, whose value includes the gain that the last step promised."""
        drift = self.step.theta**2 * np.diagonal(self.metric, axis1=1, axis2=2)
        return Solution(
            theta=self.theta,
            alpha=self.alpha,
            value=self.value + self.step.decrement / 2,
            information=self.step.information,
            iterations=self.iterations,
            failure=self.failure,
            runaway=drift > 1e-4 * drift.max(axis=1, initial=0, keepdims=True),
            step=self.step.theta,
        )

    def _move(self, panels: Integers, length: float, theta: Floats, alpha: Floats) -> None:
        start = self.objective.panel_start
        _advance(panels, start, self.step, length, theta, alpha, self.theta, self.alpha)

    def _fail(self, panels: Integers, bad: Mask, reason: Reason) -> Integers:
        if not bad.any():
            return panels
        self.failure[panels[bad]] = Failure(reason)
        return panels[~bad]

    def _slope(self) -> Floats:
        """Return each panel's derivative along its step, (panels,)."""
        blocks, step = self.objective.blocks, self.step
        by_unit = (blocks.unit_gradient * step.alpha).sum(axis=0)
        in_effects = group_sums(by_unit, self.objective.panel_start)
        return in_effects + (blocks.gradient * step.theta).sum(axis=1)
