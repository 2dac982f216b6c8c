"""Honoré's (1992) trimmed least squares for the censored model, over all pairs of periods.

With delta = (x_s - x_t)'theta, a pair's loss is (y_s - y_t - delta)^2 while -y_t < delta < y_s,
and continues along its tangents outside. It is convex, and consistent for fixed T whatever the
errors' distribution, provided that a unit's errors are exchangeable.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.mixed.regression import maximise_one
from hospido_mc.estimators.single import Failed, Single, each_panel, independent, inverse, sandwich
from hospido_mc.panel import Array, group_sums, ranges


def _fit(problem: Problem) -> Single:
    panel = problem.panel
    y, unit, rows = panel.y - problem.family.settings["lower"], panel.unit, np.arange(panel.n_rows)
    before = rows - panel.unit_start[unit]
    s, t = np.repeat(rows, before), ranges(panel.unit_start[unit], before)
    useful = (y[s] > 0) | (y[t] > 0)
    s, t = s[useful], t[useful]
    x = panel.x[:, s] - panel.x[:, t]
    keep = independent(x, panel.x)
    if not keep.any():
        raise Failed(failures.NO_INFORMATION)
    x, names = x[keep], tuple(np.array(panel.x_names, dtype=object)[keep])
    weight = 1 / (np.diff(panel.unit_start)[unit[s]] * np.mean((y[s] - y[t]) ** 2))
    metric = weight * x @ x.T

    def residual(theta: Array) -> tuple[Array, Array]:
        """The trimmed residual, and how far delta is beyond the quadratic piece."""
        trimmed = np.clip(theta @ x, -y[t], y[s])
        return y[s] - y[t] - trimmed, theta @ x - trimmed

    def objective(theta: Array) -> tuple[float, Array, Array]:
        error, beyond = residual(theta)
        value = weight @ (error * beyond - error**2 / 2)
        return value, x @ (weight * error), -(weight * (beyond == 0) * x @ x.T) - 1e-12 * metric

    best = maximise_one(objective, np.zeros(len(x)), metric, problem.solver, names).checked()
    scores = group_sums(x * weight * residual(best.theta)[0], np.searchsorted(s, panel.unit_start))
    used = (len(np.union1d(s, t)), len(np.unique(unit[s])))
    vcov = sandwich(inverse(best.information), scores)
    return Single(names, best.theta, vcov, iterations=best.iterations, used=used)


def estimate(problem: Problem) -> Estimates:
    return each_panel(problem, problem.panel.x_names, "cluster", _fit)


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if setting.family.name != "tobit" or setting.family.settings["upper"] is not None:
        return "it is for the tobit family, censored from below only."
    if setting.slopes or setting.outcome_lags or not setting.terms:
        return "it needs a static model with a regressor and unit intercepts only."
    return None


TRIMMED = Estimator(
    "Honoré's trimmed least squares for censored outcomes",
    estimate,
    objection=objection,
    cost=5,
    solvers=False,
    kind="eliminated",
)
