"""A fit's standard errors from the bootstrap or the cluster jackknife."""

import math
from collections.abc import Sequence

import numpy as np

from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.fixed import mle
from hospido_mc.estimators.resampling import Fitted, with_resampling
from hospido_mc.fitting.job import Job
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.resampling import Resampling

OVERDISPERSED = 1.25  # the ratio of clustered standard errors to the Poisson model's own


def resampled(
    jobs: Sequence[Job], results: Sequence[Estimates], resampling: Resampling
) -> list[Estimates]:
    """Return the results with their covariance over resamples. Jobs of one problem share those."""
    updated: dict[int, Estimates] = {}
    for problem in {id(job.problem): job.problem for job in jobs}.values():
        own = [j for j, job in enumerate(jobs) if job.problem is problem]
        fits = [Fitted(jobs[j].estimator, jobs[j].options, results[j]) for j in own]
        updated.update(zip(own, with_resampling(problem, fits, resampling), strict=True))
    return [updated[j] for j in range(len(jobs))]


def about_draws(job: Job, estimates: Estimates) -> list[str]:
    """Warnings about a fit's bootstrap, of either kind, if it has one."""
    if "bootstrap_draws" not in estimates.details:
        return []
    found, draws = [], estimates.details["bootstrap_draws"][0]
    if failures := estimates.details["bootstrap_failures"][0]:
        found.append(
            f"{job.name} failed in {failures} of {draws} bootstrap draws; they are left out."
        )
    needed = math.ceil(2 / (1 - job.method.level) - 1e-9) - 1
    if job.estimator.bootstraps and draws - failures < needed:
        found.append(
            f"{job.name}'s intervals are unbounded: at this level they need at least {needed:,} "
            "draws. Raise --option draws."
        )
    if estimates.covariance is Covariance.PARAMETRIC:
        found += _about_model_variance(job, estimates)
    return found


def _about_model_variance(job: Job, estimates: Estimates) -> list[str]:
    """Warn that the parametric bootstrap is not clustered, if that was asked for or is needed."""
    unclustered = (
        f"{job.name}'s basic intervals take the model's own variance, and are not clustered."
    )
    if job.problem.vcov == Covariance.CLUSTER:
        return [f"{unclustered} With --option interval=studentised they follow --vcov."]
    if not job.problem.covariance(Covariance.OBSERVED).is_robust:
        return []
    clustered, _ = job.problem.timed(mle.MLE.estimate)
    ratio = np.fmax.reduce(clustered.std_error[0] / estimates.std_error[0])
    if not ratio > OVERDISPERSED:
        return []
    return [
        f"{unclustered} The outcome varies more than the model allows: clustered standard errors "
        f"are up to {ratio:.1f} times as large. Add --option interval=studentised, or use the MLE."
    ]
