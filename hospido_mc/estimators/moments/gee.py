"""GEE: generalised estimating equations, through statsmodels."""

import importlib.util
import warnings
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import period_steps
from hospido_mc.errors import missing_extra
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import (
    NEEDS_TIME,
    Effects,
    Estimand,
    Estimator,
    Options,
    Setting,
)
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families import FAMILIES, family_class
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.options import Option

CORRELATIONS = ("exchangeable", "independent", "ar1", "unstructured", "banded")
BY_PERIOD = ("unstructured", "banded")  # these have a correlation for each pair of periods
OPTIONS = {
    "correlation": Option("choice", "exchangeable", CORRELATIONS),
    "band": Option("integer", low=0, high=10**4, late=True),
}


def _banded(periods: Integers, band: int) -> Any:
    """Return the unstructured working correlation, with 0 for periods over `band` apart."""
    from statsmodels.genmod.cov_struct import Unstructured

    class Banded(Unstructured):
        def update(self, params: Floats) -> None:
            super().update(params)
            self.dep_params[np.abs(periods[:, None] - periods) > band] = 0

    return Banded()


def _fit(problem: Problem, correlation: str, band: int) -> PanelFit:
    from statsmodels.genmod import cov_struct, families
    from statsmodels.genmod.generalized_estimating_equations import GEE as Model

    panel, model = problem.panel, Regression(problem)
    start = model.pooled_maximum().checked().theta[: model.k]
    # statsmodels stops on the raw size of the score, so the outcome is given a size near 1. That
    # divides a linear model's coefficients, and is an offset under a log link.
    unit = model.scale * model.dispersion
    offset = model.data.index(np.zeros(panel.n_rows)) / model.scale - np.log(model.dispersion)
    rounding = max(1, 1e-6 * np.abs(start / model.scale).max() * np.sqrt(panel.n_rows))
    no_gaps = bool((period_steps(panel.unit_start, panel.time) == 1).all())
    structures = {
        "independent": cov_struct.Independence,
        "exchangeable": cov_struct.Exchangeable,
        "ar1": partial(cov_struct.Autoregressive, grid=no_gaps),
        "unstructured": cov_struct.Unstructured,
        "banded": partial(_banded, np.unique(panel.time), band),
    }
    time = panel.time
    if correlation in BY_PERIOD:  # they need the periods numbered 0, 1, 2, ...
        time = np.unique(time, return_inverse=True)[1]
    assert problem.family.glm is not None
    variance, link = problem.family.glm
    try:
        with warnings.catch_warnings(action="ignore"):
            family = getattr(families, variance)(getattr(families.links, link)())
            equations = Model(
                endog=model.data.y / unit,
                exog=model.x.T,
                groups=panel.unit,
                time=time,
                family=family,
                cov_struct=structures[correlation](),
                offset=offset,
                weights=panel.relative_weights,
            )
            if panel.weights is not None:
                # Its equations have their own copy by now. Its working correlations look a unit's
                # weight up in this one, by the unit's number and not by its rows.
                equations.weights = unit_weights(panel)
            result = equations.fit(
                problem.solver.limit,
                ctol=1e-8 * rounding,
                start_params=start / model.scale,
            )
    except ValueError as error:
        raise Failed(Failure(Reason.NO_ROOT, detail=f"statsmodels says: {error}")) from None
    if result is None or not result.converged:
        raise Failed(Reason.ITERATION_LIMIT)
    if correlation == "banded" and np.linalg.eigvalsh(equations.cov_struct.dep_params)[0] <= 0:
        detail = "the banded correlations are not positive definite; raise band"
        raise Failed(Failure(Reason.BOUNDARY, detail=detail))
    details = {}
    if correlation in ("exchangeable", "ar1"):
        details["working_correlation"] = float(equations.cov_struct.dep_params)
    vcov = covariance(
        _kind(problem),
        panel,
        bread=result.cov_naive / result.scale,
        scores=lambda: Scores.by_unit(panel, unit_weights(panel) * _unit_scores(equations)),
        # The weights count repeated units, and the Poisson's variance is in the outcome's own unit.
        dispersion=result.scale / (panel.mean_weight[0] * model.dispersion),
    )
    fit = PanelFit(
        model.terms,
        result.params * model.scale,
        vcov * model.scale**2,
        iterations=len(result.fit_history["params"]),
        details=details,
    )
    return model.reported(fit)


def _unit_scores(equations: Any) -> Floats:
    """Return each unit's D'V^-1 (y - mean) at statsmodels' final fit, (k, units)."""
    scores = []
    for i, (mean, index) in enumerate(equations.cached_means):
        slopes = equations.mean_deriv(equations.exog_li[i], index)
        spread, residual = np.sqrt(equations.family.variance(mean)), equations.endog_li[i] - mean
        with warnings.catch_warnings(action="ignore"):  # as in the fit
            (weighted,) = equations.cov_struct.covariance_matrix_solve(mean, i, spread, (residual,))
        scores.append(slopes.T @ weighted)
    return np.transpose(scores)


def _kind(problem: Problem) -> Covariance:
    robust = problem.covariance(Covariance.CLUSTER).is_robust
    return Covariance.CLUSTER if robust else Covariance.MODEL_BASED


def estimate(problem: Problem, correlation: str, band: int | None = None) -> Estimates:
    """Return the root of the estimating equations with this working correlation."""
    fit = partial(_fit, correlation=correlation, band=1 if band is None else band)
    names, is_correlated = pooled_names(problem.panel), correlation != "independent"
    return each_panel(problem, fit, names=names, kind=_kind(problem), within_units=is_correlated)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.glm is None or setting.family.censored:
        known = [name for name in FAMILIES if family_class(name).glm]
        return f"it is for the families {', '.join(known)}, without censoring."
    if options["band"] is not None and options["correlation"] != "banded":
        return "the option band needs correlation=banded."
    if options["correlation"] in BY_PERIOD and not setting.timed:
        return NEEDS_TIME
    return None if importlib.util.find_spec("statsmodels") else missing_extra("it", "gee")


GEE = Estimator(
    "generalised estimating equations (extra: gee)",
    estimate,
    OPTIONS,
    _objection,
    cost=2000,
    solvers=False,
    kind=Effects.IGNORED,
    links_periods=lambda setting, options: options["correlation"] == "ar1",
    estimand=Estimand.POPULATION_AVERAGED,
    takes=Feature.BY_UNIT,
)
