"""The bootstrap that resamples whole units, or clusters of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.panel import BATCH_ROWS, Panel, is_nested, joint_codes, offsets, ranges, ranks

MOST_AT_ONCE = 25  # draws in a batch, so that even a small panel keeps every thread busy
Seeds = tuple[tuple[int, ...], ...]
# A batch of resamples and their seeds -> each estimator's estimates, NaN where it failed.
Refit = Callable[[Panel, Seeds], list[Floats]]
RESAMPLING, ESTIMATING = range(2)  # the purposes of random streams


def bootstrap_objection(panel: Panel) -> str | None:
    """Why this panel's clusters cannot be resampled, if they cannot."""
    if len(panel.clusters) > 1:
        return (
            f"it resamples one set of clusters, not both {' and '.join(panel.clusters)}. Keep one, "
            "or leave out --bootstrap for two-way clustered errors."
        )
    for name, codes in panel.clusters.items():
        if not panel.is_constant_in_units(codes):
            return (
                f"it keeps each unit's rows together, and {name} changes within units. Cluster "
                "by groups of whole units, or leave out --bootstrap."
            )
    return None


class Resampler:
    """Draws from one panel as many clusters as it has. Where none are named, each unit is one."""

    def __init__(self, panel: Panel) -> None:
        cluster = ranks(next(iter(panel.clusters.values()), panel.unit))[0]
        self.panel, of_unit = replace(panel, clusters={}), cluster[panel.unit_start[:-1]]
        self.members = np.argsort(of_unit, kind="stable")  # the units, cluster by cluster
        self.sizes = np.bincount(of_unit)
        self.nested = [name for name, codes in panel.groups.items() if is_nested(codes, cluster)]

    def resamples(self, drawn: Integers) -> Panel:
        """The batch that has these clusters, (panels, clusters).

        Each copy of a cluster has its own effects: its units', and those of any nested set.
        """
        sizes = self.sizes[drawn]
        units = self.members[ranges(offsets(self.sizes)[drawn].ravel(), sizes.ravel())]
        batch = self.panel.take(units, offsets(sizes.sum(axis=1)))
        if not self.nested:
            return batch
        position = np.tile(np.arange(len(self.sizes)), len(drawn))
        copy = np.repeat(position, sizes.ravel())[batch.unit]
        fresh = {name: joint_codes(copy, batch.groups[name]) for name in self.nested}
        return replace(batch, groups={**batch.groups, **fresh})


def resampled_estimates(
    panel: Panel, refit: Refit, *, draws: int, seed: int, jobs: int
) -> list[Floats]:
    """For each estimator, (draws, K). The result does not depend on `jobs`."""
    resampler = Resampler(panel)
    n = len(resampler.sizes)

    def batch(numbers: range) -> list[Floats]:
        streams = (np.random.default_rng((seed, RESAMPLING, number)) for number in numbers)
        resamples = resampler.resamples(np.array([rng.integers(n, size=n) for rng in streams]))
        return refit(resamples, tuple((seed, ESTIMATING, number) for number in numbers))

    size = max(1, min(BATCH_ROWS // panel.n_rows, MOST_AT_ONCE))
    parts = [range(at, min(at + size, draws)) for at in range(0, draws, size)]
    import joblib

    # The kernels release the interpreter lock, so threads serve, and they start at once.
    batches = joblib.Parallel(jobs, backend="threading")(map(joblib.delayed(batch), parts))
    return [np.concatenate(each) for each in zip(*batches, strict=True)]
