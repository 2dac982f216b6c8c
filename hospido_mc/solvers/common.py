"""Newton iteration for objectives that have common parameters only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.failures import Failed, Failure, Reason, no_failures
from hospido_mc.solvers.blocks import empty_blocks
from hospido_mc.solvers.newton import Solution, maximise
from hospido_mc.solvers.settings import Solver

# (one panel's theta, that panel's number) -> value, gradient and Hessian
Function = Callable[[Floats, int], tuple[float, Floats, Floats]]


class _NoEffects:
    """An `Objective` without effects, made from a function of the common parameters."""

    def __init__(self, function: Function, metric: Floats, dispersion: float) -> None:
        self.function, self.metric = function, metric
        self.dispersion = np.full(len(metric), dispersion)
        self.panel_start = np.zeros(len(metric) + 1, dtype=np.int64)
        self.blocks = empty_blocks(panels=len(metric), units=0, q=0, common=metric.shape[1])

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        blocks = self.blocks
        for p in panels.tolist():
            blocks.value[p], blocks.gradient[p], blocks.hessian[p] = self.function(theta[p], p)

    def eliminate(self) -> None:
        return None


def maximise_common(
    function: Function,
    theta: Floats,
    *,
    metric: Floats,
    solver: Solver,
    failure: Objects,
    pinned: Mask,
    dispersion: float = 1.0,
) -> Solution:
    """Maximise each panel's function by Newton's method, with arguments as in `maximise`."""
    return maximise(
        _NoEffects(function, metric, dispersion),
        theta,
        np.zeros((0, 0)),
        solver=Solver(tolerance=solver.tolerance, max_iterations=solver.max_iterations),
        failure=failure,
        pinned=pinned,
    )


@dataclass(frozen=True)
class Maximum:
    """One panel's part of a `Solution`."""

    theta: Floats
    value: float
    information: Floats
    iterations: int
    failure: Failure | None
    step: Floats  # the last one

    @classmethod
    def of(cls, found: Solution, names: Sequence[str] = ()) -> "Maximum":
        """Return the only panel's solution. With `names`, a separation names its terms."""
        failure = found.failure[0]
        if failure and failure.reason is Reason.SEPARATION and len(names):
            failure = Failure.of_terms(Reason.SEPARATION, names, found.runaway[0])
        return cls(
            theta=found.theta[0],
            value=found.value[0],
            information=found.information[0],
            iterations=found.iterations[0],
            failure=failure,
            step=found.step[0],
        )

    def checked(self) -> "Maximum":
        """Return this maximum, or raise `Failed` if it was not found."""
        if self.failure:
            raise Failed(self.failure)
        return self


def maximise_one(
    function: Callable[[Floats], tuple[float, Floats, Floats]],
    theta: Floats,
    *,
    metric: Floats,
    solver: Solver,
    names: Sequence[str] = (),
    dispersion: float = 1.0,
) -> Maximum:
    """Maximise one panel's function. With `names`, a separation names its terms.

    `metric` and `dispersion` are as in `Objective`.
    """
    found = maximise_common(
        lambda theta, panel: function(theta),
        theta[None],
        metric=metric[None],
        solver=solver,
        failure=no_failures(1),
        pinned=np.zeros((1, len(theta)), dtype=bool),
        dispersion=dispersion,
    )
    return Maximum.of(found, names)
