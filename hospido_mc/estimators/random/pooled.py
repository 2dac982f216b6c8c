"""The pooled MLE, which ignores the units except in its clustered standard errors."""

from collections.abc import Mapping
from dataclasses import replace

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimand, Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.multi_index_regression import MultiIndexRegression
from hospido_mc.estimators.random.pooled_model import PooledModel, fit_at, fit_panels
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.scores import Scores


def pooled_model(problem: Problem, added: Mapping[str, Floats] | None = None) -> PooledModel:
    """Return the model of one panel without effects, with any `added` columns as regressors."""
    model = MultiIndexRegression if problem.family.multi_index else Regression
    return model(replace(problem, panel=problem.panel.with_common_slopes(added)))


def _fit(problem: Problem) -> PanelFit:
    model, panel = pooled_model(problem), problem.panel
    best = model.checked(model.pooled_maximum())
    if problem.family.linear and not problem.covariance(Covariance.CLUSTER).is_robust:
        # These are least squares' classical standard errors, in which weights count repeated rows.
        counted = panel.n_rows * max(panel.mean_weight[0], 1)
        best = replace(best, information=best.information * max(counted - model.k, 1) / counted)
    scores = Scores.by_row(model.row_scores(best.theta))
    fit = fit_at(problem, best, scores, model.names, model.natural, coefficients=model.k)
    return model.reported(fit)


def estimate(problem: Problem) -> Estimates:
    """Return the maximum of the likelihood that treats all rows as independent."""
    return fit_panels(problem, _fit, vcov=Covariance.CLUSTER)


POOLED = Estimator(
    "pooled maximum likelihood, clustered standard errors",
    estimate,
    cost=30,
    solvers=False,
    kind=Effects.IGNORED,
    estimand=Estimand.POPULATION_AVERAGED,
    fits_multi_index=True,
    takes=Feature.BY_ROW,
)
