"""The zigzag iteration (Greene 2001, section 3.2): theta and the effects, each given the other."""

from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.solvers.ascent import Solution, ascend
from hospido_mc.solvers.settings import Solver
from hospido_mc.solvers.stepper import Objective, Stepper

INNER = Solver(tolerance=1e-4)  # its last step squares that


class _EffectsHeld:
    """An objective in theta alone: a pooled model with the effects as offsets."""

    def __init__(self, objective: Objective, alpha: Floats) -> None:
        self.objective, self.alpha, self.metric = objective, alpha, objective.metric
        self.dispersion = objective.dispersion
        self.panel_start, own = np.zeros_like(objective.panel_start), objective.blocks
        self.blocks = own._replace(
            unit_gradient=np.zeros((0, 0)), unit_hessian=np.zeros((0, own.gradient.shape[1], 0))
        )

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        self.objective.evaluate(theta, self.alpha, panels)

    def eliminate(self) -> None:
        return None


def zigzag(
    objective: Objective,
    theta: Floats,
    alpha: Floats,
    solver: Solver,
    *,
    failure: Objects,
    pinned: Mask,
    only: Integers | None,
) -> Solution:
    """Maximise in theta and in the effects by turns, and count each round as one iteration.

    Small moves need not mean that the maximum is near, so it stops on the Newton decrement.
    """
    panels = np.flatnonzero(succeeded(failure)) if only is None else only[succeeded(failure[only])]
    active, rounds = panels, np.zeros(len(theta), dtype=int)
    newton = Stepper(objective, alpha, Solver(), pinned)
    for _ in range(solver.limit):
        if not len(active):
            break
        turn = partial(ascend, solver=INNER, failure=failure, only=active)
        pooled = turn(_EffectsHeld(objective, alpha), theta, np.zeros((0, 0)), pinned=pinned)
        by_unit = turn(objective, pooled.theta, alpha, pinned=None)
        theta, alpha = pooled.theta, by_unit.alpha
        rounds[active] += 1
        objective.evaluate(theta, alpha, active)
        newton.find(active)
        going = succeeded(pooled.failure) & succeeded(by_unit.failure)
        is_far = newton.step.decrement > solver.tolerance * objective.dispersion
        active = active[(going & is_far)[active]]
    # One Newton step gives the profile information, as theta's own fit would overstate it. Where a
    # turn has failed, or the rounds have run out, further steps name the cause.
    last = ascend(
        objective,
        theta,
        alpha,
        solver=Solver(tolerance=solver.tolerance),
        failure=failure,
        pinned=pinned,
        only=panels,
    )
    last.failure[active[succeeded(last.failure[active])]] = Failure(Reason.ITERATION_LIMIT)
    return replace(last, iterations=rounds)
