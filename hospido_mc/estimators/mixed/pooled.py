"""The pooled MLE, which ignores the units except in its clustered standard errors."""

from hospido_mc.estimators.base import Estimates, Estimator, Problem
from hospido_mc.estimators.mixed.regression import Regression, pooled_names
from hospido_mc.estimators.single import Single, each_panel, inverse, sandwich, transformed
from hospido_mc.panel import group_sums


def _fit(problem: Problem) -> Single:
    model, panel = Regression(problem), problem.panel
    best = model.maximise(model.start)
    model.natural(best.theta)  # a boundary is the better reason, if there is one
    d = model.derivatives(best.checked().theta)
    vcov = inverse(-model.hessian(d))
    if problem.vcov != "observed":
        vcov = sandwich(vcov, group_sums(model.scores(d), panel.unit_start))
    elif problem.family.name == "gaussian":  # the classical errors of least squares
        vcov *= panel.n_rows / max(panel.n_rows - model.k, 1)
    return Single(
        model.names, *transformed(model.natural, best.theta, vcov), best.value, best.iterations
    )


def estimate(problem: Problem) -> Estimates:
    names = pooled_names(problem.panel) + problem.family.ancillary
    return each_panel(problem, names, problem.vcov or "cluster", _fit)


POOLED = Estimator(
    "pooled maximum likelihood, clustered errors",
    estimate,
    cost=30,
    solvers=False,
    kind="ignored",
    estimand="population-averaged",
)
