"""The within, first-difference and GLS estimators of the linear model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting, always
from hospido_mc.estimators.mixed.regression import pooled_names
from hospido_mc.estimators.single import (
    Failed,
    Single,
    each_panel,
    independent,
    inverse,
    sandwich,
    with_constant,
)
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import Array, Panel, earlier_rows, group_sums, offsets


def least_squares(
    problem: Problem,
    names: tuple[str, ...],
    y: Array,
    x: Array,
    keep: Array,
    clusters: Array,
    absorbed: int = 0,
) -> Single:
    """On the columns that `keep` marks. `clusters` are the units' offsets in the rows, and
    `absorbed` is the number of effects that were taken out beforehand."""
    x, freedom = x[keep], len(y) - absorbed - int(keep.sum())
    if freedom <= 0:
        raise Failed(failures.NO_INFORMATION)
    bread = inverse(x @ x.T)
    beta = bread @ (x @ y)
    beta += bread @ (x @ (y - beta @ x))  # one refinement recovers what the cross products lose
    residual = y - beta @ x
    variance = float(residual @ residual) / freedom
    vcov = (
        sandwich(bread, group_sums(x * residual, clusters))
        if problem.vcov == "cluster"
        else variance * bread
    )
    used = (len(y), int((np.diff(clusters) > 0).sum()))
    kept = tuple(np.array(names, dtype=object)[keep])
    return Single(kept, beta, vcov, used=used, details={"residual_variance": variance})


def within(problem: Problem) -> Single:
    panel = problem.panel
    # With y as one more regressor, the sample has it too with the effects projected out.
    sample = prepare(
        replace(panel, x=np.vstack([panel.x, panel.y])),
        problem.family,
        omit=np.zeros((1, len(panel.x) + 1), bool),
        screen=False,
    )
    z, x, y = sample.columns[: sample.q], sample.columns[sample.q : -1], sample.columns[-1]
    effects = int((group_sums(z * z, sample.unit_start) > 0).sum())
    clusters = sample.unit_start[sample.parent_start]
    return least_squares(problem, panel.x_names, y, x, independent(x, panel.x), clusters, effects)


def within_corrected(problem: Problem) -> Single:
    """Add (1 + rho) / T to rho, and refit the other coefficients given the new value."""
    panel, fit = problem.panel, within(problem)
    (lag,) = panel.outcome_lags
    if lag not in fit.names:
        return fit
    rows, units = fit.used or (panel.n_rows, panel.n_units)
    j, periods = fit.names.index(lag), rows / units
    classical = fit.vcov if problem.vcov != "cluster" else within(replace(problem, vcov=None)).vcov
    direction = classical[j] / classical[j, j] / periods
    slope = np.eye(len(direction)) + np.outer(direction, np.eye(len(direction))[j])
    return replace(
        fit, theta=fit.theta + (1 + fit.theta[j]) * direction, vcov=slope @ fit.vcov @ slope.T
    )


def adjacent_rows(panel: Panel) -> tuple[Array, Array, Array]:
    """The rows whose previous period is there too, those previous rows, and the units' offsets."""
    earlier = earlier_rows(panel.unit_start, panel.time, 1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise Failed(f"{failures.NO_INFORMATION}: no unit has two adjacent periods")
    return later, earlier[later], offsets(earlier >= 0)[panel.unit_start]


def first_differences(problem: Problem) -> Single:
    panel = problem.panel
    later, earlier, clusters = adjacent_rows(panel)
    x, y = panel.x[:, later] - panel.x[:, earlier], panel.y[later] - panel.y[earlier]
    return least_squares(problem, panel.x_names, y, x, independent(x, panel.x), clusters)


def gls(problem: Problem) -> Single:
    """Random effects with Swamy and Arora's variance components."""
    panel, sizes = problem.panel, np.diff(problem.panel.unit_start)
    names, x = with_constant(panel, panel.x_names + panel.z_names, np.vstack([panel.x, panel.z]))
    data = np.vstack([x, panel.y])
    means = group_sums(data, panel.unit_start) / sizes

    def regress(values: Array, clusters: Array, absorbed: int = 0) -> Single:
        keep = independent(values[:-1], x)
        return least_squares(problem, names, values[-1], values[:-1], keep, clusters, absorbed)

    idiosyncratic = regress(data - means[:, panel.unit], panel.unit_start, len(sizes)).details[
        "residual_variance"
    ]
    between = regress(means, np.arange(len(sizes) + 1)).details["residual_variance"]
    effect = max(between - idiosyncratic * float(np.mean(1 / sizes)), 0.0)
    share = 1 - np.sqrt(idiosyncratic / (idiosyncratic + sizes * effect))
    fit = regress(data - (share * means)[:, panel.unit], panel.unit_start)
    return replace(fit, details={"residual_variance": idiosyncratic, "effect_variance": effect})


def linear_only(setting: Setting, options: Mapping[str, Any]) -> str | None:
    return None if setting.family.name == "gaussian" else "it is for the gaussian family."


def differenced(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if setting.slopes:
        return "differences remove unit intercepts but not unit slopes."
    if not setting.terms:
        return "the model has no regressor."
    return linear_only(setting, options)


def first_order(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if list(setting.outcome_lags.values()) != [1] or setting.slopes:
        return "it is for a first-order autoregression with unit intercepts only."
    return linear_only(setting, options)


def _estimator(summary: str, fit: Callable[[Problem], Single], objection: Any) -> Estimator:
    def estimate(problem: Problem) -> Estimates:
        names = pooled_names(problem.panel) if fit is gls else problem.panel.x_names
        return each_panel(
            problem, names, "cluster" if problem.vcov == "cluster" else "classical", fit
        )

    kind: Any = "random" if fit is gls else "eliminated"
    return Estimator(summary, estimate, objection=objection, cost=1, solvers=False, kind=kind)


WITHIN = _estimator("least squares within units", within, linear_only)
WITHIN_CORRECTED = _estimator(
    "within, with (1 + rho) / T added to rho", within_corrected, first_order
)
FD = replace(
    _estimator("least squares on first differences", first_differences, differenced),
    links_periods=always,
)
GLS = _estimator("linear random effects (Swamy-Arora)", gls, linear_only)
