"""The jackknife's covariance, and the test that the halves estimate the same thing.

To first order the jackknife is the mean of the halves' estimates. Those are far noisier than the
whole panel's information suggests, since a half has fewer informative units and rows per effect.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.estimators.base import ChiSquared, Problem
from hospido_mc.estimators.fixed.inference import likelihood_covariance
from hospido_mc.estimators.fixed.jackknife.fitted import FittedHalf
from hospido_mc.failures import succeeded
from hospido_mc.inference.covariance import Covariance, to_natural
from hospido_mc.inference.reference import two_sided_p
from hospido_mc.inference.scores import clustered_products, sample_scores
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.matrices import invert

_HYPOTHESIS = "that both halves of the periods estimate the same, as the jackknife needs"


class Spread(NamedTuple):
    """Covariances as reported, each (panels, K, K). They are NaN where a half has no estimate."""

    of_mean: Floats  # of the halves' estimates
    of_gap: Floats  # between the early and the late half's


def spread(problem: Problem, full: Sample, halves: list[FittedHalf]) -> Spread:
    """From the halves of the periods, each at its own maximum."""
    if problem.covariance(problem.family.default_vcov).is_robust:
        result = _clustered(problem, full, halves)
    else:
        result = _independent(problem, halves)
    for half in halves:
        failed = (half.weight != 0) & ~succeeded(half.solution.failure)
        result.of_mean[failed] = result.of_gap[failed] = np.nan
    return result


def _independent(problem: Problem, halves: list[FittedHalf]) -> Spread:
    """(V1 + V2) / 4 for equal halves. With odd lengths, it is the mean over the two cuts."""
    early, late, *_ = halves
    share = early.weight + late.weight  # of one cut
    of_mean = np.zeros(early.solution.information.shape)
    for half in halves:
        sample, solution = half.sample, half.solution
        own = likelihood_covariance(problem, sample, solution)
        _, own = to_natural(sample.family, solution.theta, own)
        if sample.family.linear:
            own *= _per_freedom(sample)[:, None, None]
            own[:, -1, -1] *= _per_freedom(sample) ** 2  # as for the unbiased variance
        of_mean += half.weighted(own * (half.weight / share)[:, None, None])
    of_gap = of_mean * (share**2 / (early.weight * late.weight))[:, None, None]
    return Spread(of_mean, of_gap)


def _per_freedom(sample: Sample) -> Floats:
    """The rows per degree of freedom that the effects leave, (panels,).

    The MLE of a normal variance is too small by this factor, and the jackknife's is not.
    """
    rows = np.diff(sample.row_start)
    return rows / (rows - sample.n_effects())


def _clustered(problem: Problem, full: Sample, halves: list[FittedHalf]) -> Spread:
    """The halves of one cluster may be correlated, so their rows' influences are summed."""
    common, rows = full.theta.shape[1], problem.panel.n_rows
    on_mean, on_gap = np.zeros((2, common, rows))
    for half, sign in zip(halves, (1, -1, 0, 0), strict=False):
        own = _influence(problem, half)
        on_mean[:, half.sample.rows] += half.sample.by_row(half.weight[:, None]) * own
        on_gap[:, half.sample.rows] += sign * own
    return Spread(
        *(
            clustered_products(problem.panel, sample_scores(full, each[:, full.rows]))
            for each in (on_mean, on_gap)
        )
    )


def _influence(problem: Problem, half: FittedHalf) -> Floats:
    """What each of the half's rows adds to the error of its estimate, (K, rows)."""
    sample, point = half.sample, Point.of(half.sample, half.solution)
    curvature = point.curvature(expected=problem.vcov == Covariance.EXPECTED)
    bread = curvature.bread.copy()
    bread[:, sample.k :] *= sample.family.natural(point.theta[:, sample.k :])[1][:, :, None]
    if sample.family.linear:
        bread[:, -1] *= _per_freedom(sample)[:, None]
    scores = curvature.profile_scores(point.observed)
    return np.array([(sample.by_row(row) * scores).sum(axis=0) for row in bread.swapaxes(0, 1)])


def validity(
    gap: Floats, vcov: Floats, tested: Mask, t_df: Floats | None
) -> tuple[ChiSquared, Floats]:
    """The test that a gap's `tested` entries, (panels, K), are all 0, and each one's p-value."""
    gap, vcov = np.where(tested, gap, 0), restricted(vcov, tested)
    statistic = np.einsum("pj,pjm,pm->p", gap, invert(vcov), gap)
    ratios = np.abs(gap) / np.sqrt(np.diagonal(vcov, axis1=1, axis2=2))
    p_values = two_sided_p(ratios, None if t_df is None else t_df[:, None])
    df = tested.sum(axis=1)
    test = ChiSquared(np.where(df > 0, statistic, np.nan), df, _HYPOTHESIS, t_df)
    return test, np.where(tested, p_values, np.nan)


def restricted(vcov: Floats, kept: Mask) -> Floats:
    """With the identity's rows and columns for the terms that are not kept."""
    return np.where(kept[:, :, None] & kept[:, None, :], vcov, np.eye(kept.shape[1]))
