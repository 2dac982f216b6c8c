"""How many clusters a fit has, and how many each of its terms in effect rests on."""

from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.clusters import rows_used
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.families.gaussian import Gaussian
from hospido_mc.fitting.job import Job
from hospido_mc.inference.effective_clusters import (
    effective_clusters,
    partial_leverages,
    without_effects,
)
from hospido_mc.inference.reference import count_clusters
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample, prepare

ByTerm = dict[str, float]
# The names of some regressors, their rows in the panel, their values there, and the rows' weights.
Regressors = tuple[tuple[str, ...], Integers, Floats, Floats]


def clusterings(job: Job) -> dict[str, Integers]:
    """Return each row's cluster, by the name of the clustering. By default they are the units."""
    panel = job.problem.panel
    return dict(panel.clusters) or {job.data.formula.unit: panel.unit}


def cluster_counts(job: Job, estimates: Estimates) -> dict[str, int]:
    """Return the number of clusters among the rows that the estimator uses, by clustering."""
    panel, rows = job.problem.panel, rows_used(job.estimator, job.problem, estimates)
    return {
        name: int(count_clusters(panel, codes, rows)[0]) for name, codes in clusterings(job).items()
    }


def counts_by_size(job: Job, estimates: Estimates) -> dict[str, float]:
    """Return, by clustering, the effective number of clusters if only their sizes differed."""
    rows = rows_used(job.estimator, job.problem, estimates)
    weights = row_weights(job.problem.panel)[rows]
    shares = weights[None] / weights.sum()
    return {
        name: float(effective_clusters(shares, codes[rows])[0])
        for name, codes in clusterings(job).items()
    }


@np.errstate(all="ignore")  # start values, which are not used, may be undefined
def effective_counts(job: Job, estimates: Estimates) -> dict[str, ByTerm]:
    """Return each estimated term's effective number of clusters, by clustering."""
    problem = job.problem
    if job.has_index_with_effects and not shared_mle(problem)[1].failure[0]:
        key, regressors = "at the MLE", partial(_at_mle, Point.of(*shared_mle(problem)))
    else:
        rows = rows_used(job.estimator, problem, estimates)
        linear = _pooled if job.estimator.has_intercept else _within_units
        key, regressors = job.name, partial(linear, problem, rows)

    def compute() -> dict[str, ByTerm]:
        names, rows, x, weights = regressors()
        leverages = partial_leverages(x, weights)
        return {
            way: dict(zip(names, effective_clusters(leverages, codes[rows]).tolist(), strict=True))
            for way, codes in clusterings(job).items()
        }

    estimated = kept_names(estimates.names, np.isfinite(estimates.theta[0]))
    return {
        way: {term: counts[term] for term in estimated if term in counts}
        for way, counts in problem.shared(("effective clusters", key), compute).items()
    }


def _at_mle(point: Point) -> Regressors:
    """Weight each row by the curvature of its log likelihood, which is its information."""
    weights = np.maximum(-point.observed[IN_INDEX, CURVATURE], 0)
    return _of_sample(point.sample, point.sample.rows, weights)


def _within_units(problem: Problem, rows: Integers) -> Regressors:
    """Take the effects out as in a linear model, for an estimator that does not use the MLE."""
    panel = problem.panel
    # The earlier row of a difference counts too, so the units that are used are kept whole.
    is_kept = np.isin(panel.unit, panel.unit[rows])
    kept = replace(panel.where(is_kept), offset=None)
    sample = prepare(kept, Gaussian())
    return _of_sample(sample, np.flatnonzero(is_kept)[sample.rows], row_weights(kept)[sample.rows])


def _of_sample(sample: Sample, rows: Integers, weights: Floats) -> Regressors:
    keep = ~sample.omitted[0]
    x = without_effects(sample, weights)[keep]
    return kept_names(sample.source.x_names, keep), rows, x, weights


def _pooled(problem: Problem, rows: Integers) -> Regressors:
    """Take out only the mean, for an estimator that has a common intercept."""
    panel = problem.panel
    raw = np.reshape(list(panel.terms.values()), (-1, panel.n_rows))[:, rows]
    weights = row_weights(panel)[rows]
    x = raw if panel.constant is None else raw - (raw @ weights / weights.sum())[:, None]
    keep = independent(x, raw)
    return kept_names(tuple(panel.terms), keep), rows, x[keep], weights
