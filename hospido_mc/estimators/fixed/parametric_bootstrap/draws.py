"""Data sets drawn from a panel's own MLE, effects included, and their MLEs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import joblib
import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.redraw import Process, lag_rows, with_outcome
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.families import Family
from hospido_mc.likelihood.maximum import solve
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.solvers.newton import Solution
from hospido_mc.solvers.settings import Solver

# Rows that a thread draws and fits together. The random numbers depend on it, but on no setting.
PART_ROWS = 100_000
STREAM = 2024  # sets these random numbers apart from other estimators'

Result = TypeVar("Result")


@dataclass(frozen=True)
class World:
    """One panel's model, with its MLE as the true parameters."""

    number: int  # in the batch
    panel: Panel
    family: Family
    theta: Floats  # (K,)
    omitted: Mask  # (k,)
    process: Process
    earlier: Integers  # as from `lag_rows`
    seed: tuple[int, ...]
    _copies: dict[int, tuple[Panel, Integers]] = field(default_factory=dict)  # by their number

    @classmethod
    def of(cls, problem: Problem, number: int) -> "World":
        """Fit one panel anew on its own, so that its batch cannot affect even the rounding."""
        own = problem.part(number, number + 1)
        truth, earlier = with_saturated(Point.of(*shared_mle(own))), lag_rows(own.panel)
        theta, omitted, process = (
            truth.theta[0],
            truth.sample.omitted[0],
            Process.at(truth, earlier),
        )
        return cls(number, own.panel, own.family, theta, omitted, process, earlier, own.seeds[0])

    @property
    def phi(self) -> Floats:
        """Return the true ancillary parameters, (p,)."""
        return self.theta[len(self.omitted) :]

    def outcomes(self, first: int, count: int) -> Floats:
        """Return the outcomes of `count` draws from the `first` on, (rows, draws)."""
        rng = np.random.default_rng((*self.seed, STREAM, first))
        noise = self.family.noise(rng, (self.panel.n_rows, count))
        return self.process.draw(self.panel, self.earlier, self.family, self.phi, noise)

    def batch(self, y: Floats) -> Panel:
        """Return a batch with a copy of the panel for each column of outcomes."""
        count = y.shape[1]
        if count not in self._copies:
            copies = self.panel.repeated(count)
            self._copies[count] = copies, lag_rows(copies)
        copies, earlier = self._copies[count]
        return with_outcome(copies, y.T.ravel(), earlier)


@dataclass(frozen=True)
class Refitted:
    """Some draws from one panel's model, as a batch, and their MLEs."""

    world: World
    y: Floats  # (rows, draws)
    problem: Problem
    sample: Sample
    solution: Solution

    @classmethod
    def of(cls, world: World, y: Floats, original: Problem) -> "Refitted":
        """Fit the draws. One fails if it has no MLE of a term that the panel identifies."""
        count, solver = y.shape[1], Solver(max_iterations=original.solver.max_iterations)
        overflowed = ~np.isfinite(y).all(axis=0)  # as an explosive process may
        y[:, overflowed] = world.panel.y[:, None]
        batch = world.batch(y)
        sample = prepare(batch, world.family, omit=np.tile(world.omitted, (count, 1)))
        failure = sample.failure.copy()
        failure[(sample.omitted != world.omitted).any(axis=1)] = Failure(Reason.NOT_IDENTIFIED)
        failure[overflowed] = Failure(Reason.NOT_FINITE)
        # Theta starts at the truth. The effects keep their usual start, which has seen the draw's
        # outcomes: from their true values a binary model takes one iteration more.
        sample = replace(sample, theta=np.tile(world.theta, (count, 1)), failure=failure)
        problem = Problem(batch, world.family, solver, original.vcov)
        return cls(world, y, problem, sample, solve(sample, solver))

    def unless_failed(self, values: Floats) -> Floats:
        """Return the values, (draws, m), with NaN for the draws that failed."""
        return np.where(succeeded(self.solution.failure)[:, None], values, np.nan)


def over_draws(
    problem: Problem,
    panels: Integers,
    draws: int,
    measure: Callable[[Refitted], Result],
) -> dict[int, list[Result]]:
    """Apply `measure` to each part of each panel's draws, and return the results by panel.

    The draws are the same in every call, whatever the batch and the number of threads.
    """
    count_draws = problem.watcher("Parametric bootstrap", draws * len(panels))

    def part(world: World, first: int, count: int) -> Result:
        with np.errstate(all="ignore"):  # each thread has its own setting
            result = measure(Refitted.of(world, world.outcomes(first, count), problem))
        count_draws(count)
        return result

    found = {}
    # The kernels release the interpreter lock, so threads serve.
    with joblib.Parallel(problem.solver.threads, backend="threading") as parallel:
        for world in (World.of(problem, p) for p in panels.tolist()):
            size = max(1, PART_ROWS // world.panel.n_rows)
            found[world.number] = parallel(
                joblib.delayed(part)(world, at, min(size, draws - at))
                for at in range(0, draws, size)
            )
    return found
