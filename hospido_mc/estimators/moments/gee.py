"""GEE: generalised estimating equations, through statsmodels."""

import importlib.util
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.errors import missing_extra
from hospido_mc.estimators.base import NEEDS_TIME, Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.mixed.regression import Regression, pooled_names
from hospido_mc.estimators.single import Failed, Single, each_panel
from hospido_mc.options import Option

# Our family: statsmodels' variance family and link.
MODELS = {
    "probit": ("Binomial", "Probit"),
    "logit": ("Binomial", "Logit"),
    "cloglog": ("Binomial", "CLogLog"),
    "gompertz": ("Binomial", "LogLog"),
    "poisson": ("Poisson", "Log"),
    "gaussian": ("Gaussian", "Identity"),
    "exponential": ("Gamma", "Log"),
    "gamma": ("Gamma", "Log"),
    "inverse-gaussian": ("InverseGaussian", "Log"),
}
CORRELATIONS = ("exchangeable", "independent", "ar1", "unstructured")


def _fit(problem: Problem, correlation: str) -> Single:
    from statsmodels.genmod import cov_struct, families
    from statsmodels.genmod.generalized_estimating_equations import GEE as Model

    panel, model = problem.panel, Regression(problem)
    start = model.maximise(model.start).checked().theta[: model.k]
    # statsmodels stops on the raw size of the score, so the columns are given one scale.
    size = np.sqrt((model.x**2).mean(axis=1)) / model.scale
    no_gaps = bool((np.diff(panel.time)[np.diff(panel.unit) == 0] == 1).all())
    structures = {
        "independent": cov_struct.Independence,
        "exchangeable": cov_struct.Exchangeable,
        "ar1": partial(cov_struct.Autoregressive, grid=no_gaps),
        "unstructured": cov_struct.Unstructured,
    }
    time = (
        np.unique(panel.time, return_inverse=True)[1]
        if correlation == "unstructured"
        else panel.time
    )
    variance, link = MODELS[problem.family.name]
    try:
        with warnings.catch_warnings(action="ignore"):
            family = getattr(families, variance)(getattr(families.links, link)())
            equations = Model(
                model.y / model.scale,
                model.x.T / size / model.scale,
                panel.unit,
                time,
                family,
                structures[correlation](),
            )
            kind = "naive" if problem.vcov == "observed" else "robust"
            result = equations.fit(problem.solver.limit, 1e-8, start * size, cov_type=kind)
    except ValueError as error:
        raise Failed(f"{failures.NO_ROOT}: statsmodels says: {error}") from None
    if result is None or not result.converged:
        raise Failed(failures.ITERATION_LIMIT)
    details = (
        {"working_correlation": float(equations.cov_struct.dep_params)}
        if correlation in ("exchangeable", "ar1")
        else {}
    )
    vcov, iterations = result.cov_params() / np.outer(size, size), len(result.fit_history["params"])
    return Single(model.terms, result.params / size, vcov, iterations=iterations, details=details)


def estimate(problem: Problem, correlation: str) -> Estimates:
    covariance = "model-based" if problem.vcov == "observed" else "cluster"
    return each_panel(
        problem, pooled_names(problem.panel), covariance, partial(_fit, correlation=correlation)
    )


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if setting.family.name not in MODELS or setting.family.censored:
        return f"it is for the families {', '.join(MODELS)}, without censoring."
    if options["correlation"] == "unstructured" and not setting.timed:
        return NEEDS_TIME
    return None if importlib.util.find_spec("statsmodels") else missing_extra("it", "gee")


GEE = Estimator(
    "generalised estimating equations (extra: gee)",
    estimate,
    {"correlation": Option("choice", "exchangeable", CORRELATIONS)},
    objection,
    cost=2000,
    solvers=False,
    kind="ignored",
    links_periods=lambda setting, options: options["correlation"] == "ar1",
    estimand="population-averaged",
)
