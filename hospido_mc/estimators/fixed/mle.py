"""The fixed-effects maximum likelihood estimator, from which the corrections start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.one_index import OneIndexFit
from hospido_mc.estimators.likelihood_ratio import with_ratio_tests
from hospido_mc.inference.covariance import to_internal
from hospido_mc.likelihood.maximum import solve
from hospido_mc.likelihood.point import Point, move_to, refit
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction
from hospido_mc.solvers.newton import Solution


def shared_mle(problem: Problem) -> tuple[Sample, Solution]:
    """The problem's sample and its maximum, computed once for all its estimators."""

    def compute() -> tuple[Sample, Solution]:
        sample = prepare(problem.panel, problem.family, threads=problem.solver.threads)
        return sample, solve(sample, problem.solver)

    return problem.shared("maximum likelihood", compute)


def point_of(problem: Problem, estimates: Estimates) -> Point:
    """Any fixed-effects estimator's coefficients, with the effects that maximise the likelihood."""
    sample, mle = shared_mle(problem)
    theta, _ = to_internal(problem.family, estimates.theta, estimates.vcov)
    point = move_to(Point.of(sample, mle), np.where(sample.pinned, 0, theta))
    if estimates.uncorrected is not None and estimates.uncorrected.any():
        # These were estimated beside the other coefficients' uncorrected values.
        return refit(point, estimates.uncorrected)
    return point


def fit_model(problem: Problem) -> FittedModel:
    """Return the problem's model at its maximum, which is found once for all its estimators."""
    # The problem will hold the model, so a reference back to it would keep both in memory.
    copy = replace(problem)
    if not problem.family.multi_index:
        return OneIndexFit.of(copy, *shared_mle(problem))
    from hospido_mc.estimators.fixed.multi_index import MultiIndexFit  # few models need it

    return problem.shared("multi-index maximum", lambda: MultiIndexFit.of(copy))


def estimate(problem: Problem) -> Estimates:
    """Maximise the likelihood in the common parameters and the effects together."""
    model = fit_model(problem)
    return with_ratio_tests(problem, model.estimates(), model.likelihood_fall)


def _average_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options
) -> AverageEffects:
    return AverageEffects.at(point, moves, Correction.NONE)


MLE = Estimator(
    "maximum likelihood with unit effects",
    estimate,
    cost=1,
    average_effects=_average_effects,
    fits_multi_index=True,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
