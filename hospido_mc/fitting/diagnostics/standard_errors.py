"""Warnings about a fit's standard errors: too few clusters, and what they assume of weights."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.wording import few
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.clusters import rows_used
from hospido_mc.estimators.resampling import Fitted
from hospido_mc.fitting.diagnostics.clusters import cluster_counts, counts_by_size, effective_counts
from hospido_mc.fitting.job import Job
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.orthogonal import kept_names

FEW_CLUSTERS = 30
# With fewer effective clusters than this, a 95% interval from the sandwich covers under about 91%.
FEW_EFFECTIVE = 10
# Clusters are very unequal if their sizes alone make their effective number less than this. Where
# errors are correlated, a large cluster adds more to the variance than its share of the regressor
# shows, so each term then needs FEW_CLUSTERS effective ones.
FEW_BY_SIZE = 20
TOO_FEW_FOR_JACKKNIFE = 3  # effective clusters
RESEEDINGS = 12  # refits with other seeds, which show the noise of an estimator that simulates
NOTABLE_NOISE = 0.2  # as a share of the jackknife's variance


def check_errors(job: Job, estimates: Estimates) -> list[str]:
    """Refuse clusters that give no standard errors, and return warnings about doubtful ones."""
    if estimates.failure[0]:
        return []
    if not estimates.covariance.is_robust:
        return [] if job.problem.panel.weights is None else _about_weights(job, estimates)
    if estimates.covariance is Covariance.HETERO:
        return _about_few_rows(job, estimates)
    counts = cluster_counts(job, estimates)
    _check_counts(job, estimates, counts)
    effective, found = effective_counts(job, estimates), []
    if estimates.covariance is Covariance.JACKKNIFE:
        return _about_jackknife(job, estimates, counts, effective)
    for name, by_size in counts_by_size(job, estimates).items():
        found += _about_few_clusters(job, name, counts[name], effective[name], by_size)
    return found + _about_two_ways(job, estimates)


def _about_few_rows(job: Job, estimates: Estimates) -> list[str]:
    """Warn of terms whose variation lies in too few rows for row-wise robust standard errors."""
    (effective,) = effective_counts(job, estimates).values()
    if weak := _resting_on(effective, fewer_than=FEW_EFFECTIVE):
        return [
            f"A few rows hold most of some terms' variation. Their effective number is only "
            f"{weak}, so those 'hetero' standard errors tend to be too small. Compare them with "
            "those of --vcov jackknife."
        ]
    return []


def _check_counts(job: Job, estimates: Estimates, counts: dict[str, int]) -> None:
    for name, count in counts.items():
        if count < 2:
            remedy = "Add --vcov observed."
            if job.problem.panel.clusters:
                remedy = "Cluster by something finer."
            elif estimates.covariance is Covariance.SANDWICH:  # the estimator has no other kind
                remedy = "It needs more units."
            raise InputError(
                f"clustered standard errors need at least 2 clusters, but all the rows that "
                f"{job.name} uses have the same {name}. {remedy}"
            )


def _about_few_clusters(
    job: Job, name: str, count: int, effective: dict[str, float], by_size: float
) -> list[str]:
    """Warn of terms that rest on few of the clusters, or else of few clusters in all."""
    if by_size < min(FEW_BY_SIZE, count / 2):
        needed: float = FEW_CLUSTERS
        cause = f"The {count:,} clusters by {name} are very unequal in size."
    else:
        needed = min(FEW_EFFECTIVE, count / 2)
        cause = f"A few of the {count:,} clusters by {name} hold most of some terms' variation."
    if weak := _resting_on(effective, fewer_than=needed):
        return [
            f"{cause} The effective number of clusters is only {weak}, so those standard errors "
            f"tend to be too small and the intervals too short. {_remedy(job, name)}"
        ]
    if count < FEW_CLUSTERS:
        return [
            f"The rows used have only {count} clusters by {name}. With fewer than {FEW_CLUSTERS}, "
            f"clustered standard errors are noisy and tend to be too small. {_remedy(job, name)}"
        ]
    return []


def _resting_on(effective: dict[str, float], fewer_than: float) -> str:
    """List the terms with fewer effective clusters than this, in the model's order."""
    weak = [f"{count:.1f} for {term}" for term, count in effective.items() if count < fewer_than]
    return few(weak)


def _remedy(job: Job, name: str) -> str:
    """Recommend the jackknife by this clustering, if the estimator can take it."""
    clusters = job.problem.panel.clusters
    one_way = replace(job.problem.panel, clusters={name: clusters[name]} if clusters else {})
    setting = replace(job.setting, panel=one_way)
    if job.method.why_no_jackknife(setting):
        return "The cluster jackknife, which allows for this, does not apply to this fit."
    if len(clusters) > 1:
        return f"Compare them with those of --cluster {name} --vcov jackknife."
    return "Use --vcov jackknife, which allows for this."


def _about_jackknife(
    job: Job, estimates: Estimates, counts: dict[str, int], effective: dict[str, dict[str, float]]
) -> list[str]:
    ((name, count),) = counts.items()
    is_estimated, has_error = np.isfinite(estimates.theta[0]), np.isfinite(estimates.std_error[0])
    lacking, found = kept_names(estimates.names, is_estimated & ~has_error), []
    if lacking:
        found.append(
            f"The jackknife gives {job.name} no standard error for {few(lacking)}: without one of "
            f"the clusters by {name}, the fit fails or cannot estimate the term. No clustered "
            "standard error is reliable for a term that rests on one cluster. If the fit itself "
            "fails, drop that term."
        )
    others = {term: each for term, each in effective[name].items() if term not in lacking}
    if weak := _resting_on(others, fewer_than=min(TOO_FEW_FOR_JACKKNIFE, count / 2)):
        found.append(
            f"The effective number of clusters by {name} is only {weak}. With so few, even the "
            "jackknife's intervals can be too short. Only data in which more clusters vary in "
            "those terms can mend that."
        )
    return found + _about_simulation_noise(job, estimates, count)


@np.errstate(all="ignore")  # trial steps may overflow; the solvers check for it
def _about_simulation_noise(job: Job, estimates: Estimates, clusters: int) -> list[str]:
    """Warn of an estimator's own random noise, which the jackknife counts once for each cluster."""
    fit, changes = Fitted(job.estimator, job.options, estimates), []
    for number in range(1, RESEEDINGS + 1):
        reseeded = replace(job.problem, seeds=((*job.problem.seeds[0], number),), is_checked=False)
        changes.append(fit.again(reseeded)[0] - estimates.theta[0])
        if not np.nan_to_num(changes[0]).any():
            return []
    noise = np.mean(np.square(changes), axis=0)
    is_noisy = (clusters - 1) * noise > NOTABLE_NOISE * estimates.std_error[0] ** 2
    if not is_noisy.any():
        return []
    return [
        f"{job.name} uses random numbers here, and the jackknife counts their noise once for each "
        f"cluster. Its standard errors of {few(kept_names(estimates.names, is_noisy))} are "
        "therefore too large. Use --bootstrap, or raise its option draws if it has one."
    ]


def _about_two_ways(job: Job, estimates: Estimates) -> list[str]:
    if estimates.is_repaired is None:
        return []
    found = []
    if negative := kept_names(estimates.names, np.diagonal(estimates.vcov[0]) < 0):
        found.append(
            f"{job.name} gives no standard error for {few(negative)}: the two-way clustered "
            "variance is negative, as it can be with few clusters. Cluster one way."
        )
    if estimates.is_repaired[0]:
        found.append(
            f"{job.name}'s two-way clustered covariance is not positive semi-definite, as happens "
            "with few clusters or many terms. Its negative eigenvalues were set to zero, which "
            "raises the standard errors by amounts that depend on the terms' units. Compare them "
            "with those from clustering one way."
        )
    return found


def _about_weights(job: Job, estimates: Estimates) -> list[str]:
    kind = estimates.covariance
    if kind is Covariance.CLASSICAL:
        meaning = "inversely proportional to the errors' variances"
    else:
        meaning = "counts of repeated rows, so they depend on the weights' scale"
    found = [
        f"The {kind} standard errors treat the weights as {meaning}. For sampling weights, leave "
        "out --vcov."
    ]
    if kind is not Covariance.CLASSICAL and (count := _repeats_left_out(job, estimates)):
        found.append(
            f"{job.name} leaves out {count:,} row(s) that their own effects fit exactly, such as "
            "those of units with one row, although their weights exceed 1. As repeated rows they "
            f"would stay, and change {few(job.problem.family.ancillary)} and the standard errors. "
            "If the repeats are real observations, give each a row of its own."
        )
    return found


def _repeats_left_out(job: Job, estimates: Estimates) -> int:
    """Count the rows that are dropped as singletons, but whose repeats would inform the fit."""
    panel, family = job.problem.panel, job.problem.family
    if job.estimator.has_intercept or family.multi_index or not family.ancillary:
        return 0
    assert panel.weights is not None
    would_count = (panel.weights > 1) & (family.separation_sign(family.encode(panel)) == 0)
    would_count[rows_used(job.estimator, job.problem, estimates)] = False
    return int(would_count.sum())
