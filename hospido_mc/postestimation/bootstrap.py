"""The bootstrap that resamples whole units."""

from collections.abc import Callable

import joblib
import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.panel import BATCH_ROWS, Panel

MOST_AT_ONCE = 25  # draws in a batch, so that even a small panel keeps every thread busy
Seeds = tuple[tuple[int, ...], ...]
# A batch of resamples and their seeds -> each estimator's estimates, NaN where it failed.
Refit = Callable[[Panel, Seeds], list[Floats]]
RESAMPLING, ESTIMATING = range(2)  # the purposes of random streams


def resampled_estimates(
    panel: Panel, refit: Refit, *, draws: int, seed: int, jobs: int
) -> list[Floats]:
    """For each estimator, (draws, K). The result does not depend on `jobs`."""
    n = panel.n_units

    def batch(numbers: range) -> list[Floats]:
        streams = (np.random.default_rng((seed, RESAMPLING, number)) for number in numbers)
        units = np.concatenate([stream.integers(n, size=n) for stream in streams])
        resamples = panel.take(units, np.arange(len(numbers) + 1) * n)
        return refit(resamples, tuple((seed, ESTIMATING, number) for number in numbers))

    size = max(1, min(BATCH_ROWS // panel.n_rows, MOST_AT_ONCE))
    parts = [range(at, min(at + size, draws)) for at in range(0, draws, size)]
    # The kernels release the interpreter lock, so threads serve, and they start at once.
    batches = joblib.Parallel(jobs, backend="threading")(map(joblib.delayed(batch), parts))
    return [np.concatenate(each) for each in zip(*batches, strict=True)]
