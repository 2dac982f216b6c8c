"""A model's sampling, evaluated on its columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Columns, as_numbers
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.syntax import Node

WIDEST_WEIGHTS = 1e12  # the limit on the largest over the smallest, past which rounding loses rows


class Exclusion(StrEnum):
    """The reasons for which the sampling leaves a row out, in the words that outputs use."""

    SUBSET = "outside the subset"
    NO_WEIGHT = "missing weight"
    ZERO_WEIGHT = "zero weight"
    NO_CLUSTER = "missing cluster"


@dataclass(frozen=True)
class Selection:
    """A model's subset, weights and clusters, evaluated on every row of the columns."""

    sampling: Sampling
    excluded: Mapping[str, Mask]  # the rows that are left out, for each `Exclusion`
    weights: Floats | None
    clusters: Mapping[Node, Column]

    def among(self, wanted: Mask | None) -> Mask | None:
        """Return the `wanted` rows that are not excluded. None stands for all the rows."""
        for excluded in self.excluded.values():
            wanted = ~excluded if wanted is None else wanted & ~excluded
        return wanted

    def check_weights(self, kept: Mask, columns: Columns) -> None:
        """Refuse weights in the `kept` rows that are negative, infinite or too widely spread."""
        if self.weights is None or not kept.any():
            return
        name, weights = self.sampling.weights, self.weights
        wrong = np.flatnonzero(kept & ((weights < 0) | np.isinf(weights)))
        if len(wrong):
            value = f"{weights[wrong[0]]:g}" if weights[wrong[0]] < 0 else "undefined or infinite"
            raise InputError(
                f"the weight {name} is {value} {columns.locate(wrong[0])}. A weight must be finite "
                "and not negative. If that is a code for a missing value, name it with --missing."
            )
        low, high = weights[kept].min(), weights[kept].max()
        if high > WIDEST_WEIGHTS * low:
            raise InputError(
                f"the weights {name} run from {low:.3g} to {high:.3g}, a ratio past the limit of "
                f"{WIDEST_WEIGHTS:.0e}. Leave out the rows with next to no weight, with --subset."
            )


def select(sampling: Sampling, columns: Columns) -> Selection:
    """Return the sampling's subset, weights and clusters, evaluated on `columns`."""
    excluded: dict[str, Mask] = {}
    weights = None
    if sampling.subset:
        excluded[Exclusion.SUBSET] = ~_holds(sampling.subset, columns)
    if sampling.weights:
        weights = columns.numbers(sampling.weights)
        excluded[Exclusion.NO_WEIGHT] = np.isnan(weights)
        excluded[Exclusion.ZERO_WEIGHT] = weights == 0
    clusters = {node: columns.evaluate(node) for node in sampling.cluster_factors}
    if clusters:
        known = [np.isfinite(as_numbers(column)) for column in clusters.values()]
        excluded[Exclusion.NO_CLUSTER] = ~np.all(known, axis=0)
    return Selection(sampling, excluded, weights, clusters)


def _holds(condition: Node, columns: Columns) -> Mask:
    """Return the rows where `condition` is true. As in R, a missing value counts as false."""
    values = columns.truth(condition)
    other = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != 1))
    if len(other):
        raise InputError(
            f"the subset must be true or false, but {condition} is {values[other[0]]:g} "
            f"{columns.locate(other[0])}. Write a comparison, such as 'year >= 1990 & age < 65'."
        )
    return values == 1
