"""The fixed-effects maximum likelihood estimator, from which the corrections start."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.likelihood_ratio import Restriction, height, with_ratio_tests
from hospido_mc.estimators.several import or_several
from hospido_mc.inference.covariance import to_internal
from hospido_mc.likelihood.maximum import solve
from hospido_mc.likelihood.point import Point, move_to, refit
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction
from hospido_mc.solvers.newton import Solution
from hospido_mc.solvers.settings import Solver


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


def estimate(problem: Problem) -> Estimates:
    """The maximum in the coefficients and the effects together."""
    sample, mle = shared_mle(problem)
    fall = partial(likelihood_fall, sample, mle, problem.solver)
    return with_ratio_tests(problem, summarise(problem, sample, mle), fall)


def likelihood_fall(
    sample: Sample, mle: Solution, solver: Solver, term: int, value: float
) -> Floats:
    """How much lower the likelihood's maximum is with this term at this value, (panels,)."""
    held = Restriction.of(sample, mle, term, value).maximise(sample, mle.alpha, solver)
    return height(mle) - height(held)


def _average_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options
) -> AverageEffects:
    return AverageEffects.at(point, moves, Correction.NONE)


MLE = Estimator(
    "maximum likelihood with unit effects",
    or_several(estimate, "mle"),
    cost=1,
    average_effects=_average_effects,
    takes_if_multi_index=Feature.BY_ROW,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
