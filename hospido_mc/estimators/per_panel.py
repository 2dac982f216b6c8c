"""The result of an estimator that fits one panel at a time, and the loop over a batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.core.panel import INTERCEPT, Panel, offsets
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.failures import DEGENERATE, Failed, Failure, Reason, failed_by, no_failures
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.basis import independent_without_intercept
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.likelihood.sample import prepare
from hospido_mc.solvers.matrices import square_root


@dataclass(frozen=True)
class PanelFit:
    """One panel's estimates. Parameters that are not in `names` were not identified."""

    names: tuple[str, ...]
    theta: Floats  # (K,)
    vcov: Floats  # (K, K)
    loglik: float = np.nan  # at relative weights
    iterations: int = 0
    used: Integers | None = None  # the rows that it drew on; None if all
    details: Mapping[str, Any] = field(default_factory=dict)
    by_unit: Mapping[str, Floats] = field(default_factory=dict)
    interval: Floats | None = None  # (K, 2); these three are as in `Estimates`
    p_values: Mapping[str, Floats] = field(default_factory=dict)
    caution: str | None = None
    vcov_root: Floats | None = None  # (K, K), as in `Estimates`

    def mapped(self, matrix: Floats) -> Self:
        """Return the same fit for the parameters `matrix @ theta`, which keep their names."""
        root = square_root(self.vcov) if self.vcov_root is None else self.vcov_root
        return replace(
            self,
            theta=matrix @ self.theta,
            vcov=matrix @ self.vcov @ matrix.T,
            vcov_root=matrix @ root,
        )

    def with_caution(self, further: str | None) -> "PanelFit":
        """Return the same fit, with this warning after any that it has."""
        return replace(self, caution=" ".join(filter(None, (self.caution, further))) or None)


Fit = TypeVar("Fit", bound=PanelFit)


def each_panel(
    problem: Problem,
    fit: Callable[[Problem], PanelFit],
    *,
    names: tuple[str, ...],
    kind: Covariance,
    within_units: bool = False,
) -> Estimates:
    """Apply `fit` to each panel of the batch.

    Args:
        names: All the parameters that it may report.
        within_units: Whether it needs errors that vary within units. A panel then fails if the
            units' effects and the regressors fit its outcome exactly.
    """
    return gather(problem, attempts(problem, fit, within_units), names=names, kind=kind)


def attempts(
    problem: Problem, fit: Callable[[Problem], Fit], within_units: bool = False
) -> list[Fit | Failure]:
    """Return each panel's fit, or why there is none. `within_units` is as in `each_panel`."""
    exact = _exact_fits(problem) if within_units else no_failures(problem.panel.n_panels)
    return [failure or attempt(fit, problem.part(p, p + 1)) for p, failure in enumerate(exact)]


def _exact_fits(problem: Problem) -> Objects:
    """Return the failure of each panel in which fixed effects and regressors leave no residual."""
    failure = prepare(problem.panel, problem.family).failure
    failure[~failed_by(failure, *DEGENERATE)] = None
    return failure


def gather(
    problem: Problem,
    fits: Sequence[PanelFit | Failure],
    *,
    names: tuple[str, ...],
    kind: Covariance,
) -> Estimates:
    """Gather the panels' fits into a batch's estimates."""
    batch, size = problem.panel, problem.panel.n_panels
    result = Estimates.of(
        batch,
        names,
        theta=np.full((size, len(names)), np.nan),
        vcov=np.full((size, len(names), len(names)), np.nan),
        failure=no_failures(size),
        covariance=kind,
    )
    details: dict[str, Objects] = {}
    by_unit: dict[str, Floats] = {}
    p_values: dict[str, Floats] = {}
    interval, cautions = np.full((size, len(names), 2), np.nan), np.full(size, None)
    is_used, roots = np.ones(batch.n_rows, dtype=bool), np.zeros(result.vcov.shape)
    for p, one in enumerate(fits):
        if isinstance(one, Failure):
            result.failure[p] = one
            continue
        at = [names.index(name) for name in one.names]
        result.theta[p, at], result.vcov[p][np.ix_(at, at)] = one.theta, one.vcov
        result.loglik[p], result.iterations[p] = one.loglik * batch.mean_weight[p], one.iterations
        if one.vcov_root is not None:
            roots[p][np.ix_(at, at)] = one.vcov_root
        if one.used is not None:
            first, end = batch.unit_start[batch.panel_start[p : p + 2]]
            is_used[first:end] = False
            is_used[first + one.used] = True
        for key, value in one.details.items():
            details.setdefault(key, np.full(size, None))[p] = value
        units = slice(batch.panel_start[p], batch.panel_start[p + 1])
        for key, values in one.by_unit.items():
            by_unit.setdefault(key, np.full(batch.n_units, np.nan))[units] = values
        for key, values in one.p_values.items():
            p_values.setdefault(key, np.full(result.theta.shape, np.nan))[p, at] = values
        if one.interval is not None:
            interval[p, at] = one.interval
            result = replace(result, interval=interval)
        cautions[p] = one.caution
    result = replace(result, details=details, by_unit=by_unit, p_values=p_values, vcov_root=roots)
    return _with_rows_used(replace(result, cautions=cautions), batch, is_used)


def _with_rows_used(estimates: Estimates, batch: Panel, is_used: Mask) -> Estimates:
    of_unit = np.diff(offsets(is_used)[batch.unit_start])
    return replace(
        estimates,
        is_used=is_used,
        rows_used=np.diff(offsets(of_unit)[batch.panel_start]),
        units_used=np.diff(offsets(of_unit > 0)[batch.panel_start]),
    )


def attempt(fit: Callable[[Problem], Fit], problem: Problem) -> Fit | Failure:
    """Return the fit of a problem with one panel, or why there is none."""
    if not problem.panel.n_rows:
        return Failure(Reason.NO_INFORMATION)
    if problem.panel.offset is None and np.ptp(problem.panel.y) == 0:
        return Failure(Reason.CONSTANT_OUTCOME)
    try:
        return fit(problem)
    except Failed as error:
        return error.failure
    except np.linalg.LinAlgError:
        return Failure(Reason.NOT_IDENTIFIED)


def with_intercept(names: tuple[str, ...], x: Floats) -> tuple[tuple[str, ...], Floats]:
    """Return the intercept and the columns that are not collinear with it or each other."""
    keep = independent(x - x.mean(axis=1, keepdims=True), x)
    return (INTERCEPT, *kept_names(names, keep)), np.vstack([np.ones(x.shape[1]), x[keep]])


def with_constant(
    panel: Panel, names: tuple[str, ...], x: Floats
) -> tuple[tuple[str, ...], Floats]:
    """Return the formula's constant, if it has one, and the columns that are not collinear."""
    if panel.constant == INTERCEPT:
        return with_intercept(names, x)
    if panel.constant is not None:
        names, x = (panel.constant, *names), np.vstack([panel.extra[panel.constant], x])
    keep = independent_without_intercept(x)
    if not keep.any():
        raise Failed(Reason.NOT_IDENTIFIED)
    return kept_names(names, keep), x[keep]


def pooled_names(panel: Panel, added: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Return the names of the constant and the regressors, those with unit slopes included."""
    constant = [] if panel.constant is None else [panel.constant]
    return tuple(dict.fromkeys([*constant, *panel.terms, *added]))


def usual_kind(problem: Problem) -> Covariance:
    """Return the kind of covariance that least squares reports: clustered or classical."""
    robust = problem.covariance(Covariance.CLASSICAL).is_robust
    return Covariance.CLUSTER if robust else Covariance.CLASSICAL


def less_offset(panel: Panel) -> Floats:
    """Return the outcome less any offset, which the coefficients are to explain."""
    return panel.y if panel.offset is None else panel.y - panel.offset
