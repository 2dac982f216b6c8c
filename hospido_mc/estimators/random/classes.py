"""A finite mixture of regressions over units, and the steps that LC's and EC's searches share.

Classes are numbered by rising intercept, which settles label switching.
"""

from collections.abc import Sequence
from enum import StrEnum
from functools import partial

import numpy as np
from scipy import linalg, special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.settings import Solver

M_STEP = Solver(max_iterations=2)  # an improvement is all that EM needs


class Vary(StrEnum):
    """The choice of parameters that differ among the classes, which are a regression's first."""

    ALL = "all"
    COEFFICIENTS = "coefficients"
    INTERCEPT = "intercept"

    def how_many(self, coefficients: int, ancillary: int) -> int:
        """Return how many of a regression's coefficients and ancillary parameters vary."""
        if self is Vary.INTERCEPT:
            return 1
        return coefficients if self is Vary.COEFFICIENTS else coefficients + ancillary


class Mixture:
    """The parameters are each class's own, the common ones, and the later classes' log odds.

    `w` has the units' covariates, and `weights` multiply their log likelihoods. `position` says
    where each class finds its regression's K parameters, (classes, K).
    """

    def __init__(self, model: Regression, w: Floats, classes: int, vary: Vary = Vary.ALL) -> None:
        self.model, self.w, self.classes = model, w, classes
        self.unit, self.start = model.panel.unit, model.panel.unit_start
        self.weights = model.unit_weights
        self.varying = vary.how_many(model.k, len(model.family.ancillary))
        own = np.arange(classes * self.varying).reshape(classes, -1)
        common = own.size + np.arange(len(model.names) - self.varying)
        self.position = np.hstack([own, np.tile(common, (classes, 1))])
        self.size = own.size + len(common)  # of all but the odds
        self.odds_metric = np.kron(np.eye(classes - 1), self.weights * w @ w.T)
        self.own_metric = self.added_up([model.metric] * classes)
        self.metric = linalg.block_diag(self.own_metric, self.odds_metric)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each class's regression parameters, (classes, K), and the odds' coefficients."""
        return theta[self.position], theta[self.size :]

    def joined(self, own: Floats, odds: Floats) -> Floats:
        """Return the mixture's parameters from the two parts that `split` gives."""
        theta = np.r_[np.zeros(self.size), odds]
        theta[self.position] = own
        return theta

    def added_up(self, matrices: Sequence[Floats]) -> Floats:
        """Return the sum of the classes' (K, K) matrices, each placed at its own parameters."""
        total = np.zeros((self.size, self.size))
        for at, matrix in zip(self.position, matrices, strict=True):
            total[np.ix_(at, at)] += matrix
        return total

    def log_prior(self, odds: Floats) -> Floats:
        """Return the log of each unit's prior probability of each class, (classes, units)."""
        index = odds.reshape(self.classes - 1, len(self.w)) @ self.w
        return special.log_softmax(np.vstack([np.zeros(self.w.shape[1]), index]), axis=0)

    def prior_derivatives(self, odds: Floats) -> tuple[Floats, Floats]:
        """Return the log prior's scores, (classes, odds, units), and its weighted Hessian.

        The Hessian is the same for all classes.
        """
        prior, size = np.exp(self.log_prior(odds))[1:], len(odds)
        residual = np.eye(self.classes)[:, 1:, None] - prior
        scores = (residual[:, :, None] * self.w).reshape(self.classes, size, self.w.shape[1])
        mass = self.weights * np.exp(self.log_prior(odds))
        return scores, -np.einsum("ci,cji,cmi->jm", mass, scores, scores)

    def expect(self, theta: Floats) -> tuple[float, Floats, list[Floats]]:
        """Return the log likelihood, the posterior, (classes, units), and the densities."""
        own, odds = self.split(theta)
        d = [self.model.densities(each) for each in own]
        joint = self.log_prior(odds) + group_sums(np.array([each[0] for each in d]), self.start)
        total = np.logaddexp.reduce(joint, axis=0)
        return (self.weights * total).sum(), np.exp(joint - total), d

    def improve(self, theta: Floats, posterior: Floats) -> Floats:
        """Return the parameters after an M step of EM from this posterior."""
        own, odds = self.split(theta)
        model, mass = self.model, self.weights * posterior

        def membership(odds: Floats) -> tuple[float, Floats, Floats]:
            scores, hessian = self.prior_derivatives(odds)
            return (
                (mass * self.log_prior(odds)).sum(),
                np.einsum("ci,cji->j", mass, scores),
                hessian,
            )

        if self.varying < len(self.model.names):
            parts = [self.maximise_classes(theta[: self.size], posterior, M_STEP).theta]
        else:
            parts = [
                model.maximise(partial(model.likelihood, share=share), start, M_STEP).theta
                for start, share in zip(own, posterior[:, self.unit], strict=True)
            ]
        if len(odds):
            parts.append(
                maximise_one(membership, odds, metric=self.odds_metric, solver=M_STEP).theta
            )
        return np.concatenate(parts)

    def maximise_classes(self, start: Floats, membership: Floats, solver: Solver) -> Maximum:
        """Return one fit of all the classes, each of which counts its share of each unit."""
        model = self.model

        def function(theta: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessians = 0.0, np.zeros(self.size), []
            for at, share in zip(self.position, membership[:, self.unit], strict=True):
                own_value, own_gradient, own_hessian = model.likelihood(theta[at], share)
                value += own_value
                gradient[at] += own_gradient
                hessians.append(own_hessian)
            return value, gradient, self.added_up(hessians)

        metric, dispersion = self.own_metric, model.dispersion
        return maximise_one(function, start, metric=metric, solver=solver, dispersion=dispersion)

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood and its derivatives, and set `posterior` and `scores`."""
        value, posterior, d = self.expect(theta)
        return value, *self.derivatives(theta, posterior, d)

    def derivatives(
        self, theta: Floats, posterior: Floats, d: list[Floats]
    ) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian. A posterior of 0s and 1s takes classes as known."""
        self.posterior = posterior
        prior_scores, prior_hessian = self.prior_derivatives(self.split(theta)[1])
        scores, within = np.zeros((self.classes, len(theta), self.w.shape[1])), []
        scores[:, self.size :] = prior_scores
        mass = self.weights * self.posterior
        for c, weight in enumerate(mass[:, self.unit]):
            own = np.where(weight > 0, d[c], 0)
            scores[c, self.position[c]] = group_sums(self.model.scores(own), self.start)
            within.append(self.model.hessian(own * weight))
        mean = np.einsum("ci,cji->ji", self.posterior, scores)
        between = np.hstack(list((scores - mean) * np.sqrt(mass)[:, None]))
        self.scores = self.weights * mean
        hessian = linalg.block_diag(self.added_up(within), prior_hessian)[
            : len(theta), : len(theta)
        ]
        return self.scores.sum(axis=1), hessian + between @ between.T

    def relabelled(self, theta: Floats) -> Floats:
        """Return the same mixture's parameters, with the classes ordered by their intercepts."""
        own, odds = self.split(theta)
        order = np.argsort(own[:, : self.model.k] @ self.model.basis.to_terms[0])
        by_class = np.vstack([np.zeros(len(self.w)), odds.reshape(self.classes - 1, len(self.w))])
        against_first = by_class[order[1:]] - by_class[order[0]]
        return self.joined(own[order], against_first.ravel())

    def shares(self, theta: Floats) -> Floats:
        """Return each class's prior probability, averaged over the units."""
        return np.average(
            np.exp(self.log_prior(self.split(theta)[1])), axis=1, weights=self.weights
        )

    def natural(self, theta: Floats) -> Floats:
        """Return the parameters as reported, followed by their means over the classes."""
        own, odds = self.split(theta)
        own = np.array([self.model.natural(each) for each in own])
        return np.r_[own[:, : self.varying].ravel(), odds, self.shares(theta) @ own]

    def to_terms(self, of_covariates: Floats) -> Floats:
        """Return the map from `natural`, which is in the model's basis, to its terms.

        Args:
            of_covariates: The same map for the coefficients of `w`.
        """
        size, odds = len(self.model.names), np.kron(np.eye(self.classes - 1), of_covariates)
        of_model, varying = self.model.to_terms(size), self.varying
        of_classes = np.kron(np.eye(self.classes), of_model[:varying, :varying])
        matrix = linalg.block_diag(of_classes, odds, of_model)
        # A class's own intercept depends on the common slopes too.
        common = slice(len(matrix) - size + varying, None)
        matrix[: len(of_classes), common] = np.tile(of_model[:varying, varying:], (self.classes, 1))
        return matrix


def first_guess(
    mixture: Mixture, pooled: Floats, rng: np.random.Generator, first: bool
) -> Integers:
    """Return each unit's class to start from.

    Units are ranked along a direction of their pooled scores, and the ranking is cut. The `first`
    start cuts evenly along the intercept, and the others choose at random.
    """
    model, classes = mixture.model, mixture.classes
    scores = group_sums(model.scores(model.densities(pooled)), mixture.start)[: mixture.varying]
    scores /= scores.std(axis=1, keepdims=True) + 1e-300
    along = scores[0] if first else rng.normal(size=len(scores)) @ scores
    sizes = np.full(classes, 1 / classes) if first else rng.dirichlet(np.full(classes, 2.0))
    return np.searchsorted(np.quantile(along, np.cumsum(sizes)[:-1]), along)


def best_of(found: Sequence[Maximum], parts: str = "classes") -> Maximum:
    """Return the highest of the searches that converged, or fail if none did."""
    best = max(found, key=lambda each: (not each.failure, np.nan_to_num(each.value, nan=-np.inf)))
    if best.failure:
        raise Failed(best.failure.adding(f"in every start; try fewer {parts}"))
    return best


def about_starts(found: Sequence[Maximum], value: float) -> dict[str, int]:
    """Return counts from which to judge whether the maximum with this value is the global one."""
    details = {"starts_at_this_maximum": sum(bool(abs(e.value - value) < 1e-4) for e in found)}
    if higher := sum(bool(each.value > value + 1e-4) for each in found):
        details["starts_diverging_above_it"] = higher
    return details
