"""The jackknife's covariance, and the test that the halves estimate the same thing.

To first order the jackknife is the mean of the halves' estimates. Those are far noisier than the
whole panel's information suggests, since a half has fewer informative units and rows per effect.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.estimators.base import ChiSquared
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.jackknife.fitted_halves import FittedHalf
from hospido_mc.inference.reference import two_sided_p
from hospido_mc.inference.scores import clustered_products
from hospido_mc.solvers.matrices import invert

_HYPOTHESIS = "that both halves of the periods estimate the same, as the jackknife needs"


class Spread(NamedTuple):
    """Two covariances, each (panels, K, K). They are NaN where a half has no estimate."""

    of_mean: Floats  # of the halves' estimates
    of_gap: Floats  # between the early and the late half's


def spread(whole: FittedModel, halves: list[FittedHalf]) -> Spread:
    """Return both covariances from the halves of the periods, each at its own maximum."""
    problem = whole.problem
    is_robust = problem.covariance(problem.family.default_vcov).is_robust
    result = _clustered(whole, halves) if is_robust else _independent(halves)
    for half in halves:
        result.of_mean[half.has_failed] = result.of_gap[half.has_failed] = np.nan
    return result


def _independent(halves: list[FittedHalf]) -> Spread:
    """Treat the halves as independent, so that equal ones give (V1 + V2) / 4 for their mean.

    A panel with odd lengths is cut in two ways, and gets the mean over the two cuts.
    """
    early, late, *_ = halves
    share = early.weight + late.weight  # of one cut
    parts = [
        half.weighted(half.model.model_based_vcov() * (half.weight / share)[:, None, None])
        for half in halves
    ]
    of_mean = np.sum(parts, axis=0)
    return Spread(of_mean, of_mean * (share**2 / (early.weight * late.weight))[:, None, None])


def _clustered(whole: FittedModel, halves: list[FittedHalf]) -> Spread:
    """Sum the rows' influences over the halves, since those of one cluster may be correlated."""
    panel = whole.problem.panel
    on_mean, on_gap = np.zeros((2, whole.theta.shape[1], panel.n_rows))
    for half, sign in zip(halves, (1, -1, 0, 0), strict=False):
        rows, influence = half.model.rows, half.model.influence()
        on_mean[:, rows] += np.repeat(half.weight, panel.panel_rows)[rows] * influence
        on_gap[:, rows] += sign * influence
    return Spread(*(clustered_products(panel, whole.as_scores(each)) for each in (on_mean, on_gap)))


def validity(
    gap: Floats, vcov: Floats, tested: Mask, t_df: Floats | None
) -> tuple[ChiSquared, Floats]:
    """Test that a gap's `tested` entries, (panels, K), are all 0, and give each one's p-value."""
    gap, vcov = np.where(tested, gap, 0), restricted(vcov, tested)
    statistic = np.einsum("pj,pjm,pm->p", gap, invert(vcov), gap)
    ratios = np.abs(gap) / np.sqrt(np.diagonal(vcov, axis1=1, axis2=2))
    p_values = two_sided_p(ratios, None if t_df is None else t_df[:, None])
    df = tested.sum(axis=1)
    test = ChiSquared(np.where(df > 0, statistic, np.nan), df, _HYPOTHESIS, t_df)
    return test, np.where(tested, p_values, np.nan)


def restricted(vcov: Floats, kept: Mask) -> Floats:
    """Return the matrices with the identity's rows and columns for terms that are not kept."""
    return np.where(kept[:, :, None] & kept[:, None, :], vcov, np.eye(kept.shape[1]))
