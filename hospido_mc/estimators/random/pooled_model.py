"""What the estimators in this folder need of a model with common intercepts and no effects."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families.core.joint import indices_of
from hospido_mc.inference.covariance import Covariance, covariance, delta_method
from hospido_mc.inference.scores import Scores
from hospido_mc.integration.integral import Integrand
from hospido_mc.likelihood.degenerate import about_ancillary
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.matrices import inverse
from hospido_mc.solvers.settings import Solver

# A function of the parameters that returns a log likelihood, its gradient and its Hessian.
Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]


class PooledModel(Integrand):
    """One panel, whose parameters are k coefficients and then the family's ancillary parameters.

    The coefficients belong to an orthonormal `Basis` of the terms. Every method that takes
    parameters lets others, such as those of random terms, follow the model's own.
    """

    names: tuple[str, ...]
    k: int
    start: Floats
    dispersion = 1.0  # see solvers.stepper.Objective
    is_costly = False  # whether it pays to approach an integral's maximum with few points

    def __init__(self, problem: Problem) -> None:
        self.panel, self.family, self.solver = problem.panel, problem.family, problem.solver
        self.unit_weights = unit_weights(self.panel)

    @abstractmethod
    def likelihood(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood of independent rows, its gradient and its Hessian."""

    @abstractmethod
    def row_scores(self, theta: Floats) -> Floats:
        """Return each row's derivatives of that log likelihood, (parameters, rows)."""

    @abstractmethod
    def with_cause(self, best: Maximum) -> Maximum:
        """Return the maximum with any failure blamed on the parameters that ran away."""

    @abstractmethod
    def to_terms(self, size: int) -> Floats:
        """Return the matrix that takes `size` parameters from the basis to the user's terms."""

    def maximise(self, function: Likelihood, start: Floats, solver: Solver) -> Maximum:
        """Return the maximum of a log likelihood in the model's own parameters."""
        maximise = partial(maximise_one, metric=self.metric, dispersion=self.dispersion)
        return self.with_cause(maximise(function, start, solver=solver, names=self.names))

    def pooled_maximum(self) -> Maximum:
        """Return the maximum of the likelihood that treats all rows as independent."""
        return self.maximise(self.likelihood, self.start, self.solver)

    def start_with_effects(self) -> Floats:
        """Return start values of the model's parameters for a fit that adds random terms."""
        pooled = self.pooled_maximum()
        return self.start if pooled.failure else pooled.theta

    def boundary(self, theta: Floats) -> Failure | None:
        """Return a failure if an ancillary parameter is at the edge of its range."""
        return about_ancillary(self.family, theta[self.k : len(self.names)], self.start[self.k :])

    def checked(self, best: Maximum) -> Maximum:
        """Return the maximum, or raise its failure. A boundary is the preferred reason."""
        self.natural(best.theta)
        return self.with_cause(best).checked()

    def natural(self, theta: Floats) -> Floats:
        """Return the coefficients and the reported ancillary parameters, or fail at a boundary."""
        if boundary := self.boundary(theta):
            raise Failed(boundary)
        phi = theta[None, self.k : len(self.names)]
        return np.concatenate([theta[: self.k], self.family.natural(phi)[0][0]])

    def reported(self, fit: PanelFit) -> PanelFit:
        """Return a fit that begins with the basis's coefficients as one in the user's terms."""
        return fit.mapped(self.to_terms(len(fit.theta)))

    def require(self, terms: Sequence[str]) -> None:
        """Fail if any of these terms was dropped as collinear."""
        if lost := tuple(name for name in terms if name not in self.names[: self.k]):
            raise Failed(Failure(Reason.NOT_IDENTIFIED, lost))


def fit_panels(
    problem: Problem,
    fit: Callable[[Problem], PanelFit],
    further: tuple[str, ...] = (),
    *,
    added: Mapping[str, Floats] | None = None,
    vcov: str = Covariance.OBSERVED,
    within_units: bool = False,
) -> Estimates:
    """Apply `fit` to each panel, for an estimator that extends the pooled model.

    Args:
        further: The names of the parameters that it reports after the pooled model's.
        added: The regressors that it adds to the formula's.
        vcov: Its default kind of covariance. The problems that `fit` gets ask for the chosen kind.
        within_units: See `each_panel`.
    """
    family, kind = problem.family, problem.covariance(vcov)
    indices = indices_of(family, problem.panel.with_common_slopes(added))
    terms = [name for index in indices for name in index.names(with_effects=False)]
    names = (*terms, *family.ancillary, *further)
    asked = replace(problem, vcov=kind)
    return each_panel(asked, fit, names=names, kind=kind, within_units=within_units)


def fit_at(
    problem: Problem,
    best: Maximum,
    scores: Scores,
    names: tuple[str, ...],
    natural: Callable[[Floats], Floats],
    coefficients: int,
) -> PanelFit:
    """Return the estimates at a likelihood's maximum, with the problem's kind of covariance.

    Args:
        natural: The function that takes the parameters to those that are reported under `names`.
        coefficients: How many parameters count in the small-sample factor of named clusters.
    """
    vcov = covariance(
        problem.covariance(problem.vcov or Covariance.OBSERVED),
        problem.panel,
        bread=inverse(best.information),
        scores=lambda: replace(scores, coefficients=np.array([coefficients])),
    )
    theta, vcov = delta_method(natural, best.theta, vcov)
    return PanelFit(names, theta, vcov, loglik=best.value, iterations=best.iterations)
