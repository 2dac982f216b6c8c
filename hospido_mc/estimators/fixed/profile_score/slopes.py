"""Derivatives in theta of adjusted statistics."""

from collections.abc import Callable

import numpy as np

from hospido_mc.arrays import Floats, Integers, Mask
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.solvers.roots import whitening

# A simulated statistic may be a step function. Its slope is a secant over this many standard
# errors either way, which spans hundreds of steps.
ROUGH_WIDTH, SMOOTH_WIDTH = 1.5, 1e-3


def secants(
    function: Callable[[Floats], Floats], theta: Floats, *, scale: Floats, rough: Mask
) -> Floats:
    """The slopes of a function to (panels, m) along the columns of `scale`, (panels, m, K)."""
    width, slopes = np.where(rough, ROUGH_WIDTH, SMOOTH_WIDTH)[:, None], []
    for j in range(theta.shape[1]):
        move = width * scale[:, :, j]
        slopes.append((function(theta + move) - function(theta - move)) / (2 * width))
    return np.stack(slopes, axis=2)


def bread_of(
    score: AdjustedScore, theta: Floats, information: Floats, panels: Integers
) -> tuple[Floats, Mask]:
    """The inverse of minus the score's slope, and whether the score falls in every direction."""
    scale, rough = whitening(information, panels), score.share_simulated > 0
    slope = -scale.mT @ secants(lambda at: score(at, panels), theta, scale=scale, rough=rough)
    panel, pinned = np.nonzero(score.sample.pinned)
    slope[panel, pinned, pinned] += 1
    falls = np.asarray(np.isfinite(slope).all(axis=(1, 2)))
    falls[falls] = np.linalg.eigvals(slope[falls]).real.min(axis=1) > 1e-9
    bread = np.full_like(slope, np.nan)
    bread[falls] = scale[falls] @ np.linalg.solve(slope[falls], scale[falls].mT)
    return bread, falls
