"""Maximise the dynamic or the multinomial conditional likelihood, one panel at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.likelihood_ratio import height, with_ratio_tests
from hospido_mc.estimators.per_panel import PanelFit, attempts, gather
from hospido_mc.failures import Failure, no_failures
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.solvers.common import maximise_common, maximise_one
from hospido_mc.solvers.matrices import inverse


class ConditionalLikelihood(Protocol):
    """One panel's conditional log likelihood, a sum with one term for each spell of rows."""

    names: tuple[str, ...]  # of the parameters that the panel identifies
    start: Floats  # their start values
    metric: Floats  # see solvers.stepper.Objective
    rows: Integers  # the panel's rows that the spells hold
    spell_start: Integers  # the spells' offsets among those rows
    scores: Floats  # each spell's at the latest call, (K, spells)

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, its gradient and its Hessian, and update `scores`."""


@dataclass(frozen=True, kw_only=True)
class ConditionalFit(PanelFit):
    """One panel's estimates, and the likelihood that they maximise."""

    likelihood: ConditionalLikelihood


def maximise_each(
    problem: Problem,
    likelihood_of: Callable[[Panel], ConditionalLikelihood],
    names: tuple[str, ...],
) -> Estimates:
    """Maximise each panel's conditional likelihood. `names` has all the possible parameters."""
    kind = problem.covariance(Covariance.OBSERVED)
    fits = attempts(problem, lambda one: _fit(one, likelihood_of(one.panel), kind))

    def fall(term: int, value: float) -> Floats:
        return np.array([_fall(problem, fit, names[term], value) for fit in fits])

    return with_ratio_tests(problem, gather(problem, fits, names=names, kind=kind), fall)


def _fit(problem: Problem, likelihood: ConditionalLikelihood, kind: Covariance) -> ConditionalFit:
    names, rows = likelihood.names, likelihood.rows
    best = maximise_one(
        likelihood, likelihood.start, metric=likelihood.metric, solver=problem.solver, names=names
    ).checked()
    # Each spell's score is put in its first row, so that the small-sample factor counts the rows.
    by_row = np.zeros((len(names), len(rows)))
    by_row[:, likelihood.spell_start[:-1]] = likelihood.scores
    scores = partial(Scores, by_row, rows, absorbed=True)
    vcov = covariance(kind, problem.panel, bread=inverse(best.information), scores=scores)
    return ConditionalFit(
        names, best.theta, vcov, best.value, best.iterations, used=rows, likelihood=likelihood
    )


def _fall(problem: Problem, fit: ConditionalFit | Failure, name: str, value: float) -> float:
    """Return how much lower one panel's maximum is with the named term held at a value."""
    if isinstance(fit, Failure) or name not in fit.names:
        return np.nan
    pinned = np.array([fit.names]) == name
    held = maximise_common(
        lambda theta, panel: fit.likelihood(theta),
        np.where(pinned, value, fit.theta),
        metric=fit.likelihood.metric[None],
        solver=problem.solver,
        failure=no_failures(1),
        pinned=pinned,
    )
    return fit.loglik - height(held)[0]
