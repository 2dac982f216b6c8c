"""Warnings about a fit's bootstrap: failed draws, too few, or draws from a model that misfits."""

import math

import numpy as np

from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.fixed import mle
from hospido_mc.fitting.diagnostics.model_check import score_statistics
from hospido_mc.fitting.job import Job
from hospido_mc.inference.covariance import Covariance

OVERDISPERSED = 1.25  # the ratio of clustered standard errors to the Poisson model's own
# With so many units, chance hardly puts a clustered standard error so far above the model's.
ENOUGH_UNITS, LARGE_ROBUST_RATIO = 30, 1.6


def about_draws(job: Job, estimates: Estimates) -> list[str]:
    """Return the warnings about a successful fit's bootstrap, whether parametric or not."""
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
    if job.estimator.bootstraps:
        found += _about_model_variance(job) or _about_basic_intervals(job, estimates)
    return found


def _about_basic_intervals(job: Job, estimates: Estimates) -> list[str]:
    """Warn that basic intervals are not clustered, if that was asked for or is the default."""
    is_basic = estimates.covariance is Covariance.PARAMETRIC
    if not (is_basic and job.problem.covariance(Covariance.OBSERVED).is_robust):
        return []
    unclustered = (
        f"{job.name}'s basic intervals take the model's own variance, and are not clustered."
    )
    if job.problem.vcov == Covariance.CLUSTER:
        return [f"{unclustered} With --option interval=studentised they follow --vcov."]
    clustered, _ = job.problem.timed(mle.MLE.estimate)
    ratio = np.fmax.reduce(clustered.std_error[0] / estimates.std_error[0])
    if not ratio > OVERDISPERSED:
        return []
    return [
        f"{unclustered} The outcome varies more than the model allows: clustered standard errors "
        f"are up to {ratio:.1f} times as large. Add --option interval=studentised, or use the MLE."
    ]


def _about_model_variance(job: Job) -> list[str]:
    """Warn of intervals that are drawn from the model, if the data vary far more than it does."""
    scores = score_statistics(job.problem) if job.estimator.corrects_mle else None
    if scores is None or job.setting.units < ENOUGH_UNITS:
        return []
    ratio = np.exp(scores.log_robust_ratios.max(initial=0))
    if not ratio > LARGE_ROBUST_RATIO:
        return []
    return [
        f"{job.name} draws outcomes from the model, but these vary more: a standard error that is "
        f"clustered by unit is {ratio:.2g} times the model's. So its intervals are too short. Use "
        "another estimator, with --vcov cluster."
    ]
