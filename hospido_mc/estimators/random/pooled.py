"""The pooled MLE, which ignores the units except in its clustered standard errors."""

from dataclasses import replace

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimand, Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.estimators.several import or_several
from hospido_mc.inference.covariance import Covariance, covariance, delta_method
from hospido_mc.inference.scores import Scores
from hospido_mc.solvers.matrices import inverse


def _fit(problem: Problem) -> PanelFit:
    model, panel = Regression(problem), problem.panel
    best = model.checked(model.maximise(model.start))
    d = model.derivatives(best.theta)
    kind, bread = problem.covariance(Covariance.CLUSTER), inverse(-model.hessian(d))
    if problem.family.linear and not kind.is_robust:
        # These are the classical errors of least squares, in which weights count repeated rows.
        counted = panel.n_rows * max(panel.mean_weight[0], 1)
        bread *= counted / max(counted - model.k, 1)
    vcov = covariance(
        kind,
        panel,
        bread=bread,
        scores=lambda: replace(Scores.by_row(model.scores(d)), coefficients=np.array([model.k])),
    )
    theta, vcov = delta_method(model.natural, best.theta, vcov)
    fit = PanelFit(model.names, theta, vcov, loglik=best.value, iterations=best.iterations)
    return model.reported(fit)


def estimate(problem: Problem) -> Estimates:
    """The maximum of the likelihood that treats all rows as independent."""
    names = pooled_names(problem.panel) + problem.family.ancillary
    return each_panel(problem, _fit, names=names, kind=problem.covariance(Covariance.CLUSTER))


POOLED = Estimator(
    "pooled maximum likelihood, clustered errors",
    or_several(estimate, "pooled"),
    cost=30,
    solvers=False,
    kind=Effects.IGNORED,
    estimand=Estimand.POPULATION_AVERAGED,
    takes_if_multi_index=Feature.BY_ROW,
    takes=Feature.BY_ROW,
)
