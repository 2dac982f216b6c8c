"""A fit's standard errors from the bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed import mle
from hospido_mc.failures import succeeded
from hospido_mc.fitting import stages
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.request import Request
from hospido_mc.panel import Panel
from hospido_mc.postestimation.bootstrap import Seeds, resampled_estimates
from hospido_mc.postestimation.covariance import Covariance, from_resamples

OVERDISPERSED = 1.25  # the ratio of clustered standard errors to the Poisson model's own


def with_bootstrap(
    jobs: Sequence[Job], results: Sequence[Estimates], request: Request
) -> list[Estimates]:
    """The results, with the covariance of their estimates over resamples."""
    updated: dict[int, Estimates] = {}
    for problem in {id(job.problem): job.problem for job in jobs}.values():
        own = [j for j, job in enumerate(jobs) if job.problem is problem]
        resampled = _resampled([jobs[j] for j in own], request)
        updated |= {
            j: _from_draws(results[j], draws) for j, draws in zip(own, resampled, strict=True)
        }
    return [updated[j] for j in range(len(jobs))]


def _resampled(jobs: Sequence[Job], request: Request) -> list[Floats]:
    """For jobs that share a problem, each one's estimates, (draws, K); NaN where it failed."""
    original, count_draws = jobs[0].problem, stages.begin("Bootstrap", request.bootstrap)

    def refit(resamples: Panel, seeds: Seeds) -> list[Floats]:
        problem = Problem(
            resamples, original.family, replace(original.solver, threads=1), seeds=seeds
        )
        each = [job.estimate(problem) for job in jobs]
        count_draws(resamples.n_panels)
        return [np.where(succeeded(one.failure)[:, None], one.theta, np.nan) for one in each]

    threads = original.solver.threads
    return resampled_estimates(
        original.panel, refit, draws=request.bootstrap, seed=request.seed, jobs=threads
    )


def _from_draws(result: Estimates, draws: Floats) -> Estimates:
    vcov, failures = from_resamples(result.theta[0], draws)
    counts = {"bootstrap_draws": np.array([len(draws)]), "bootstrap_failures": np.array([failures])}
    details = {**result.details, **counts}
    return replace(
        result, vcov=vcov[None], covariance=Covariance.BOOTSTRAP, details=details, residual_df=None
    )


def about_draws(job: Job, estimates: Estimates) -> list[str]:
    """Warnings about a fit's bootstrap, of either kind, if it has one."""
    if "bootstrap_draws" not in estimates.details:
        return []
    found, draws = [], estimates.details["bootstrap_draws"][0]
    if failures := estimates.details["bootstrap_failures"][0]:
        found.append(
            f"{job.name} failed in {failures} of {draws} bootstrap draws; they are left out."
        )
    needed = math.ceil(2 / (1 - job.level) - 1e-9) - 1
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
        f"are up to {ratio:.1f} times as large. Add --option interval=studentised, or use MLE."
    ]
