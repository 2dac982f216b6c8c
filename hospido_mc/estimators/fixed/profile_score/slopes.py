"""Derivatives in theta of adjusted statistics."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.solvers.roots import Score, whitening

# A simulated statistic may be a step function. Its slope is a secant over this many standard
# errors either way, which spans hundreds of steps.
ROUGH_WIDTH, SMOOTH_WIDTH = 1.5, 1e-3
# A listed one is dear, and exact enough for a short step to one side only.
ONE_SIDED_WIDTH = 1e-5


def secants(
    function: Score, theta: Floats, panels: Integers, *, scale: Floats, rough: Mask, value: Floats
) -> Floats:
    """Return the slopes of a function to (panels, m) along `scale`'s columns, (panels, m, K).

    `value` is the function's at theta. Where that is NaN, or the function is rough, the secants
    reach to both sides.
    """
    two_sided = rough | np.isnan(value).any(axis=1)
    width = np.select([rough, two_sided], [ROUGH_WIDTH, SMOOTH_WIDTH], ONE_SIDED_WIDTH)[:, None]
    behind, slopes = panels[two_sided[panels]], []
    for j in range(theta.shape[1]):
        move = width * scale[:, :, j]
        above = function(theta + move, panels)
        below = function(theta - move, behind) if len(behind) else value
        change = np.where(two_sided[:, None], (above - below) / 2, above - value)
        slopes.append(change / width)
    return np.stack(slopes, axis=2)


class Linearised(NamedTuple):
    """The adjusted score around some theta."""

    by_unit: Floats  # as `AdjustedScore.by_unit`
    bread: Floats  # the inverse of minus the score's slope, (panels, K, K)
    falls: Mask  # whether the score does so in every direction; if not, the bread is NaN
    step: Floats  # Newton's towards the root, or 0 where there is no bread, (panels, K)


def linearise(
    score: AdjustedScore, theta: Floats, information: Floats, panels: Integers
) -> Linearised:
    """Return the adjusted score of these panels at theta, and what follows from its slope."""
    scale, by_unit = whitening(information, panels), score.by_unit(theta, panels)
    value = group_sums(by_unit, score.sample.panel_units).T
    known = np.full_like(value, np.nan) if score.closed else value
    rough = score.share_simulated > 0
    slope = -scale.mT @ secants(score, theta, panels, scale=scale, rough=rough, value=known)
    panel, pinned = np.nonzero(score.sample.pinned)
    slope[panel, pinned, pinned] += 1
    falls = np.asarray(np.isfinite(slope).all(axis=(1, 2)))
    falls[falls] = np.linalg.eigvals(slope[falls]).real.min(axis=1) > 1e-9
    bread, step = np.full_like(slope, np.nan), np.zeros_like(value)
    bread[falls] = scale[falls] @ np.linalg.solve(slope[falls], scale[falls].mT)
    step[falls] = (bread * value[:, None, :]).sum(axis=2)[falls]
    return Linearised(by_unit, bread, falls, step)
