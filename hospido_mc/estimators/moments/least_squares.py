"""The within, first-difference and GLS estimators of the linear model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting, always
from hospido_mc.estimators.single import (
    PanelFit,
    Used,
    each_panel,
    kept_names,
    pooled_names,
    with_constant,
)
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.fixed_effects.orthogonal import independent
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import Panel, earlier_rows, group_sums, run_start
from hospido_mc.postestimation.covariance import Covariance, covariance
from hospido_mc.postestimation.scores import Scores
from hospido_mc.solvers.matrices import inverse


@dataclass(frozen=True)
class Equations:
    """A panel's rows after a transformation, as least squares takes them."""

    names: tuple[str, ...]
    y: Floats
    x: Floats  # (k, equations)
    raw: Floats  # x before the transformation, against which what is left of a column is judged
    rows: Integers  # for each equation, the row of the panel that it comes from
    absorbed: int = 0  # the number of effects that the transformation took out


def _kind(problem: Problem) -> Covariance:
    return Covariance.CLUSTER if problem.vcov == Covariance.CLUSTER else Covariance.CLASSICAL


def least_squares(problem: Problem, equations: Equations) -> PanelFit:
    """On those columns that the transformation leaves independent."""
    keep = independent(equations.x, equations.raw)
    x, y = equations.x[keep], equations.y
    freedom = len(y) - equations.absorbed - len(x)
    if freedom <= 0:
        raise Failed(Reason.NO_INFORMATION)
    bread = inverse(x @ x.T)
    beta = bread @ (x @ y)
    beta += bread @ (x @ (y - beta @ x))  # one refinement recovers what the cross products lose
    residual = y - beta @ x
    variance = float(residual @ residual) / freedom
    vcov = covariance(
        _kind(problem),
        problem.panel,
        bread=bread,
        scores=lambda: Scores(x * residual, equations.rows),
        dispersion=variance,
    )
    units = len(run_start(problem.panel.unit[equations.rows])) - 1
    return PanelFit(
        kept_names(equations.names, keep),
        beta,
        vcov,
        used=Used(len(y), units),
        details={"residual_variance": variance},
    )


def within(problem: Problem) -> PanelFit:
    """Least squares on what the units' effects leave of the outcome and the regressors."""
    panel = problem.panel
    # With y as one more regressor, the sample has it too with the effects projected out.
    both = replace(panel, x=np.vstack([panel.x, panel.y]))
    sample = prepare(both, problem.family, omit=np.zeros((1, len(both.x)), bool), screen=False)
    effects = int((group_sums(sample.z**2, sample.cell_start) > 0).sum())
    equations = Equations(
        panel.x_names,
        y=sample.x[-1],
        x=sample.x[:-1],
        raw=panel.x,
        rows=sample.rows,
        absorbed=effects,
    )
    return least_squares(problem, equations)


def within_corrected(problem: Problem) -> PanelFit:
    """Add (1 + rho) / T to rho, and refit the other coefficients given the new value."""
    fit, lag = within(problem), next(iter(problem.panel.outcome_lags))
    if lag not in fit.names or fit.used is None:
        return fit
    j, periods = fit.names.index(lag), fit.used.rows / fit.used.units
    classical = fit.vcov
    if _kind(problem).is_robust:
        classical = within(replace(problem, vcov=Covariance.OBSERVED)).vcov
    direction = classical[j] / classical[j, j] / periods  # how all move when rho moves by 1 / T
    slope = np.eye(len(direction))
    slope[:, j] += direction
    theta = fit.theta + (1 + fit.theta[j]) * direction
    return replace(fit, theta=theta, vcov=slope @ fit.vcov @ slope.T)


def differences(panel: Panel) -> Equations:
    """Each row less the one before it, where that is of the previous period."""
    previous = earlier_rows(panel.unit_start, panel.time, 1)
    later = np.flatnonzero(previous >= 0)
    if not len(later):
        raise Failed(Failure(Reason.NO_INFORMATION, detail="no unit has two adjacent periods"))
    earlier = previous[later]
    x, y = panel.x[:, later] - panel.x[:, earlier], panel.y[later] - panel.y[earlier]
    return Equations(panel.x_names, y=y, x=x, raw=panel.x, rows=later)


def first_differences(problem: Problem) -> PanelFit:
    """Least squares on the changes between adjacent periods."""
    return least_squares(problem, differences(problem.panel))


def gls(problem: Problem) -> PanelFit:
    """Random effects with Swamy and Arora's variance components."""
    panel, sizes = problem.panel, np.diff(problem.panel.unit_start)
    names, x = with_constant(panel, panel.x_names + panel.z_names, np.vstack([panel.x, panel.z]))
    data, every_row = np.vstack([x, panel.y]), np.arange(panel.n_rows)
    means = group_sums(data, panel.unit_start) / sizes

    def regress(values: Floats, rows: Integers, absorbed: int = 0) -> PanelFit:
        equations = Equations(
            names, y=values[-1], x=values[:-1], raw=x, rows=rows, absorbed=absorbed
        )
        return least_squares(problem, equations)

    demeaned = regress(data - means[:, panel.unit], every_row, absorbed=panel.n_units)
    idiosyncratic = demeaned.details["residual_variance"]
    between = regress(means, panel.unit_start[:-1]).details["residual_variance"]
    effect = max(between - idiosyncratic * float(np.mean(1 / sizes)), 0.0)
    share = 1 - np.sqrt(idiosyncratic / (idiosyncratic + sizes * effect))
    fit = regress(data - (share * means)[:, panel.unit], every_row)
    return replace(fit, details={"residual_variance": idiosyncratic, "effect_variance": effect})


def linear_only(setting: Setting, options: Options) -> str | None:
    """An objection to any other model."""
    return None if setting.family.linear else "it is for the gaussian family."


def differenced(setting: Setting, options: Options) -> str | None:
    """An objection to a model from which differences do not remove the effects."""
    if setting.slopes:
        return "differences remove unit intercepts but not unit slopes."
    if not setting.terms:
        return "the model has no regressor."
    return linear_only(setting, options)


def _first_order(setting: Setting, options: Options) -> str | None:
    if list(setting.outcome_lags.values()) != [1] or setting.slopes:
        return "it is for a first-order autoregression with unit intercepts only."
    return linear_only(setting, options)


def _without_intercept(fit: Callable[[Problem], PanelFit], problem: Problem) -> Estimates:
    return each_panel(problem, fit, names=problem.panel.x_names, kind=_kind(problem))


def _estimate_gls(problem: Problem) -> Estimates:
    return each_panel(problem, gls, names=pooled_names(problem.panel), kind=_kind(problem))


WITHIN = Estimator(
    "least squares within units",
    partial(_without_intercept, within),
    objection=linear_only,
    cost=1,
    solvers=False,
    kind=Effects.ELIMINATED,
)
WITHIN_CORRECTED = replace(
    WITHIN,
    summary="within, with (1 + rho) / T added to rho",
    estimate=partial(_without_intercept, within_corrected),
    objection=_first_order,
)
FD = replace(
    WITHIN,
    summary="least squares on first differences",
    estimate=partial(_without_intercept, first_differences),
    objection=differenced,
    links_periods=always,
    unused_rows="differenced away",
)
GLS = replace(
    WITHIN,
    summary="linear random effects (Swamy-Arora)",
    estimate=_estimate_gls,
    kind=Effects.RANDOM,
)
