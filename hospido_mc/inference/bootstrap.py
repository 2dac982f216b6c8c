"""The bootstrap that resamples whole units, or clusters of them."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.core.panel import Panel, is_nested, joint_codes, offsets, ranges, ranks

Seeds = tuple[tuple[int, ...], ...]
RESAMPLING, ESTIMATING = range(2)  # the purposes of random streams


def bootstrap_objection(panel: Panel) -> str | None:
    """Say why the bootstrap cannot resample this panel's clusters, or return None if it can."""
    if len(panel.clusters) > 1:
        return (
            f"the bootstrap resamples one set of clusters, not both {' and '.join(panel.clusters)}"
            ". Keep one, or leave out the bootstrap for two-way clustered standard errors."
        )
    for name, codes in panel.clusters.items():
        if not panel.is_constant_in_units(codes):
            return (
                f"the bootstrap keeps each unit's rows together, and {name} changes within units. "
                "Cluster by groups of whole units, or leave out the bootstrap."
            )
    return None


class Resampler:
    """A maker of resamples of one panel's clusters. Where none are named, each unit is one."""

    def __init__(self, panel: Panel) -> None:
        cluster = ranks(next(iter(panel.clusters.values()), panel.unit))[0]
        self.panel, of_unit = replace(panel, clusters={}), cluster[panel.unit_start[:-1]]
        self.members = np.argsort(of_unit, kind="stable")  # the units, cluster by cluster
        self.sizes = np.bincount(of_unit)
        self.nested = [name for name, codes in panel.groups.items() if is_nested(codes, cluster)]

    def resamples(self, drawn: Integers) -> Panel:
        """Return the batch of resamples that have the `drawn` clusters, (panels, clusters).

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


class Bootstrap:
    """A number of resamples of one panel. Each depends only on the seed and its own number."""

    def __init__(self, panel: Panel, count: int, seed: int) -> None:
        self.panel, self.count, self.seed = panel, count, seed
        self._resampler = Resampler(panel)

    def batch(self, numbers: range) -> tuple[Panel, Seeds]:
        """Return these resamples, with a seed for the estimator in each."""
        clusters = len(self._resampler.sizes)
        streams = (np.random.default_rng((self.seed, RESAMPLING, number)) for number in numbers)
        drawn = np.array([rng.integers(clusters, size=clusters) for rng in streams])
        seeds = tuple((self.seed, ESTIMATING, number) for number in numbers)
        return self._resampler.resamples(drawn), seeds
