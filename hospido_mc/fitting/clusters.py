"""Whether a fit has enough clusters, and what its standard errors assume of the weights."""

import numpy as np

from hospido_mc.arrays import Integers
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.description import Effects
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fitting.job import Job
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import ranks
from hospido_mc.postestimation.covariance import Covariance

FEW_CLUSTERS = 30


def check_errors(job: Job, estimates: Estimates) -> list[str]:
    """Refuse clusters that give no standard errors. Returns warnings about doubtful ones."""
    panel = job.problem.panel
    if estimates.failure[0] or not (panel.clusters or panel.weights is not None):
        return []
    if not estimates.covariance.is_robust:
        return [_about_weights(estimates.covariance)]
    found = []
    for name, count in cluster_counts(job, estimates).items():
        if count < 2:
            remedy = "Cluster by something finer." if panel.clusters else "Add --vcov observed."
            raise InputError(
                f"clustered standard errors need at least 2 clusters, but all the rows that "
                f"{job.name} uses have the same {name}. {remedy}"
            )
        if count < FEW_CLUSTERS:
            found.append(
                f"The rows used have only {count} clusters by {name}. With fewer than "
                f"{FEW_CLUSTERS}, standard errors tend to be too small and intervals too short."
            )
    return found + _about_negative_variances(job, estimates)


def cluster_counts(job: Job, estimates: Estimates) -> dict[str, int]:
    """By name, among the rows that the estimator uses. Where none are named, they are the units."""
    panel, rows = job.problem.panel, _rows_used(job, estimates)
    clusters = panel.clusters or {job.data.formula.unit: panel.unit}
    return {name: len(ranks(codes[rows])[1]) for name, codes in clusters.items()}


@np.errstate(all="ignore")  # start values, which are not used, may be undefined
def _rows_used(job: Job, estimates: Estimates) -> Integers:
    """Those that have a term in the estimator's equations."""
    if estimates.is_used is not None:
        return np.flatnonzero(estimates.is_used)
    problem = job.problem
    if job.estimator.kind is Effects.FIXED:
        return shared_mle(problem)[0].rows
    return prepare(problem.panel, problem.family).rows


def _about_weights(kind: Covariance) -> str:
    if kind is Covariance.CLASSICAL:
        meaning = "inversely proportional to the errors' variances"
    else:
        meaning = "counts of repeated rows, so they depend on the weights' scale"
    return (
        f"The {kind} standard errors treat the weights as {meaning}. For sampling weights, leave "
        "out --vcov."
    )


def _about_negative_variances(job: Job, estimates: Estimates) -> list[str]:
    variances = np.diagonal(estimates.vcov[0])
    terms = [name for name, each in zip(estimates.names, variances, strict=True) if each < 0]
    if not terms or len(job.problem.panel.clusters) < 2:
        return []
    more = f" and {len(terms) - 5} more" if len(terms) > 5 else ""
    return [
        f"{job.name} gives no standard error for {', '.join(terms[:5])}{more}: the two-way "
        "clustered variance is negative, as it can be with few clusters. Cluster one way."
    ]
