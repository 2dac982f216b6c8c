"""Newton iteration for objectives that have common parameters only."""

from collections.abc import Callable

import numpy as np

from hospido_mc.panel import Array
from hospido_mc.solvers.blocks import empty_blocks
from hospido_mc.solvers.newton import Solution, Solver, maximise

# (one panel's theta, that panel's number) -> value, gradient and Hessian
Function = Callable[[Array, int], tuple[float, Array, Array]]


class _NoEffects:
    def __init__(self, function: Function, metric: Array) -> None:
        self.function, self.metric = function, metric
        self.panel_start = np.zeros(len(metric) + 1, dtype=np.int64)
        self.blocks = empty_blocks(len(metric), 0, 0, metric.shape[1])

    def evaluate(self, theta: Array, alpha: Array, panels: Array, outer: bool = False) -> None:
        value, gradient, hessian = self.blocks[:3]
        for p in panels.tolist():
            value[p], gradient[p], hessian[p] = self.function(theta[p], p)


def maximise_common(
    function: Function, theta: Array, metric: Array, solver: Solver, failure: Array, pinned: Array
) -> Solution:
    """`maximise` without effects, where NR and ENR are the same."""
    plain = Solver("ENR", solver.tolerance, solver.max_iterations)
    return maximise(_NoEffects(function, metric), theta, np.zeros((0, 0)), plain, failure, pinned)
