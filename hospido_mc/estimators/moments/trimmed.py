"""Honoré's (1992) trimmed least squares for the censored model, over all pairs of periods.

With delta the difference of the two indices, a pair's loss is (y_s - y_t - delta)^2 while
-y_t < delta < y_s, and continues along its tangents outside. It is convex, and consistent for fixed
T whatever the errors' distribution, provided that a unit's errors are exchangeable.
"""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums, ranges, run_start
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.degenerate import BY_THE_EFFECTS
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.solvers.common import maximise_one
from hospido_mc.solvers.matrices import inverse


def _fit(problem: Problem) -> PanelFit:
    panel = problem.panel
    y = panel.y - (problem.family.censored_below_only or 0.0)
    unit, rows = panel.unit, np.arange(panel.n_rows)
    before = rows - panel.unit_start[unit]
    s, t = np.repeat(rows, before), ranges(panel.unit_start[unit], before)
    useful = (y[s] > 0) | (y[t] > 0)
    s, t = s[useful], t[useful]
    x: Floats = panel.x[:, s] - panel.x[:, t]
    keep = independent(x, panel.x)
    if not keep.any():
        raise Failed(Reason.NO_INFORMATION)
    basis, names = Basis.of(x[keep]), kept_names(panel.x_names, keep)
    x = basis.columns
    offset = np.zeros(len(s)) if panel.offset is None else panel.offset[s] - panel.offset[t]
    sizes, scale = np.diff(panel.unit_start), np.mean((y[s] - y[t]) ** 2)
    if scale == 0:
        raise Failed(BY_THE_EFFECTS)
    weight = row_weights(panel)[s] / (sizes[unit[s]] * scale)
    metric = weight * x @ x.T

    def residual(theta: Floats) -> tuple[Floats, Floats]:
        """Return the trimmed residual, and how far delta is beyond the quadratic piece."""
        delta = theta @ x + offset
        trimmed = np.clip(delta, -y[t], y[s])
        return y[s] - y[t] - trimmed, delta - trimmed

    def objective(theta: Floats) -> tuple[float, Floats, Floats]:
        error, beyond = residual(theta)
        value = weight @ (error * beyond - error**2 / 2)
        curvature = np.where(beyond == 0, weight, 0)
        return value, x @ (weight * error), -(curvature * x @ x.T) - 1e-12 * metric

    start = -inverse(metric) @ (x @ (weight * offset))  # it brings delta as near to 0 as it can be
    best = maximise_one(objective, start, metric=metric, solver=problem.solver, names=names)
    # A pair with a censored row has no loss once delta is far enough out. A coefficient that only
    # such pairs bear on could be anything from there to infinity.
    error = residual(best.theta)[0]
    has_error = error**2 > 1e-12 * scale
    binding = ((y[s] > 0) & (y[t] > 0)) | has_error
    unbounded = ~independent(basis.terms[:, binding], basis.terms)
    if unbounded.any():
        raise Failed(Failure.of_terms(Reason.SEPARATION, names, unbounded))
    basis.naming_terms(best, names).checked()
    if not has_error.any():
        raise Failed(Reason.EXACT_FIT)
    pair_start = run_start(unit[s])  # the offsets of the units that have pairs
    by_unit = group_sums(x * weight * error, pair_start)
    vcov = covariance(
        Covariance.CLUSTER,
        panel,
        bread=inverse(best.information),
        scores=lambda: Scores(by_unit, s[pair_start[:-1]], absorbed=True, whole_units=True),
    )
    fit = PanelFit(names, best.theta, vcov, iterations=best.iterations, used=np.union1d(s, t))
    return fit.mapped(basis.to_terms)


def estimate(problem: Problem) -> Estimates:
    """Return the coefficients that minimise the pairs' total loss."""
    names = problem.panel.x_names
    return each_panel(problem, _fit, names=names, kind=Covariance.CLUSTER, within_units=True)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.censored_below_only is None:
        return "it is for the tobit family, censored from below only."
    if setting.slopes or setting.outcome_lags or not setting.terms:
        return "it needs a static model with a regressor and unit intercepts only."
    return None


TRIMMED = Estimator(
    "Honoré's trimmed least squares for censored outcomes",
    estimate,
    objection=_objection,
    cost=5,
    solvers=False,
    kind=Effects.ELIMINATED,
    revision=2,
    takes=Feature.BY_UNIT,
)
