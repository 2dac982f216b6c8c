"""The bootstrap that resamples whole units."""

from collections.abc import Callable
from dataclasses import replace

import joblib
import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.panel import Array

BATCH_ROWS = 120_000


def resampled_estimates(
    problem: Problem,
    estimators: list[Callable[[Problem], Estimates]],
    draws: int,
    seed: int,
    jobs: int,
) -> list[Array]:
    """For each estimator, (draws, K), NaN where it failed. The result does not depend on `jobs`."""
    n = problem.panel.n_units

    def batch(numbers: range) -> list[Array]:
        units = [np.random.default_rng((seed, 0, b)).integers(n, size=n) for b in numbers]
        panel = problem.panel.take(np.concatenate(units), np.arange(len(numbers) + 1) * n)
        seeds = tuple((seed, 1, b) for b in numbers)
        resampled = Problem(panel, problem.family, replace(problem.solver, threads=1), seeds=seeds)
        results = [resampled.timed(estimate)[0] for estimate in estimators]
        return [np.where((r.failure == "")[:, None], r.theta, np.nan) for r in results]

    size = max(1, min(BATCH_ROWS // problem.panel.n_rows, 25))
    parts = [range(at, min(at + size, draws)) for at in range(0, draws, size)]
    # The kernels release the interpreter lock, so threads serve, and they start at once.
    batches = joblib.Parallel(jobs, backend="threading")(map(joblib.delayed(batch), parts))
    return [np.concatenate(each) for each in zip(*batches, strict=True)]
