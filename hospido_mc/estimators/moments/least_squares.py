"""The within and first-difference estimators of the linear model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX
from hospido_mc.core.panel import Panel, earlier_rows, group_sums, run_start
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting, always
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, less_offset, usual_kind
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.curvature import Curvature
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.likelihood.sample import prepare
from hospido_mc.options import Option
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

    def weighted(self, panel: Panel) -> "Equations":
        """Return the equations times the roots of their weights, so that sums are weighted."""
        if panel.relative_weights is None:
            return self
        root = np.sqrt(panel.relative_weights[self.rows])
        return replace(self, y=self.y * root, x=self.x * root)


def _classical(problem: Problem) -> Problem:
    """Return the problem without its clusters, and with classical standard errors."""
    return replace(problem, panel=replace(problem.panel, clusters={}), vcov=Covariance.OBSERVED)


def least_squares(
    problem: Problem, equations: Equations, kind: Covariance | None = None
) -> PanelFit:
    """Return weighted least squares on the columns that the transformation leaves independent."""
    keep = independent(equations.x, equations.raw)
    weighted = equations.weighted(problem.panel)
    freedom = len(weighted.y) - equations.absorbed - keep.sum()
    if freedom <= 0:
        raise Failed(Reason.NO_INFORMATION)
    basis = Basis.of(weighted.x[keep])
    x, y = basis.columns, weighted.y
    bread = inverse(x @ x.T)
    beta = bread @ (x @ y)
    beta += bread @ (x @ (y - beta @ x))  # one refinement recovers what the cross products lose
    residual = y - beta @ x
    variance = float(residual @ residual / freedom)
    vcov = covariance(
        kind or usual_kind(problem),
        problem.panel,
        bread=bread,
        scores=lambda: Scores(x * residual, equations.rows, absorbed=equations.absorbed > 0),
        dispersion=variance,
    )
    fit = PanelFit(
        kept_names(equations.names, keep),
        beta,
        vcov,
        used=equations.rows,
        details={"residual_variance": variance},
    )
    return fit.mapped(basis.to_terms)


def within(problem: Problem, kind: Covariance | None = None) -> PanelFit:
    """Return least squares on what the effects leave of the outcome and the regressors."""
    return least_squares(problem, _without_effects(problem), kind)


def _without_effects(problem: Problem) -> Equations:
    panel = problem.panel
    # With y as one more regressor, the sample has it too with the effects projected out.
    both = replace(panel, x=np.vstack([panel.x, less_offset(panel)]), offset=None)
    sample = prepare(both, problem.family, omit=np.zeros((1, len(both.x)), bool), screen=False)
    if not len(sample.rows):
        raise Failed(Reason.NO_INFORMATION)
    left = sample.x
    if sample.data.weights is not None:  # that projection took no account of them
        d = problem.family.allocate(CURVATURE, len(sample.rows))
        d[IN_INDEX, CURVATURE] = -sample.data.weights
        left = left - Curvature(sample, d).absorbed[: sample.k]
    effects = int(sample.n_effects()[0])
    return Equations(
        panel.x_names, y=left[-1], x=left[:-1], raw=panel.x, rows=sample.rows, absorbed=effects
    )


def within_corrected(problem: Problem) -> PanelFit:
    """Add (1 + rho) / T to rho, and refit the other coefficients given the new value."""
    equations, lag = _without_effects(problem), next(iter(problem.panel.outcome_lags))
    fit = least_squares(problem, equations)
    if lag not in fit.names:
        return fit
    j = fit.names.index(lag)
    periods = _effective_periods(problem.panel, equations.rows, rho=fit.theta[j])
    classical = fit.vcov
    if usual_kind(problem).is_robust:
        classical = least_squares(_classical(problem), equations).vcov
    direction = classical[j] / classical[j, j] / periods  # how all move when rho moves by 1 / T
    slope = np.eye(len(direction))
    slope[:, j] += direction
    corrected = fit.mapped(slope)
    return replace(corrected, theta=corrected.theta + direction)


def _effective_periods(panel: Panel, rows: Integers, rho: float) -> float:
    """Return the T of Nickell's bias: these rows' total weight, over that of their units.

    A unit's bias is proportional to the sum over s < t of rho^(t - s - 1) w_s w_t, over its mean
    weight. So where its rows' weights differ, it counts with the one weight that gives that bias.
    """
    start, w = run_start(panel.unit[rows]), row_weights(panel)[rows]
    sizes = np.diff(start)
    if panel.weights is None:
        return len(rows) / len(sizes)
    rho = float(np.clip(rho, -0.99, 1))  # in this range the sums are positive with equal weights
    both = np.stack([w, np.ones(len(rows))])
    carried = np.zeros_like(both)  # the sum over s of rho^(t - s - 1) w_s
    for position in range(1, sizes.max()):
        t = start[:-1][sizes > position] + position
        carried[:, t] = rho * carried[:, t - 1] + both[:, t - 1]
    weighted, plain = group_sums(both * carried, start)
    return float(w.sum() / (weighted / plain * sizes / group_sums(w, start)).sum())


def differences(panel: Panel) -> Equations:
    """Return each row less the one before it, where that is from the previous period.

    A difference has the later row's weight and clusters.
    """
    previous = earlier_rows(panel.unit_start, panel.time, 1)
    later = np.flatnonzero(previous >= 0)
    if not len(later):
        raise Failed(Failure(Reason.NO_INFORMATION, detail="no unit has two adjacent periods"))
    earlier, level = previous[later], less_offset(panel)
    x, y = panel.x[:, later] - panel.x[:, earlier], level[later] - level[earlier]
    return Equations(panel.x_names, y=y, x=x, raw=panel.x, rows=later)


def first_differences(problem: Problem) -> PanelFit:
    """Return least squares on the changes between adjacent periods."""
    return least_squares(problem, differences(problem.panel))


def linear_only(setting: Setting, options: Options) -> str | None:
    """Return an objection to any model but the linear one."""
    return None if setting.family.linear else "it is for the gaussian family."


def differenced(setting: Setting, options: Options) -> str | None:
    """Return an objection to a model from which differences do not remove the effects."""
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
    names, kind = problem.panel.x_names, usual_kind(problem)
    return each_panel(problem, fit, names=names, kind=kind, within_units=True)


def _estimate_within(problem: Problem, white: bool = False) -> Estimates:
    kind = Covariance.WHITE if white else usual_kind(problem)
    fit = partial(within, kind=kind)
    return each_panel(problem, fit, names=problem.panel.x_names, kind=kind, within_units=True)


def _about_within(setting: Setting, options: Options) -> str | None:
    if options.get("white") and (setting.panel.clusters or setting.panel.weights is not None):
        return (
            "row-wise White standard errors take neither clusters nor weights. Leave out the "
            "option white."
        )
    return linear_only(setting, options)


WITHIN = Estimator(
    "least squares within units",
    _estimate_within,
    {"white": Option("flag", False, late=True)},
    _about_within,
    cost=1,
    solvers=False,
    kind=Effects.ELIMINATED,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
)
WITHIN_CORRECTED = replace(
    WITHIN,
    summary="within, with (1 + rho) / T added to rho",
    estimate=partial(_without_intercept, within_corrected),
    options={},
    objection=_first_order,
    takes=Feature.BY_ROW,
)
FD = replace(
    WITHIN,
    summary="least squares on first differences",
    estimate=partial(_without_intercept, first_differences),
    options={},
    objection=differenced,
    links_periods=always,
    unused_rows="differenced away",
    takes=Feature.BY_ROW,
)
