"""The fitted model of a family with one index, whose panels are all fitted at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.reporting import likelihood_covariance, summarise
from hospido_mc.estimators.likelihood_ratio import Restriction, height
from hospido_mc.inference.covariance import Covariance, to_internal, to_natural
from hospido_mc.likelihood.maximum import solve
from hospido_mc.likelihood.point import Point, move_to, refit, with_saturated
from hospido_mc.likelihood.sample import Sample, Window, prepare
from hospido_mc.margins.estimated_effects import is_identified
from hospido_mc.margins.moves import Move
from hospido_mc.margins.variance import DeltaMethod, Linearised
from hospido_mc.solvers.newton import Solution


def shared_mle(problem: Problem) -> tuple[Sample, Solution]:
    """Return the problem's sample and its maximum, which are found once for all its estimators."""

    def compute() -> tuple[Sample, Solution]:
        sample = prepare(problem.panel, problem.family, threads=problem.solver.threads)
        return sample, solve(sample, problem.solver)

    return problem.shared("maximum likelihood", compute)


def point_of(problem: Problem, estimates: Estimates) -> Point:
    """Return an estimator's coefficients, with the effects that maximise the likelihood there."""
    sample, mle = shared_mle(problem)
    theta, _ = to_internal(problem.family, estimates.theta, estimates.vcov)
    point = move_to(Point.of(sample, mle), np.where(sample.pinned, 0, theta))
    if estimates.uncorrected is not None and estimates.uncorrected.any():
        # These were estimated beside the other coefficients' uncorrected values.
        return refit(point, estimates.uncorrected)
    return point


@dataclass(frozen=True)
class OneIndexFit(FittedModel):
    """A sample, and the maximum of its likelihood."""

    sample: Sample
    solution: Solution

    @classmethod
    def of(cls, problem: Problem, sample: Sample, solution: Solution) -> Self:
        """Return the fitted model that a sample of the problem's rows and its maximum make."""
        theta = np.where(sample.pinned, np.nan, solution.theta)
        theta[:, sample.k :] = sample.family.natural(theta[:, sample.k :])[0]
        return cls(
            problem=problem,
            theta=theta,
            unidentified=sample.entangled,
            failure=solution.failure,
            iterations=solution.iterations,
            rows=sample.rows,
            sample=sample,
            solution=solution,
        )

    def estimates(self) -> Estimates:
        return summarise(self.problem, self.sample, self.solution)

    def refit(self, window: Window) -> Self:
        problem, whole = self.problem, self.sample
        sample = prepare(
            problem.panel, problem.family, window=window, omit=whole.omitted, threads=whole.threads
        )
        return self.of(problem, sample, solve(sample, problem.solver))

    def model_based_vcov(self) -> Floats:
        vcov = likelihood_covariance(self.problem, self.sample, self.solution)
        _, vcov = to_natural(self.sample.family, self.solution.theta, vcov)
        if self.sample.family.linear:
            vcov *= self._rows_per_freedom()[:, None, None]
            vcov[:, -1, -1] *= self._rows_per_freedom() ** 2  # as for the unbiased variance
        return vcov

    def influence(self) -> Floats:
        sample, point = self.sample, Point.of(self.sample, self.solution)
        curvature = point.curvature(expected=self.problem.vcov == Covariance.EXPECTED)
        bread = curvature.bread.copy()
        bread[:, sample.k :] *= sample.family.natural(point.theta[:, sample.k :])[1][:, :, None]
        if sample.family.linear:
            bread[:, -1] *= self._rows_per_freedom()[:, None]
        scores = curvature.profile_scores(point.observed)
        return np.array([(sample.by_row(row) * scores).sum(axis=0) for row in bread.swapaxes(0, 1)])

    def average_effects(self, moves: Sequence[Move], whole: FittedModel) -> Linearised:
        point = with_saturated(Point.of(self.sample, self.solution))
        estimate, influence = DeltaMethod(point, moves, expected=False).linearised()
        known = is_identified(point, moves, ignored=np.isnan(whole.theta[:, : self.sample.k]))
        return Linearised(np.where(known, estimate, np.nan), influence)

    def likelihood_fall(self, term: int, value: float) -> Floats:
        null = Restriction.of(self.sample, self.solution, term, value)
        held = null.maximise(self.sample, self.solution.alpha, self.problem.solver)
        return height(self.solution) - height(held)

    def _rows_per_freedom(self) -> Floats:
        """Return the number of rows per degree of freedom that the effects leave, (panels,).

        The MLE of a normal variance is too small by this factor, and the jackknife's is not.
        """
        rows = np.diff(self.sample.row_start)
        return rows / (rows - self.sample.n_effects())
