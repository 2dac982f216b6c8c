"""The estimates and their covariance as they are reported, from a fixed-effects solution."""

import itertools

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Objects
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.families import Family
from hospido_mc.inference.covariance import Covariance, covariance, to_natural
from hospido_mc.inference.dispersion import unbiased_dispersion
from hospido_mc.inference.scores import sample_scores
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.matrices import invert
from hospido_mc.solvers.newton import Solution


def likelihood_covariance(problem: Problem, sample: Sample, solution: Solution) -> Floats:
    """Return the covariance from the profile information and scores at the solution."""
    kind = problem.covariance(sample.family.default_vcov)
    if kind is Covariance.OBSERVED and not problem.solver.outer:
        # The solver has the information already.
        return invert(solution.information * problem.panel.mean_weight[:, None, None])
    point = Point.of(sample, solution)
    curvature = point.curvature(expected=Covariance.EXPECTED in (kind, problem.vcov))
    return covariance(
        kind,
        problem.panel,
        bread=curvature.bread,
        scores=lambda: sample_scores(sample, curvature.profile_scores(point.observed)),
    )


def unless_impossible(family: Family, phi: Floats, failure: Objects) -> Objects:
    """Return the failures, with one more wherever a correction left phi, (panels, p), NaN."""
    failure, impossible = failure.copy(), np.isnan(phi)
    for panel in np.flatnonzero(succeeded(failure) & impossible.any(axis=1)):
        failure[panel] = Failure.of_terms(Reason.OUT_OF_RANGE, family.ancillary, impossible[panel])
    return failure


def summarise(
    problem: Problem, sample: Sample, solution: Solution, vcov: Floats | None = None
) -> Estimates:
    """Return the estimates as they are reported, by default with the likelihood's covariance.

    In a fit of the linear model, that covariance counts the effects' degrees of freedom.
    """
    kind, residual_df = problem.covariance(sample.family.default_vcov), None
    if vcov is None:
        vcov = likelihood_covariance(problem, sample, solution)
        if problem.as_in_fits and sample.family.linear and not kind.is_robust:
            ratio, residual_df = unbiased_dispersion(
                Point.of(sample, solution), frequency_weights=problem.has_frequency_weights
            )
            vcov = vcov * ratio[:, None, None]
    theta, vcov = to_natural(sample.family, solution.theta, vcov)
    theta[sample.pinned] = np.nan
    vcov[sample.pinned[:, :, None] | sample.pinned[:, None, :]] = np.nan
    return Estimates(
        names=problem.names,
        theta=theta,
        vcov=vcov,
        failure=solution.failure,
        covariance=kind,
        loglik=solution.value * problem.panel.mean_weight,
        iterations=solution.iterations,
        rows_used=np.diff(sample.row_start),
        units_used=np.diff(sample.panel_units),
        details=_level_counts(sample),
        residual_df=residual_df,
    )


def _level_counts(sample: Sample) -> dict[str, Integers]:
    """Count the levels with informative rows and without, in each further set of effects."""
    source, counts = sample.source, {}
    if sample.crossing is not None:
        for (name, codes), used in zip(
            source.groups.items(), sample.crossing.levels(), strict=True
        ):
            runs = itertools.pairwise(source.row_start.tolist())
            present = [np.count_nonzero(np.bincount(codes[first:end])) for first, end in runs]
            counts[f"levels used: {name}"] = used
            counts[f"levels dropped: {name}"] = present - used
    return counts
