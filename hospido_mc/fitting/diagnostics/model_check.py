"""A check of whether a user's panel looks like the panels that its fitted model draws.

Three statistics of the MLE's scores are computed on the panel and on drawn ones. Each responds to
a common fault of a model, and each bears on the standard errors that a calibration reports.
"""

import logging
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.core.panel import Panel, earlier_rows, group_sums
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.families import Family
from hospido_mc.likelihood.point import Point

DRAWN_PANELS = 20
FEWEST_PANELS = 10  # with an MLE, for any verdict
# The data plainly reject the model if a statistic is this many standard deviations from its mean
# in the drawn panels, and the gap is also large enough to matter.
CLEAR_GAP = 4.5
LARGE_RATIO, LARGE_CORRELATION = 1.3, 0.1


class ScoreStatistics(NamedTuple):
    """Statistics of the scores at the MLE of one panel."""

    log_dispersion: float  # their variance over the information
    autocorrelation: float  # between adjacent periods, once they are standardised
    log_robust_ratios: Floats  # each coefficient's clustered standard error over its plain one


@np.errstate(all="ignore")
def score_statistics(problem: Problem) -> ScoreStatistics | None:
    """Compute the statistics of a problem with one panel, or return None if it has no MLE."""
    sample, mle = shared_mle(problem)
    if mle.failure[0]:
        return None
    point, panel = Point.of(sample, mle), problem.panel
    score, information = point.observed[IN_INDEX, SCORE], -point.observed[IN_INDEX, CURVATURE]
    weights = np.ones(len(score)) if sample.data.weights is None else sample.data.weights
    dispersion = (score**2 / weights).sum() / information.sum()

    standardised = score / np.sqrt(weights * np.abs(information))
    standardised[~np.isfinite(standardised)] = 0
    earlier = earlier_rows(sample.cell_start, panel.time[sample.rows], 1)
    now, before = standardised[earlier >= 0], standardised[earlier[earlier >= 0]]
    autocorrelation = (now @ before) / np.sqrt((now @ now) * (before @ before))

    curvature = point.curvature(expected=False)
    by_unit = group_sums(
        curvature.profile_scores(point.observed), sample.cell_start[sample.unit_cells]
    )
    bread = curvature.bread[0]
    ratios = ((bread @ by_unit) ** 2).sum(axis=1) / np.diagonal(bread)
    is_coefficient = ~sample.omitted[0]
    return ScoreStatistics(
        np.log(dispersion), autocorrelation, np.log(ratios[: sample.k][is_coefficient]) / 2
    )


def why_rejected(problem: Problem, drawn_panels: Iterable[Panel]) -> str | None:
    """Say how the problem's panel plainly differs from the drawn ones, and what to do about it."""
    own = score_statistics(problem)
    if own is None:
        return None
    drawn = [score_statistics(Problem(panel, problem.family)) for panel in drawn_panels]
    terms = len(own.log_robust_ratios)
    alike = [each for each in drawn if each and len(each.log_robust_ratios) == terms]
    if len(alike) < FEWEST_PANELS:
        logging.getLogger(__name__).warning(
            "The model could not be checked against the data, since the MLE fails in most of the "
            "panels drawn from it."
        )
        return None
    dispersion, autocorrelation, robust_ratios = (
        _clear_gap(value, np.array(values)) for value, *values in zip(own, *alike, strict=True)
    )
    # A binary or ordered outcome's variance follows from its mean, so it has no overdispersion.
    if problem.family.outcomes is None and abs(dispersion) > np.log(LARGE_RATIO):
        return _about_dispersion(np.exp(dispersion), problem.family)
    if abs(autocorrelation) > LARGE_CORRELATION:
        return (
            f"the residuals' correlation between adjacent periods is {own.autocorrelation:.2f}, "
            f"where the model gives {own.autocorrelation - autocorrelation:.2f}. Add a lag of the "
            "outcome, or a trend for each unit."
        )
    if abs(robust_ratios) > np.log(LARGE_RATIO):
        return (
            f"a standard error that is clustered by unit is {np.exp(robust_ratios):.2g} times what "
            "the model implies, as when variances or slopes differ between units. Add unit "
            "slopes, or rely on a fit with --vcov cluster."
        )
    return None


def _clear_gap(own: float | Floats, drawn: Floats) -> float:
    """Return the largest gap from the drawn panels' mean that chance cannot explain, or else 0."""
    gaps = np.atleast_1d(own - drawn.mean(axis=0))
    clear = gaps[np.abs(gaps) > CLEAR_GAP * drawn.std(axis=0, ddof=1)]
    return float(max(clear, key=abs, default=0))


def _about_dispersion(ratio: float, family: Family) -> str:
    remedy = "Try a family with a parameter for the spread."
    if family.exponential_score:
        remedy = (
            "A Poisson fit's default standard errors allow for that, but its calibration cannot. "
            "For counts, calibrate --family negbin."
        )
    times = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return f"the outcome's variance is {times} times what the model allows. {remedy}"
