"""Covariances of fixed-effects estimates, and the step from a solution to reported estimates."""

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.families import Family
from hospido_mc.fixed_effects.likelihood import Likelihood, profile_scores
from hospido_mc.fixed_effects.profile import profile_information
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import Array, group_sums
from hospido_mc.solvers.newton import Solution


def invert(matrices: Array) -> Array:
    """Inverses of (panels, K, K), whatever the parameters' scales; NaN where there is none."""
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    outer = scale[:, :, None] * scale[:, None, :]
    scaled, result = matrices / outer, np.full_like(matrices, np.nan)
    usable = np.isfinite(scaled).all(axis=(1, 2))
    usable[usable] = np.linalg.slogdet(scaled[usable])[0] != 0
    result[usable] = np.linalg.inv(scaled[usable]) / outer[usable]
    return result


def outer_sums(scores: Array, panel_start: Array) -> Array:
    """Each panel's sum of outer products of the columns of `scores`, (panels, K, K)."""
    parts = np.split(scores, panel_start[1:-1], axis=1)
    return np.stack([part @ part.T for part in map(np.ascontiguousarray, parts)])


def unit_sums(sample: Sample, rows: Array) -> Array:
    """Sums of (K, rows) over the units that have informative rows, (K, units)."""
    return group_sums(rows, sample.unit_start[sample.parent_start])


def covariance(problem: Problem, sample: Sample, solution: Solution) -> Array:
    kind = problem.vcov or sample.family.default_vcov
    if kind == "observed" and problem.solver.name != "BHHH":
        return invert(solution.information)
    d = sample.derivatives(solution.theta, solution.alpha, expected=kind == "expected")
    blocks = Likelihood(sample).from_rows(d)
    bread = invert(profile_information(sample, blocks))
    if kind == "cluster":
        scores = unit_sums(sample, profile_scores(sample, d, blocks))
        return bread @ outer_sums(scores, sample.parent_panel_start) @ bread
    return bread


def to_natural(family: Family, theta: Array, vcov: Array) -> tuple[Array, Array]:
    """Report the last parameters, the ancillary ones, on their own scale (delta method)."""
    k = theta.shape[1] - len(family.ancillary)
    theta, slope = theta.copy(), np.ones_like(theta)
    theta[:, k:], slope[:, k:] = family.natural(theta[:, k:])
    return theta, vcov * slope[:, :, None] * slope[:, None, :]


def summarise(
    problem: Problem, sample: Sample, solution: Solution, vcov: Array | None = None
) -> Estimates:
    if vcov is None:
        vcov = covariance(problem, sample, solution)
    theta, vcov = to_natural(sample.family, solution.theta, vcov)
    theta[sample.pinned] = vcov[sample.pinned] = vcov.mT[sample.pinned] = np.nan
    return Estimates(
        names=problem.names,
        theta=theta,
        vcov=vcov,
        failure=solution.failure,
        covariance=problem.vcov or sample.family.default_vcov,
        loglik=solution.value,
        iterations=solution.iterations,
        rows_used=np.diff(sample.row_start),
        units_used=np.diff(sample.parent_panel_start),
    )
