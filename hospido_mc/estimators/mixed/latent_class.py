"""LC: each unit belongs to one of a few classes, each with its own parameters.

EM runs from several seeded starts, Newton's method finishes each, and the best is kept.
Classes are numbered by rising intercept, which settles label switching.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, special

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import IN_INDEX, VALUE
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import Effects, Estimand, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.mixed.regression import Regression, unit_covariates, varying_covariate
from hospido_mc.estimators.single import PanelFit, each_panel, pooled_names, with_intercept
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.options import Option
from hospido_mc.panel import INTERCEPT, group_sums
from hospido_mc.postestimation.covariance import Covariance, covariance, delta_method
from hospido_mc.postestimation.scores import Scores
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.matrices import inverse
from hospido_mc.solvers.settings import Solver

EM_ITERATIONS = 30
M_STEP = Solver(max_iterations=2)  # an improvement is all that EM needs


class Mixture:
    """Parameters: each class's K, then for classes 2, 3, ... their log odds against class 1.

    `w` has the units' covariates, and `weights` multiply their log likelihoods.
    """

    def __init__(self, model: Regression, w: Floats, classes: int) -> None:
        self.model, self.w, self.classes = model, w, classes
        self.unit, self.start = model.panel.unit, model.panel.unit_start
        self.weights = unit_weights(model.panel)
        self.odds_metric = np.kron(np.eye(classes - 1), self.weights * w @ w.T)
        self.metric = linalg.block_diag(*[model.metric] * classes, self.odds_metric)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The classes' own parameters, (classes, K), and the coefficients of the log odds."""
        own = self.classes * len(self.model.names)
        return theta[:own].reshape(self.classes, -1), theta[own:]

    def log_prior(self, odds: Floats) -> Floats:
        """(classes, units)."""
        index = odds.reshape(self.classes - 1, len(self.w)) @ self.w
        return special.log_softmax(np.vstack([np.zeros(self.w.shape[1]), index]), axis=0)

    def prior_derivatives(self, odds: Floats) -> tuple[Floats, Floats]:
        """Of the log prior: scores, (classes, odds, units), and the weighted Hessian, which is
        the same for all classes."""
        prior, size = np.exp(self.log_prior(odds))[1:], len(odds)
        residual = np.eye(self.classes)[:, 1:, None] - prior
        scores = (residual[:, :, None] * self.w).reshape(self.classes, size, self.w.shape[1])
        mass = self.weights * np.exp(self.log_prior(odds))
        return scores, -np.einsum("ci,cji,cmi->jm", mass, scores, scores)

    def expect(self, theta: Floats) -> tuple[float, Floats, list[Floats]]:
        """The log likelihood, the posterior (classes, units), and each class's densities."""
        own, odds = self.split(theta)
        d = [self.model.densities(each) for each in own]
        joint = self.log_prior(odds) + group_sums(
            np.array([each[IN_INDEX, VALUE] for each in d]), self.start
        )
        total = np.logaddexp.reduce(joint, axis=0)
        return (self.weights * total).sum(), np.exp(joint - total), d

    def improve(self, theta: Floats, posterior: Floats) -> Floats:
        """EM's M step."""
        own, odds = self.split(theta)
        mass = self.weights * posterior

        def membership(odds: Floats) -> tuple[float, Floats, Floats]:
            scores, hessian = self.prior_derivatives(odds)
            return (
                (mass * self.log_prior(odds)).sum(),
                np.einsum("ci,cji->j", mass, scores),
                hessian,
            )

        parts = [
            self.model.maximise(t, p[self.unit], M_STEP).theta
            for t, p in zip(own, posterior, strict=True)
        ]
        if len(odds):
            parts.append(
                maximise_one(membership, odds, metric=self.odds_metric, solver=M_STEP).theta
            )
        return np.concatenate(parts)

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its Hessian. It sets `posterior` and `scores`."""
        value, self.posterior, d = self.expect(theta)
        prior_scores, prior_hessian = self.prior_derivatives(self.split(theta)[1])
        size = len(self.model.names)
        scores, within = np.zeros((self.classes, len(theta), self.w.shape[1])), []
        scores[:, self.classes * size :] = prior_scores
        mass = self.weights * self.posterior
        for c, weight in enumerate(mass[:, self.unit]):
            own = np.where(weight > 0, d[c], 0)
            scores[c, c * size : (c + 1) * size] = group_sums(self.model.scores(own), self.start)
            within.append(self.model.hessian(own * weight))
        mean = np.einsum("ci,cji->ji", self.posterior, scores)
        between = np.hstack(list((scores - mean) * np.sqrt(mass)[:, None]))
        self.scores = self.weights * mean
        hessian = linalg.block_diag(*within, prior_hessian)[: len(theta), : len(theta)]
        return value, self.scores.sum(axis=1), hessian + between @ between.T

    def relabelled(self, theta: Floats) -> Floats:
        """The same mixture, with its classes in the order of their intercepts."""
        own, odds = self.split(theta)
        order = np.argsort(own[:, 0])
        by_class = np.vstack([np.zeros(len(self.w)), odds.reshape(self.classes - 1, len(self.w))])
        against_first = by_class[order[1:]] - by_class[order[0]]
        return np.r_[own[order].ravel(), against_first.ravel()]

    def shares(self, theta: Floats) -> Floats:
        """Each class's prior probability, averaged over the units."""
        return np.average(
            np.exp(self.log_prior(self.split(theta)[1])), axis=1, weights=self.weights
        )

    def natural(self, theta: Floats) -> Floats:
        """As reported, followed by the parameters' means over the classes."""
        own, odds = self.split(theta)
        own = np.array([self.model.natural(each) for each in own])
        return np.r_[own.ravel(), odds, self.shares(theta) @ own]


def _search(mixture: Mixture, pooled: Floats, rng: np.random.Generator, first: bool) -> Maximum:
    """Start by ranking the units along a direction of their pooled scores, and cutting the
    ranking into classes: evenly along the intercept at first, then at random."""
    model, classes = mixture.model, mixture.classes
    scores = group_sums(model.scores(model.densities(pooled)), mixture.start)
    scores /= scores.std(axis=1, keepdims=True) + 1e-300
    along = scores[0] if first else rng.normal(size=len(scores)) @ scores
    sizes = np.full(classes, 1 / classes) if first else rng.dirichlet(np.full(classes, 2.0))
    member = np.searchsorted(np.quantile(along, np.cumsum(sizes)[:-1]), along)
    posterior: Floats = np.where(member == np.arange(classes)[:, None], 0.95, 0) + 0.05 / classes
    theta, value = np.r_[np.tile(pooled, classes), np.zeros(len(mixture.odds_metric))], -np.inf
    for _ in range(EM_ITERATIONS):
        theta, before = mixture.improve(theta, posterior), value
        value, posterior, _ = mixture.expect(theta)
        if not value - before > 0.05:
            break
    return maximise_one(mixture, theta, metric=mixture.metric, solver=model.solver)


def _names(terms: Sequence[str], covariates: Sequence[str], classes: int) -> tuple[str, ...]:
    own = [f"class{c + 1}:{term}" for c in range(classes) for term in terms]
    odds = [f"odds(class{c + 1}):{name}" for c in range(1, classes) for name in covariates]
    return (*own, *odds, *terms)


def _fit(problem: Problem, classes: int, starts: int, covariates: tuple[str, ...]) -> PanelFit:
    model = Regression(problem)
    used, w = with_intercept(covariates, unit_covariates(problem.panel, covariates))
    mixture, rng = Mixture(model, w, classes), np.random.default_rng(problem.seeds[0])
    pooled = model.maximise(model.start).checked().theta
    found = [_search(mixture, pooled, rng, first=n == 0) for n in range(starts)]
    best = max(found, key=lambda each: (not each.failure, np.nan_to_num(each.value, nan=-np.inf)))
    if best.failure:
        raise Failed(best.failure.adding("in every start; try fewer classes"))
    theta = mixture.relabelled(best.theta)
    value, _, hessian = mixture(theta)
    bread = inverse(-hessian)
    if not (np.diag(bread) > 0).all():
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail="two classes coincide; try fewer"))
    scores = Scores.by_unit(problem.panel, mixture.scores)
    vcov = covariance(
        problem.covariance(Covariance.OBSERVED),
        problem.panel,
        bread=bread,
        scores=lambda: replace(scores, coefficients=np.array([classes * model.k])),
    )
    details = {f"share_of_class_{c + 1}": float(s) for c, s in enumerate(mixture.shares(theta))}
    details["BIC"] = float(len(theta) * np.log(problem.panel.n_units) - 2 * value)
    details["starts_at_this_maximum"] = sum(bool(abs(each.value - value) < 1e-4) for each in found)
    higher = sum(bool(each.value > value + 1e-4) for each in found)
    if higher:
        details["starts_diverging_above_it"] = higher
    by_unit = {f"p(class{c + 1})": p for c, p in enumerate(mixture.posterior)}
    by_unit["class"] = mixture.posterior.argmax(axis=0) + 1
    return PanelFit(
        _names(model.names, used, classes),
        *delta_method(mixture.natural, theta, vcov),
        loglik=value,
        iterations=best.iterations,
        details=details,
        by_unit=by_unit,
    )


def estimate(problem: Problem, classes: int, starts: int, covariates: tuple[str, ...]) -> Estimates:
    """The best of the maxima that `starts` searches reach."""
    terms = pooled_names(problem.panel) + problem.family.ancillary
    fit = partial(_fit, classes=classes, starts=starts, covariates=covariates)
    names = _names(terms, (INTERCEPT, *covariates), classes)
    return each_panel(problem, fit, names=names, kind=problem.covariance(Covariance.OBSERVED))


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.panel.constant != INTERCEPT:
        return "its classes are told apart by their intercepts. Remove the 0 or the -1."
    return varying_covariate(setting.panel, options["covariates"])


LC = Estimator(
    "latent classes, by EM and Newton's method",
    estimate,
    {
        "classes": Option("integer", 2, low=1, high=20),
        "starts": Option("integer", 10, low=1, high=1000),
        "covariates": Option("expression", (), many=True),
    },
    _objection,
    cost=3000,
    solvers=False,
    kind=Effects.RANDOM,
    estimand=Estimand.MEAN_OVER_CLASSES,
    own_names=r"class\d+:.*|odds\(class\d+\):.*",
    takes=Feature.BY_UNIT,
)
