"""The root of the adjusted score, and the score's slope there."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import owners
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.estimators.fixed.profile_score.slopes import Linearised, linearise
from hospido_mc.failures import succeeded
from hospido_mc.solvers.roots import Root, find_crossing, find_root
from hospido_mc.solvers.settings import Solver

# A listed score is dear, so its search stops early, at this `Solver.tolerance`. The slope that the
# sandwich needs then gives the last step, unless that is more than so many standard errors.
NEAR_ROOT, LAST_STEP = 2e-5, 1e-3


def solve(
    score: AdjustedScore, start: Root, information: Floats, solver: Solver, only: Mask
) -> tuple[Root, Linearised]:
    """Find the root and the slope there, in the panels that `only` marks.

    `information` is the MLE's.
    """
    search = _Search(score, information)
    rough = only & (score.share_simulated > 0)
    smooth = only & ~rough
    if score.closed:
        root = search.go_on(start, solver, smooth)
        return root, search.around(root, only)

    with score.searching():
        root = search.go_on(start, replace(solver, tolerance=NEAR_ROOT), smooth)
        root = search.go_on(root, solver, rough, is_rough=True)
    around = search.around(root, only)
    step = around.step
    squared = (step[:, :, None] * information * step[:, None, :]).sum(axis=(1, 2))
    near = smooth & succeeded(root.failure) & around.falls & (squared < LAST_STEP**2)
    root = replace(root, theta=np.where(near[:, None], root.theta + step, root.theta))

    unsure = smooth & succeeded(root.failure) & ~near
    if unsure.any():
        root = search.go_on(root, solver, unsure)
        again, of_units = search.around(root, unsure), unsure[owners(score.sample.panel_units)]
        around.by_unit[:, of_units] = again.by_unit[:, of_units]
        around.bread[unsure], around.falls[unsure] = again.bread[unsure], again.falls[unsure]
    return root, around


class _Search:
    def __init__(self, score: AdjustedScore, information: Floats) -> None:
        self.score, self.information = score, information

    def go_on(self, start: Root, solver: Solver, only: Mask, is_rough: bool = False) -> Root:
        if not only.any():
            return start
        root = (find_crossing if is_rough else find_root)(
            self.score,
            start.theta,
            information=self.information,
            solver=solver,
            failure=start.failure,
            only=only,
        )
        return replace(root, iterations=start.iterations + root.iterations)

    def around(self, root: Root, only: Mask) -> Linearised:
        solved = np.flatnonzero(succeeded(root.failure) & only)
        return linearise(self.score, root.theta, self.information, solved)
