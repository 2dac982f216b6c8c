"""GLS: the linear model with random effects."""

from dataclasses import replace
from enum import StrEnum
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import Effects, Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.moments.least_squares import Equations, least_squares, linear_only
from hospido_mc.estimators.per_panel import (
    PanelFit,
    each_panel,
    less_offset,
    pooled_names,
    usual_kind,
    with_constant,
)
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.basis import Basis
from hospido_mc.options import Option


class Variances(StrEnum):
    """The regressions from which the two variances are estimated."""

    SWAMY_ARORA = "swamy-arora"  # the within and between regressions
    POOLED = "pooled"  # the pooled regression's residuals


class _Regressions:
    """A panel's regressors with its outcome as the last row, and their unit means."""

    def __init__(self, problem: Problem) -> None:
        panel = problem.panel.with_common_slopes()
        self.problem, self.panel = problem, panel
        self.names, x = with_constant(panel, panel.x_names, panel.x)
        self.basis = Basis.of(x)
        self.x = self.basis.columns
        self.data, self.every_row = np.vstack([self.x, less_offset(panel)]), np.arange(panel.n_rows)
        self.sizes, self.weights = np.diff(panel.unit_start), unit_weights(panel)
        self.means = group_sums(self.data, panel.unit_start) / self.sizes

    def regress(self, values: Floats, rows: Integers, absorbed: int = 0) -> PanelFit:
        equations = Equations(
            self.names, y=values[-1], x=values[:-1], raw=self.x, rows=rows, absorbed=absorbed
        )
        return least_squares(self.problem, equations)

    def quasi_demeaned(self, error: float, effect: float) -> PanelFit:
        """Return least squares after removing the share of the unit means that GLS removes."""
        share = 1 - np.sqrt(np.divide(error, error + self.sizes * effect))
        return self.regress(self.data - (share * self.means)[:, self.panel.unit], self.every_row)

    def swamy_arora(self) -> tuple[float, float]:
        """Return the variances of the error and the effect, from within and between regressions.

        Each residual variance is divided by the mean weight of its own degrees of freedom.
        """
        panel, sizes, weights = self.panel, self.sizes, self.weights
        demeaned = self.regress(self.data - self.means[:, panel.unit], self.every_row, len(sizes))
        error = demeaned.details["residual_variance"] / np.average(weights, weights=sizes - 1)
        between = self.regress(self.means, panel.unit_start[:-1]).details["residual_variance"]
        effect = between / weights.mean() - error * np.average(1 / sizes, weights=weights)
        return float(error), max(float(effect), 0.0)

    def pooled(self) -> tuple[float, float]:
        """Return the variances of the error and the effect, from the pooled residuals.

        The effect's variance is the mean product of two of a unit's residuals.
        """
        fit, sizes, weights = self.regress(self.data, self.every_row), self.sizes, self.weights
        if sizes.max() < 2:
            raise Failed(Reason.NO_INFORMATION)
        residual = self.data[-1] - fit.theta @ self.x[np.isin(self.names, fit.names)]
        total, squares = group_sums(np.stack([residual, residual**2]), self.panel.unit_start)
        effect = max(weights @ (total**2 - squares) / (weights @ (sizes * (sizes - 1))), 0.0)
        error = weights @ squares / (weights @ sizes) - effect
        if not error > 0:
            detail = "the pooled residuals leave the errors no variance; use variances=swamy-arora"
            raise Failed(Failure(Reason.BOUNDARY, detail=detail))
        return float(error), float(effect)


def gls(problem: Problem, variances: str = Variances.SWAMY_ARORA) -> PanelFit:
    """Return one panel's GLS fit, with the two variances among its details."""
    model = _Regressions(problem)
    error, effect = model.pooled() if variances == Variances.POOLED else model.swamy_arora()
    fit = model.quasi_demeaned(error, effect)
    if fit.names != model.names:  # the effects are so large that only changes within units count
        raise Failed(Failure(Reason.BOUNDARY, detail="the errors' variance goes to 0; use within"))
    fit = fit.mapped(model.basis.to_terms)
    return replace(fit, details={"residual_variance": error, "effect_variance": effect})


def gls_with_means(problem: Problem, original: Panel) -> Estimates:
    """Return the regression behind the classical form of Hausman's test.

    The problem's one panel has the regressors' unit means added, and the variances come from the
    `original` panel. The means' coefficients are the between estimates less the within ones, and
    Wald's test of them is q'(V_within - V_GLS)^-1 q with the within variance in both.
    """

    def fit(problem: Problem) -> PanelFit:
        model, variances = _Regressions(problem), gls(replace(problem, panel=original)).details
        own = model.quasi_demeaned(variances["residual_variance"], variances["effect_variance"])
        if own.names != model.names:
            raise Failed(Reason.EXACT_FIT)
        vcov = own.vcov * variances["residual_variance"] / own.details["residual_variance"]
        return replace(own, vcov=vcov, vcov_root=None).mapped(model.basis.to_terms)

    return each_panel(problem, fit, names=pooled_names(problem.panel), kind=Covariance.CLASSICAL)


def estimate(problem: Problem, variances: str = Variances.SWAMY_ARORA) -> Estimates:
    """Return the feasible GLS estimates."""
    fit = partial(gls, variances=variances)
    names = pooled_names(problem.panel)
    return each_panel(problem, fit, names=names, kind=usual_kind(problem), within_units=True)


GLS = Estimator(
    "linear random effects (Swamy-Arora)",
    estimate,
    {"variances": Option("choice", Variances.SWAMY_ARORA, tuple(Variances), late=True)},
    linear_only,
    cost=1,
    solvers=False,
    kind=Effects.RANDOM,
    takes=Feature.BY_UNIT,
)
