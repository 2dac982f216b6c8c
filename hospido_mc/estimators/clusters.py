"""What clusters mean for any estimator's inference, in fits and in studies alike."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.failures import succeeded
from hospido_mc.inference.covariance import without_negative_eigenvalues
from hospido_mc.inference.reference import t_freedom, uses_students_t
from hospido_mc.likelihood.sample import prepare

CLUSTERS_REVISION = 3  # of standard errors and intervals with named clusters


@np.errstate(all="ignore")  # start values, which are not used, may be undefined
def rows_used(estimator: Estimator, problem: Problem, estimates: Estimates) -> Integers:
    """Return the batch's rows that have a term in the estimator's equations."""
    if estimates.is_used is not None:
        return np.flatnonzero(estimates.is_used)
    if estimator.kind is Effects.FIXED:
        return shared_mle(problem)[0].rows
    return prepare(problem.panel, problem.family).rows


def with_cluster_inference(
    estimator: Estimator, problem: Problem, estimates: Estimates
) -> Estimates:
    """Add the degrees of freedom of Student's t, and repair a two-way covariance."""
    batch = problem.panel
    if not uses_students_t(batch, estimates.covariance):
        return estimates
    t_df = t_freedom(batch, rows_used(estimator, problem, estimates))
    estimates = replace(
        estimates, t_df=t_df, covariance=problem.reported_kind(estimates.covariance)
    )
    return _repaired(problem, estimates) if len(batch.clusters) == 2 else estimates


def _repaired(problem: Problem, estimates: Estimates) -> Estimates:
    """Set to zero the negative eigenvalues that the subtraction in a two-way covariance can leave.

    A term whose own variance is negative keeps it, and so has no standard error: the repair could
    give it one of nearly zero. The ancillary parameters are repaired apart from the coefficients,
    which then get the same standard errors whether or not the estimator has any.
    """
    vcov, is_repaired = estimates.vcov.copy(), np.zeros(problem.panel.n_panels, dtype=bool)
    is_ancillary = np.isin(estimates.names, problem.family.ancillary)
    for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
        has_variance = np.diag(vcov[p]) > 0
        for terms in (has_variance & ~is_ancillary, has_variance & is_ancillary):
            block = np.ix_(terms, terms)
            repaired = without_negative_eigenvalues(vcov[p][block])
            if repaired is not None:
                vcov[p][block], is_repaired[p] = repaired, True
    return replace(estimates, vcov=vcov, is_repaired=is_repaired)
