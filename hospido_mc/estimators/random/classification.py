"""EC: estimation-classification, in which each unit's class is a parameter.

It maximises sum_i max_j l_i(theta_j), by moving each unit to its best class and refitting the
classes in turn, until no unit moves. Standard errors take the assignment as known.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.estimators.random.classes import Mixture, Vary, about_starts, best_of, first_guess
from hospido_mc.estimators.random.latent_class import LC, class_fit, class_names
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.solvers.common import Maximum

DOUBTFUL = 0.01  # the expected share of units in a wrong class, from which a fit warns


def _membership(mixture: Mixture, member: Integers) -> Floats:
    return (member == np.arange(mixture.classes)[:, None]).astype(float)


def _best_classes(mixture: Mixture, theta: Floats) -> Integers:
    rows = [mixture.model.densities(each)[0] for each in mixture.split(theta)[0]]
    return np.nan_to_num(group_sums(np.array(rows), mixture.start), nan=-np.inf).argmax(axis=0)


def rounds(mixture: Mixture, pooled: Floats, member: Integers) -> Iterator[Maximum]:
    """Yield each round's fit, from this assignment, until one fails or no unit moves."""
    theta, solver = mixture.joined(pooled, np.empty(0)), mixture.model.solver
    for count in range(1, solver.limit + 1):
        fit = mixture.maximise_classes(theta, _membership(mixture, member), solver)
        if len(np.unique(member)) < mixture.classes:
            fit = replace(fit, failure=Failure(Reason.NOT_IDENTIFIED, detail="a class is empty"))
        yield replace(fit, iterations=count)
        if fit.failure:
            return
        theta, before, member = fit.theta, member, _best_classes(mixture, fit.theta)
        if (member == before).all():
            return
    yield replace(fit, failure=Failure(Reason.ITERATION_LIMIT))


def _fit(problem: Problem, classes: int, starts: int, vary: Vary) -> PanelFit:
    model, rng = Regression(problem), np.random.default_rng(problem.seeds[0])
    mixture = Mixture(model, np.ones((1, problem.panel.n_units)), classes, vary)
    pooled, found = model.pooled_maximum().checked().theta, []
    for n in range(starts):
        *_, last = rounds(mixture, pooled, first_guess(mixture, pooled, rng, first=n == 0))
        found.append(last)
    best = best_of(found)
    sizes = np.bincount(_best_classes(mixture, best.theta), mixture.weights)
    theta = mixture.relabelled(np.r_[best.theta, np.log(sizes[1:] / sizes[0])])
    membership = _membership(mixture, _best_classes(mixture, theta))
    _, posterior, d = mixture.expect(theta)
    _, hessian = mixture.derivatives(theta, membership, d)
    fit = class_fit(problem, mixture, replace(best, theta=theta), hessian, (INTERCEPT,))
    fit = fit.mapped(mixture.to_terms(np.ones((1, 1))))
    wrong = float(np.average((posterior * (1 - membership)).sum(axis=0), weights=mixture.weights))
    caution = (
        f"by its own estimates {wrong:.0%} of the units are in a wrong class. That pushes the "
        "classes apart, and its standard errors do not allow for it. LC does."
    )
    return replace(
        fit,
        details={**fit.details, "share_misclassified": wrong, **about_starts(found, best.value)},
        caution=caution if wrong > DOUBTFUL else None,
    )


def estimate(problem: Problem, classes: int, starts: int, vary: str) -> Estimates:
    """Return the best of the assignments that `starts` searches reach."""
    fit = partial(_fit, classes=classes, starts=starts, vary=Vary(vary))
    names = class_names(problem, classes, Vary(vary))
    return each_panel(problem, fit, names=names, kind=problem.covariance(Covariance.OBSERVED))


EC = replace(
    LC,
    summary="estimation-classification: each unit in its best class",
    estimate=estimate,
    options={name: LC.options[name] for name in ("classes", "starts", "vary")},
    revision=2,
)
