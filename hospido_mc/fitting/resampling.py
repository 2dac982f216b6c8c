"""A fit's standard errors from the bootstrap or the cluster jackknife."""

from collections.abc import Sequence

from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.resampling import Fitted, with_resampling
from hospido_mc.fitting.job import Job
from hospido_mc.inference.resampling import Resampling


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
