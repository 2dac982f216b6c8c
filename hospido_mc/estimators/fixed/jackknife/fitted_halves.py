"""The maximum likelihood estimates of the half-panels."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.jackknife.halves import (
    Half,
    HalfUnits,
    Split,
    split,
    with_varying_units,
)
from hospido_mc.estimators.fixed.mle import fit_model
from hospido_mc.failures import succeeded


@dataclass(frozen=True)
class FittedHalf:
    """The model fitted to one half-panel, and that half's weight in each panel, (panels,)."""

    model: FittedModel
    weight: Floats

    def weighted(self, values: Floats) -> Floats:
        """Return the values, (panels, ...), times the weight, and 0 for a NaN without weight."""
        return np.where(self.weight != 0, self.weight * values.T, 0).T

    @property
    def has_failed(self) -> Mask:
        """Mark the panels that need this half, and in which it has no maximum, (panels,)."""
        return (self.weight != 0) & ~succeeded(self.model.failure)


def shared_split(problem: Problem) -> Split:
    """Return the problem's half-panels, which are found only once."""
    return problem.shared("split", lambda: split(problem.panel, problem.seeds))


def period_fits(problem: Problem, units: str = HalfUnits.ALL) -> list[FittedHalf]:
    """Return the model's fits to the halves of the periods, on those of their `units` that count.

    A half keeps its weight however many of its units are left out.
    """
    panel, halves = problem.panel, shared_split(problem).by_period
    if units == HalfUnits.ALL or not len(panel.z):
        return _fits(problem, "period halves", halves)
    key = "period halves of varying units"
    narrowed = problem.shared(
        (key, "windows"),
        lambda: [replace(half, window=with_varying_units(panel, half.window)) for half in halves],
    )
    return _fits(problem, key, narrowed)


def all_fits(problem: Problem, units: str = HalfUnits.ALL) -> list[FittedHalf]:
    """Return the model's fits to the halves of the periods, and then to any halves of the units."""
    by_period = period_fits(problem, units)
    return by_period + _fits(problem, "unit halves", shared_split(problem).by_unit)


def _fits(problem: Problem, key: str, halves: list[Half]) -> list[FittedHalf]:
    whole = fit_model(problem)
    return problem.shared(
        key, lambda: [FittedHalf(whole.refit(half.window), half.weight) for half in halves]
    )


def with_half_failures(failure: Objects, halves: list[FittedHalf]) -> Objects:
    """Return the panels' failures, and for the other panels the first in any of their halves."""
    failure = failure.copy()
    for half in halves:
        for panel in np.flatnonzero(succeeded(failure) & half.has_failed):
            failure[panel] = half.model.failure[panel].adding("in a half-panel")
    return failure


def unidentified(halves: list[FittedHalf]) -> Mask:
    """Mark the terms that some half cannot estimate, (panels, K)."""
    return np.any([half.model.unidentified & (half.weight != 0)[:, None] for half in halves], 0)
