"""The jackknife that leaves out one cluster at a time (MacKinnon, Nielsen and Webb 2023).

Each cluster is left out in earnest and the estimator is run again, so the standard errors allow for
a large cluster's influence on the estimates, which hides its own residuals from the sandwich.
"""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel, ranks
from hospido_mc.inference.bootstrap import Seeds

MOST_REFITTED_ROWS = 2 * 10**9  # the clusters times the rows


def jackknife_objection(panel: Panel, *, links_periods: bool) -> str | None:
    """Say why this panel's clusters cannot be left out in turn, or return None if they can."""
    if len(panel.clusters) > 1:
        return (
            f"the cluster jackknife leaves out the clusters of one variable, not of both "
            f"{' and '.join(panel.clusters)}. Keep the one with fewer clusters."
        )
    for name, codes in panel.clusters.items():
        if links_periods and not panel.is_constant_in_units(codes):
            return (
                f"it pairs adjacent periods, and leaving out a cluster of {name} would part them. "
                "For the cluster jackknife, cluster by groups of whole units."
            )
    count = ClusterJackknife(panel).count
    if count * panel.n_rows > MOST_REFITTED_ROWS:
        return (
            f"the cluster jackknife would refit {panel.n_rows:,} rows {count:,} times, and its "
            f"limit is {MOST_REFITTED_ROWS:,} rows in all. With so many clusters the usual "
            "clustered standard errors serve, or else the bootstrap's."
        )
    return None


class ClusterJackknife:
    """One panel without each of its clusters in turn. Where none are named, each unit is one."""

    def __init__(self, panel: Panel, seed: tuple[int, ...] = ()) -> None:
        self.cluster, codes = ranks(next(iter(panel.clusters.values()), panel.unit))
        self.panel, self.seed, self.count = replace(panel, clusters={}), seed, len(codes)

    def batch(self, numbers: range) -> tuple[Panel, Seeds]:
        """Return the panels that lack these clusters, each with the seed of the whole panel."""
        keep = np.concatenate([self.cluster != number for number in numbers])
        return self.panel.repeated(len(numbers)).where(keep), (self.seed,) * len(numbers)


def jackknife_covariance(estimate: Floats, without_each: Floats, clusters: float) -> Floats:
    """Return (G - 1) / G times the sum of the outer products of the changes in the estimate.

    A term that some refit cannot estimate has NaN. Passing over that refit would hide the very
    cluster on which the term depends most.

    Args:
        estimate: The estimate from the whole panel, (K,).
        without_each: The estimates from each refit, (refits, K).
        clusters: G, which does not count the clusters that have no informative row.
    """
    changes = without_each - estimate
    return (clusters - 1) / clusters * changes.T @ changes
