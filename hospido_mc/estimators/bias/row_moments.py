"""Each row's derivatives and earlier periods, as the formula for the bias needs them."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, THIRD, VALUE
from hospido_mc.core.panel import Panel, earlier_rows, owners
from hospido_mc.estimators.fixed.arellano_hahn.lags import Kernel, lag_weights
from hospido_mc.families.core.joint_rows import JointRows
from hospido_mc.families.core.rows import Rows
from hospido_mc.likelihood.score_bias import Lag, Moments

STEP = 1e-4  # of a finite difference in an index, relative to the scale of its curvature


def one_index_moments(data: Rows, linear: Floats, phi: Floats) -> tuple[Floats, Moments]:
    """Return the rows' scores in the index, (1, rows), and their moments.

    Where the outcomes can be listed, the moments are expectations, which are far more accurate
    in short panels than the observed values.
    """

    def moments(d: Floats) -> Moments:
        cross = np.vstack([d[IN_INDEX, CURVATURE], data.in_phi(d, SCORE)])
        third = np.vstack([d[IN_INDEX, THIRD], data.in_phi(d, CURVATURE)])
        return Moments.observed(d[None, IN_INDEX, SCORE], cross[:, None], third[:, None, None])

    family, observed = data.family, data.derivatives(linear, phi, order=4)
    score = observed[None, IN_INDEX, SCORE]
    if family.outcomes is None:
        return score, moments(observed)
    by_outcome = [
        replace(data, y=np.full(len(data), float(y))).derivatives(linear, phi, order=4)
        for y in range(family.lowest, family.lowest + family.outcomes)
    ]
    log_probabilities = np.array([d[IN_INDEX, VALUE] for d in by_outcome])
    if data.weights is not None:
        log_probabilities /= data.weights
    return score, Moments.expected([moments(d) for d in by_outcome], np.exp(log_probabilities))


def multi_index_moments(data: JointRows, linear: Floats, phi: Floats) -> tuple[Floats, Moments]:
    """Return the rows' scores in each index, (indices, rows), and their observed moments.

    These families give two derivatives, so the third is a finite difference.
    """
    indices, at_fit = len(linear), data.derivatives(linear, phi)
    cross, third = at_fit.hessian[:, :indices], []
    for index in range(indices):
        moved = linear.copy()
        step = STEP / np.sqrt(np.abs(cross[index, index]).max())
        moved[index] += step
        third.append((data.derivatives(moved, phi).hessian[:, :indices] - cross) / step)
    score = at_fit.gradient[:indices]
    return score, Moments.observed(score, cross, np.stack(third, axis=2))


def lagged_rows(panel: Panel, rows: Integers, start: Integers, persistence: float) -> list[Lag]:
    """Pair these rows of the panel with the earlier ones whose outcomes enter their index.

    Args:
        start: The offsets of the runs of rows that share their effects.
        persistence: The share of a shock to the outcome that is left one period later. Still
            earlier rows matter through it, but their own products are too noisy to use.
    """
    if not panel.outcome_lags:
        return []
    periods, time = np.diff(panel.unit_start)[panel.unit[rows]], panel.time[rows]
    rows_before = np.arange(len(rows)) - start[owners(start)]
    carried = (1 - persistence**rows_before) / (1 - persistence)
    lags, deepest = [], max(1, *panel.outcome_lags.values())
    for lag in range(1, deepest + 1):
        earlier = earlier_rows(start, time, lag)
        later = np.flatnonzero(earlier >= 0)
        weight = lag_weights(Kernel.UNBIASED, np.full(len(later), lag), periods[later], deepest)
        lags.append(Lag(later, earlier[later], weight * carried[later]))
    return lags
