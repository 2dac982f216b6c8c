"""LC: each unit belongs to one of a few classes, each with its own parameters.

EM runs from several seeded starts, Newton's method finishes each, and the best is kept. If only
the intercept varies, this is the model of Heckman and Singer.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimand, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names, with_intercept
from hospido_mc.estimators.random.classes import Mixture, Vary, about_starts, best_of, first_guess
from hospido_mc.estimators.random.pooled_model import fit_at
from hospido_mc.estimators.random.regression import Regression, unit_covariates, varying_covariate
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.likelihood.basis import Basis
from hospido_mc.options import Option
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.matrices import inverse

EM_ITERATIONS = 30


def _search(mixture: Mixture, pooled: Floats, rng: np.random.Generator, first: bool) -> Maximum:
    classes, member = mixture.classes, first_guess(mixture, pooled, rng, first)
    posterior: Floats = np.where(member == np.arange(classes)[:, None], 0.95, 0) + 0.05 / classes
    theta, value = mixture.joined(pooled, np.zeros(len(mixture.odds_metric))), -np.inf
    for _ in range(EM_ITERATIONS):
        theta, before = mixture.improve(theta, posterior), value
        value, posterior, _ = mixture.expect(theta)
        if not value - before > 0.05:
            break
    return maximise_one(mixture, theta, metric=mixture.metric, solver=mixture.model.solver)


def _names(
    terms: Sequence[str], varying: int, covariates: Sequence[str], classes: int
) -> tuple[str, ...]:
    own = [f"class{c + 1}:{term}" for c in range(classes) for term in terms[:varying]]
    odds = [f"odds(class{c + 1}):{name}" for c in range(1, classes) for name in covariates]
    return (*own, *odds, *terms)


def class_names(
    problem: Problem, classes: int, vary: Vary, covariates: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return the names of all the parameters that a fit with classes may report."""
    terms, ancillary = pooled_names(problem.panel), problem.family.ancillary
    varying = vary.how_many(len(terms), len(ancillary))
    return _names(terms + ancillary, varying, (INTERCEPT, *covariates), classes)


def class_fit(
    problem: Problem, mixture: Mixture, best: Maximum, hessian: Floats, covariates: Sequence[str]
) -> PanelFit:
    """Return the fit in the mixture's own bases. Its last derivatives must be those at `best`."""
    model, best = mixture.model, replace(best, information=-hessian)
    if not (np.diag(inverse(best.information)) > 0).all():
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail="two classes coincide; try fewer"))
    scores, shares = Scores.by_unit(problem.panel, mixture.scores), mixture.shares(best.theta)
    names = _names(model.names, mixture.varying, covariates, mixture.classes)
    coefficients = len(np.unique(mixture.position[:, : model.k]))
    return replace(
        fit_at(problem, best, scores, names, mixture.natural, coefficients),
        details={f"share_of_class_{c + 1}": float(share) for c, share in enumerate(shares)},
        by_unit={"class": mixture.posterior.argmax(axis=0) + 1},
    )


def _fit(
    problem: Problem, classes: int, starts: int, covariates: tuple[str, ...], vary: Vary
) -> PanelFit:
    model = Regression(problem)
    used, w = with_intercept(covariates, unit_covariates(problem.panel, covariates))
    of_units, rng = Basis.of(w), np.random.default_rng(problem.seeds[0])
    mixture = Mixture(model, of_units.columns, classes, vary)
    pooled = model.pooled_maximum().checked().theta
    found = [_search(mixture, pooled, rng, first=n == 0) for n in range(starts)]
    best = best_of(found)
    theta = mixture.relabelled(best.theta)
    value, _, hessian = mixture(theta)
    fit = class_fit(problem, mixture, replace(best, theta=theta, value=value), hessian, used)
    fit = fit.mapped(mixture.to_terms(of_units.to_terms))
    bic = float(len(theta) * np.log(problem.panel.n_units) - 2 * value)
    posterior = {f"p(class{c + 1})": p for c, p in enumerate(mixture.posterior)}
    return replace(
        fit,
        details={**fit.details, "BIC": bic, **about_starts(found, value)},
        by_unit={**posterior, **fit.by_unit},
    )


def estimate(
    problem: Problem, classes: int, starts: int, covariates: tuple[str, ...], vary: str = Vary.ALL
) -> Estimates:
    """Return the best of the maxima that `starts` searches reach."""
    fit = partial(_fit, classes=classes, starts=starts, covariates=covariates, vary=Vary(vary))
    names = class_names(problem, classes, Vary(vary), covariates)
    return each_panel(problem, fit, names=names, kind=problem.covariance(Covariance.OBSERVED))


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.panel.constant != INTERCEPT:
        return "its classes are told apart by their intercepts. Remove the 0 or the -1."
    return varying_covariate(setting.panel, options.get("covariates", ()))


LC = Estimator(
    "latent classes, by EM and Newton's method",
    estimate,
    {
        "classes": Option("integer", 2, low=1, high=20),
        "starts": Option("integer", 10, low=1, high=1000),
        "covariates": Option("expression", (), many=True),
        "vary": Option("choice", Vary.ALL.value, tuple(each.value for each in Vary), late=True),
    },
    _objection,
    cost=3000,
    revision=2,
    solvers=False,
    kind=Effects.RANDOM,
    estimand=Estimand.MEAN_OVER_CLASSES,
    own_names=r"class\d+:.*|odds\(class\d+\):.*",
    takes=Feature.BY_UNIT,
)
