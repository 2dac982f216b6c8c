"""The maximum likelihood estimates of the half-panels."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.jackknife.halves import Half, Split, split
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.failures import succeeded
from hospido_mc.likelihood.maximum import solve
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.solvers.newton import Solution


@dataclass(frozen=True)
class FittedHalf:
    """A half, and its maximum likelihood estimates."""

    sample: Sample
    solution: Solution
    weight: Floats

    @property
    def theta(self) -> Floats:
        """As it is reported, (panels, K)."""
        theta, k = self.solution.theta.copy(), self.sample.k
        theta[:, k:] = self.sample.family.natural(theta[:, k:])[0]
        return theta

    def weighted(self, values: Floats) -> Floats:
        """Its share of the mean of these values, (panels, ...), which may be NaN if it has none."""
        return np.where(self.weight != 0, self.weight * values.T, 0).T


def shared_split(problem: Problem) -> Split:
    """The problem's halves, found once."""
    return problem.shared("split", lambda: split(problem.panel, problem.seeds))


def period_fits(problem: Problem) -> list[FittedHalf]:
    """Of the halves of the periods."""
    return _fits(problem, "period halves", shared_split(problem).by_period)


def all_fits(problem: Problem) -> list[FittedHalf]:
    """Of those, and of any halves of the units."""
    return period_fits(problem) + _fits(problem, "unit halves", shared_split(problem).by_unit)


def _fits(problem: Problem, key: str, halves: list[Half]) -> list[FittedHalf]:
    full, _ = shared_mle(problem)

    def fit(half: Half) -> FittedHalf:
        sample = prepare(
            problem.panel,
            problem.family,
            window=half.window,
            omit=full.omitted,
            threads=full.threads,
        )
        return FittedHalf(sample, solve(sample, problem.solver), half.weight)

    return problem.shared(key, lambda: [fit(half) for half in halves])


def with_half_failures(failure: Objects, halves: list[FittedHalf]) -> Objects:
    """The failures, and for the other panels the first in any of their halves."""
    failure = failure.copy()
    for half in halves:
        own = half.solution.failure
        for panel in np.flatnonzero(succeeded(failure) & (half.weight != 0) & ~succeeded(own)):
            failure[panel] = own[panel].adding("in a half-panel")
    return failure


def unidentified(halves: list[FittedHalf]) -> Mask:
    """The terms that some half cannot estimate, (panels, K)."""
    return np.any([half.sample.entangled & (half.weight != 0)[:, None] for half in halves], axis=0)
