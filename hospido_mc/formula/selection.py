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

WIDEST_WEIGHTS = 1e12  # the largest over the smallest; past it, rows are lost in rounding


class Exclusion(StrEnum):
    """Why the sampling leaves a row out, as outputs put it."""

    SUBSET = "outside the subset"
    NO_WEIGHT = "missing weight"
    ZERO_WEIGHT = "zero weight"
    NO_CLUSTER = "missing cluster"


@dataclass(frozen=True)
class Selection:
    """All arrays cover every row of the columns."""

    sampling: Sampling
    excluded: Mapping[str, Mask]  # by `Exclusion`
    weights: Floats | None
    clusters: Mapping[Node, Column]

    def among(self, wanted: Mask | None) -> Mask | None:
        """Those of the wanted rows that are not excluded. None stands for all."""
        for excluded in self.excluded.values():
            wanted = ~excluded if wanted is None else wanted & ~excluded
        return wanted

    def check_weights(self, kept: Mask, columns: Columns) -> None:
        """Refuse weights that the fitted rows cannot have."""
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
    """Evaluate the subset, the weights and the clusters."""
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
    """Where it is true. A row for which it is not known is left out, as in R."""
    values = columns.truth(condition)
    other = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != 1))
    if len(other):
        raise InputError(
            f"the subset must be true or false, but {condition} is {values[other[0]]:g} "
            f"{columns.locate(other[0])}. Write a comparison, such as 'year >= 1990 & age < 65'."
        )
    return values == 1
