"""Refitting many versions of a panel, as the bootstrap and the cluster jackknife both do."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import BATCH_ROWS, Panel
from hospido_mc.inference.bootstrap import Bootstrap, Seeds
from hospido_mc.inference.cluster_jackknife import ClusterJackknife
from hospido_mc.inference.covariance import Covariance

MOST_AT_ONCE = 25  # resamples in a batch, so that even a small panel keeps every thread busy
Resamples = Bootstrap | ClusterJackknife
# A batch of resamples and their seeds -> each estimator's estimates, NaN where it failed.
Refit = Callable[[Panel, Seeds], list[Floats]]


@dataclass(frozen=True)
class Resampling:
    """A way of resampling a batch's panels, which coefficients and margins share."""

    kind: Covariance  # BOOTSTRAP or JACKKNIFE
    draws: int = 0  # of the bootstrap
    seeds: tuple[int, ...] = ()  # of the bootstrap, one for each panel

    def of_panel(self, batch: Panel, number: int, estimator_seeds: Seeds) -> Resamples:
        """Return the resamples of one panel of the batch."""
        panel = batch.single(number)
        if self.kind is Covariance.BOOTSTRAP:
            return Bootstrap(panel, self.draws, self.seeds[number])
        return ClusterJackknife(panel, estimator_seeds[number] if estimator_seeds else ())


def refit_each(resamples: Resamples, refit: Refit, *, jobs: int) -> list[Floats]:
    """Return each estimator's estimates, (resamples, K). They do not depend on `jobs`."""
    import joblib

    def fit_batch(numbers: range) -> list[Floats]:
        return refit(*resamples.batch(numbers))

    size = max(1, min(BATCH_ROWS // resamples.panel.n_rows, MOST_AT_ONCE))
    parts = [range(at, min(at + size, resamples.count)) for at in range(0, resamples.count, size)]
    # The kernels release the interpreter lock, so threads serve, and they start at once.
    batches = joblib.Parallel(jobs, backend="threading")(map(joblib.delayed(fit_batch), parts))
    return [np.concatenate(each) for each in zip(*batches, strict=True)]
