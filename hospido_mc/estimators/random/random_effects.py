"""RE and CRE: a normal random intercept, by adaptive Gauss-Hermite quadrature."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import IN_INDEX, SCORE
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names
from hospido_mc.estimators.random.accuracy import about_nodes
from hospido_mc.estimators.random.conditioning import (
    LATER,
    later_runs,
    mundlak_terms,
    runs_as_units,
)
from hospido_mc.estimators.random.integral import (
    Integral,
    Points,
    integral_covariance,
    maximise_adapting,
)
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.estimators.several import or_several
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, delta_method
from hospido_mc.margins.common_margins import RandomIntercept
from hospido_mc.options import Option
from hospido_mc.solvers.common import Maximum
from hospido_mc.solvers.settings import Solver

SD = "sd(Intercept)"
MAX_NODES = 200


class Quadrature(Integral):
    """The intercept is sigma * v with v standard normal. `adapt` centres each unit's nodes on
    its posterior mode of v and scales them to the curvature there."""

    def __init__(self, model: Regression, nodes: int) -> None:
        super().__init__(model, nodes, 1)
        self.nodes, weights = special.roots_hermitenorm(nodes)
        self.log_weight = np.log(weights / weights.sum()) + self.nodes**2 / 2
        self.mode, self.spread = np.zeros(model.panel.n_units), np.ones(model.panel.n_units)
        self.unit = model.panel.unit

    def adapt(self, theta: Floats) -> None:
        """Find each unit's mode by Newton's method, with steps of limited length."""
        sigma, model = theta[-1], self.model
        longest = 2 * model.scale / max(abs(sigma), 1e-300)
        for _ in range(100):
            d = model.densities(theta, sigma * self.mode[self.unit])
            score, curvature = group_sums(d[IN_INDEX, SCORE:], model.panel.unit_start)
            precision = 1 + sigma**2 * np.abs(curvature)
            step = np.clip((sigma * score - self.mode) / precision, -longest, longest)
            self.mode, self.spread = self.mode + step, precision**-0.5
            if not np.abs(step / self.spread).max() > 1e-3:
                break

    def points(self, gamma: Floats, first: int, end: int) -> Points:
        spread = self.spread[first:end, None]
        v = self.mode[first:end, None] + spread * self.nodes
        by_row = np.repeat(v, np.diff(self.model.panel.unit_start[first : end + 1]), axis=0)
        return Points(
            self.log_weight + np.log(spread) - v**2 / 2, gamma[0] * by_row, by_row[None], {}
        )


def _maximise(
    model: Regression, start: Floats, nodes: int, solver: Solver
) -> tuple[Quadrature, Maximum]:
    """With too few nodes, each move of them moves the maximum, and the iteration never settles.

    So where it reaches the default limit, it starts again with twice as many.
    """
    while True:
        integral = Quadrature(model, nodes)
        best = maximise_adapting(integral, start, solver, (*model.names, SD))
        is_unsettled = best.failure == Failure(Reason.ITERATION_LIMIT)
        if not is_unsettled or solver.max_iterations is not None or nodes == MAX_NODES:
            return integral, best
        nodes = min(2 * nodes, MAX_NODES)


def _fit(problem: Problem, nodes: int, added: Mapping[str, Floats] | None = None) -> PanelFit:
    """Fit one panel. With `added` terms, as in CRE, each run of rows has an integral of its own."""
    panel = problem.panel if added is None else runs_as_units(problem.panel)
    model = Regression(replace(problem, panel=panel), added)
    model.require_changes(SD)
    pooled = model.maximise(model.start)
    theta = np.r_[model.start if pooled.failure else pooled.theta, 0.7 * model.scale]
    names = (*model.names, SD)
    integral, best = _maximise(model, theta, nodes, problem.solver)

    def natural(theta: Floats) -> Floats:
        """Only the size of sigma matters, so it is reported as positive."""
        return np.r_[model.natural(theta), np.copysign(1, best.theta[-1]) * theta[-1]]

    first_runs = panel.unit_start.searchsorted(problem.panel.unit_start)
    unit_scores = group_sums(integral.scores.T, first_runs).T
    asked = replace(problem, vcov=_kind(problem, correlated=added is not None))
    vcov = integral_covariance(asked, model.checked(best), unit_scores, model.k)
    theta, vcov = delta_method(natural, best.theta, vcov)
    fit = PanelFit(names, theta, vcov, loglik=best.value, iterations=best.iterations)
    fit = model.reported(fit)
    if later := panel.n_units - problem.panel.n_units:
        fit = replace(fit, details={"later_runs": later})
    if not problem.is_checked:
        return fit
    finer = Quadrature(model, 2 * integral.count)
    finer.mode = integral.mode
    finer.adapt(best.theta)
    return fit.with_caution(about_nodes(finer, best, integral.count))


def _fit_correlated(problem: Problem, nodes: int) -> PanelFit:
    """Fit CRE. If the later runs' own terms separate the outcome, they share the first runs'."""
    added = mundlak_terms(problem.panel)
    try:
        return _fit(problem, nodes, added)
    except Failed as error:
        own = {name for name in added if name.startswith(LATER)}
        if own.isdisjoint(error.failure.terms):
            raise
        return _fit(problem, nodes, {name: added[name] for name in added if name not in own})


def _kind(problem: Problem, correlated: bool) -> Covariance:
    """Return the kind of covariance. A unit's runs are not independent, so they are clustered."""
    is_split = correlated and later_runs(problem.panel).any()
    return problem.covariance(Covariance.CLUSTER if is_split else Covariance.OBSERVED)


def estimate(problem: Problem, nodes: int, correlated: bool = False) -> Estimates:
    """The maximum of the integrated likelihood; if `correlated`, with `mundlak_terms` added."""
    added = tuple(mundlak_terms(problem.panel)) if correlated else ()
    names = (*pooled_names(problem.panel, added), *problem.family.ancillary, SD)
    fit = partial(_fit_correlated if correlated else _fit, nodes=nodes)
    kind, has_scale = _kind(problem, correlated), bool(problem.family.spread_power)
    return each_panel(problem, fit, names=names, kind=kind, within_units=has_scale)


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.family.multi_index:
        return None
    from hospido_mc.estimators.several.random_effects import objection

    return objection(setting, options)


RE = Estimator(
    "normal random intercept, adaptive quadrature",
    or_several(estimate, "random_effects"),
    {"nodes": Option("integer", 25, low=5, high=MAX_NODES)},
    _objection,
    cost=200,
    revision=3,
    solvers=False,
    kind=Effects.RANDOM,
    own_names=r"(sd|corr)\((.* ~ )?Intercept\)",
    random_intercept=RandomIntercept(SD),
    takes=Feature.BY_UNIT,
    takes_if_multi_index=Feature.BY_UNIT,
)
CRE = replace(
    RE,
    summary="RE with the regressors' unit means and the initial outcome",
    estimate=partial(estimate, correlated=True),
    revision=3,
    own_names=rf"sd\(Intercept\)|(mean|initial)\(.*\)|{LATER}(:initial\(.*\))?",
    random_intercept=RandomIntercept(SD, added=mundlak_terms),
    takes_if_multi_index=None,
)
