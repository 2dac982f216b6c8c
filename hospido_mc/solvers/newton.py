"""Maximising a batch of objectives, by Newton's method or by the variant that a solver names."""

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.solvers.ascent import Solution, ascend
from hospido_mc.solvers.settings import SOLVERS, Solver
from hospido_mc.solvers.stepper import Objective

__all__ = ["SOLVERS", "Objective", "Solution", "Solver", "maximise"]


def maximise(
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
    """Maximise each panel's objective from the start values theta and alpha.

    Args:
        failure: Panels that already have one are passed over.
        pinned: The common parameters that stay at their start, (panels, K). None holds all of
            them, and solves for the effects alone.
        only: The panels to solve, if not all.
        exponential: Whether each unit has one effect, whose score is the sum of y - exp(eta).
    """
    if solver.alternates and pinned is not None:
        from hospido_mc.solvers.zigzag import zigzag  # few fits need it

        return zigzag(objective, theta, alpha, solver, failure=failure, pinned=pinned, only=only)
    return ascend(
        objective,
        theta,
        alpha,
        solver=solver,
        failure=failure,
        pinned=pinned,
        only=only,
        exponential=exponential,
    )
