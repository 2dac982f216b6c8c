"""Newton iteration with step-halving on a batch of panels, each with its own convergence."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hospido_mc import failures
from hospido_mc.kernels.compiled import kernel
from hospido_mc.panel import Array, group_sums, owners
from hospido_mc.solvers.blocks import Blocks
from hospido_mc.solvers.steps import Step, dense_step, make_concave, partitioned_step

SOLVERS = ("NR", "ENR", "BHHH")
MAX_HALVINGS = 50
SMALL_GAIN = 1e-8


@dataclass(frozen=True)
class Solver:
    """How to iterate. `tolerance` bounds the error in theta, in standard errors."""

    name: str = "ENR"
    tolerance: float = 1e-8
    max_iterations: int | None = None
    threads: int = 1  # for one large panel; the results do not depend on it

    @property
    def limit(self) -> int:
        return self.max_iterations or (2000 if self.name == "BHHH" else 100)

    @property
    def threshold(self) -> float:
        """The decrement, a squared distance in standard errors, below which a step is the last.

        A Newton step squares that distance. BHHH only shrinks it, so it must start far closer.
        """
        return (self.tolerance / 10) ** 2 if self.name == "BHHH" else self.tolerance


class Objective(Protocol):
    panel_start: Array
    blocks: Blocks
    metric: Array  # step'(metric)step is the sum of squared changes in the index, (panels, K, K)

    def evaluate(self, theta: Array, alpha: Array, panels: Array, outer: bool = False) -> None:
        """Update `blocks` for these panels; with `outer`, by outer products for the Hessian."""


@dataclass(frozen=True)
class Solution:
    theta: Array  # (panels, K)
    alpha: Array  # (q, units)
    value: Array  # (panels,)
    information: Array  # profile information before the last step, (panels, K, K)
    iterations: Array  # (panels,)
    failure: Array  # reasons, (panels,)
    runaway: Array  # under separation, the parameters that diverge, (panels, K)


@kernel
def _advance(
    panels: Array,
    panel_start: Array,
    step: Step,
    length: float,
    theta_from: Array,
    alpha_from: Array,
    theta: Array,
    alpha: Array,
) -> None:
    for panel in panels:
        first, end = panel_start[panel], panel_start[panel + 1]
        for j in range(step.theta.shape[1]):
            theta[panel, j] = theta_from[panel, j] + length * step.theta[panel, j]
        for a in range(len(alpha)):
            for i in range(np.uint64(first), np.uint64(end)):
                alpha[a, i] = alpha_from[a, i] + length * step.alpha[a, i]


class _Stepper:
    """Turns an objective's blocks into uphill steps, with the safeguards all solvers share."""

    def __init__(self, objective: Objective, solver: Solver, pinned: Array | None) -> None:
        self.objective, self.dense = objective, solver.name == "NR"
        self.pinned = pinned if pinned is not None and pinned.any() else None
        panels, common = objective.blocks.gradient.shape
        q, units = objective.blocks.unit_gradient.shape
        if pinned is None:
            common = 0
        self.step = Step(
            np.zeros((panels, common)),
            np.zeros((q, units)),
            np.zeros(panels),
            np.zeros((panels, common, common)),
        )
        self.system = np.empty((q, q + common + 1, np.diff(objective.panel_start).max()))
        self.factor = np.empty((max(q, common),) * 2)
        self.ridged = np.zeros(panels, dtype=bool)

    def __call__(self, panels: Array) -> None:
        blocks, diagonal = self.objective.blocks, np.arange(self.step.theta.shape[1])
        if self.pinned is not None:
            self._pin(self.pinned)
        make_concave(panels, self.objective.panel_start, blocks.unit_hessian, self.factor)
        self.ridged[panels] = False
        for attempt in range(30):
            if self.dense:
                dense_step(panels, self.objective.panel_start, blocks, self.step)
            else:
                start = self.objective.panel_start
                partitioned_step(panels, start, blocks, self.step, self.system, self.factor)
            panels = panels[np.isnan(self.step.decrement[panels])]
            if not len(panels):
                break
            # The profile Hessian is indefinite: add a growing ridge, as Marquardt does.
            self.ridged[panels] = True
            entries = (panels[:, None], diagonal, diagonal)
            blocks.hessian[entries] -= 1e-3 * 3**attempt * np.abs(blocks.hessian[entries]) + 1e-200

    def _pin(self, pinned: Array) -> None:
        blocks = self.objective.blocks
        panel, j = np.nonzero(pinned)
        blocks.gradient[pinned] = blocks.hessian[panel, j, :] = blocks.hessian[panel, :, j] = 0
        blocks.hessian[panel, j, j] = -1
        cross = blocks.unit_hessian[:, len(blocks.unit_gradient) :]
        cross[:, pinned[owners(self.objective.panel_start)].T] = 0


def maximise(
    objective: Objective,
    theta: Array,
    alpha: Array,
    solver: Solver,
    failure: Array,
    pinned: Array | None,
) -> Solution:
    """Maximise each panel's objective from the start values theta and alpha.

    Panels that already have a `failure` are passed over. `pinned`, (panels, K), marks common
    parameters that stay at their start; None holds all of them and solves for the effects alone.
    """
    theta, alpha, failure = theta.copy(), alpha.copy(), failure.copy()
    outer, start = solver.name == "BHHH", objective.panel_start
    find_step = _Stepper(objective, solver, pinned)
    step, value = find_step.step, objective.blocks.value
    iterations = np.zeros(len(theta), dtype=int)

    def fail(panels: Array, bad: Array, reason: str) -> Array:
        failure[panels[bad]] = reason
        return panels[~bad]

    active = np.flatnonzero(failure == "")
    objective.evaluate(theta, alpha, active, outer)
    find_step(active)
    active = fail(active, ~np.isfinite((value + step.decrement)[active]), failures.NOT_FINITE)
    metric = objective.metric[:, : step.theta.shape[1], : step.theta.shape[1]]

    for _ in range(solver.limit):
        iterations[active] += 1
        near = step.decrement[active] < max(solver.threshold, SMALL_GAIN)
        if near.any():
            ended = _finish(active[near], find_step, metric, solver, failure)
            _advance(active[near][ended], start, step, 1.0, theta, alpha, theta, alpha)
            near[near] = ended
            active = active[~near]
        if not len(active):
            break

        theta_from, alpha_from, value_from = theta.copy(), alpha.copy(), value.copy()
        rounding = 1e-11 * (1 + np.abs(value_from))
        trying = active
        for halvings in range(MAX_HALVINGS):
            _advance(trying, start, step, 0.5**halvings, theta_from, alpha_from, theta, alpha)
            objective.evaluate(theta, alpha, trying, outer)
            gain = (value - value_from)[trying]
            better = np.isfinite(gain) & (gain > -rounding[trying])
            if outer:
                # BHHH goes on long after gains fall below rounding, and a step twice too long
                # gains nothing. The slope along the step shows both.
                better &= _slope(objective, step)[trying] > -step.decrement[trying] / 2
            trying = trying[~better]
            if not len(trying):
                break
        else:
            active = fail(active, np.isin(active, trying), failures.NO_ASCENT)
        find_step(active)
        active = fail(active, ~np.isfinite(step.decrement[active]), failures.NO_ASCENT)
    else:
        failure[active] = failures.ITERATION_LIMIT

    drift = step.theta**2 * np.diagonal(metric, axis1=1, axis2=2)
    runaway = drift > 1e-4 * drift.max(axis=1, initial=0, keepdims=True)
    final = value + step.decrement / 2
    return Solution(theta, alpha, final, step.information, iterations, failure, runaway)


def _slope(objective: Objective, step: Step) -> Array:
    """Each panel's derivative along its step, (panels,)."""
    blocks = objective.blocks
    effects = group_sums((blocks.unit_gradient * step.alpha).sum(axis=0), objective.panel_start)
    return effects + (blocks.gradient * step.theta).sum(axis=1)


def _finish(
    panels: Array, stepper: _Stepper, metric: Array, solver: Solver, failure: Array
) -> Array:
    """Which of these panels, whose steps promise next to nothing, have ended.

    At a maximum such a step hardly moves the index either. Under separation it still moves the
    index far, and the gain vanishes only because the information does.
    """
    step, decrement = stepper.step.theta[panels], stepper.step.decrement[panels]
    length = (step[:, :, None] * metric[panels] * step[:, None, :]).sum(axis=(1, 2))
    short = length <= 1e3 * np.clip(decrement, 1e-13, SMALL_GAIN)
    converged = short & (decrement < solver.threshold)
    flat = decrement < 1e-12 * (1 + np.abs(stepper.objective.blocks.value[panels]))
    separated = flat & (length > 1e-4)
    failure[panels[separated]] = failures.SEPARATION
    failure[panels[converged & stepper.ridged[panels]]] = failures.NO_ASCENT
    return converged | separated
