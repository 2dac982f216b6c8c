"""RE and CRE: a normal random intercept in each index, by adaptive Gauss-Hermite quadrature."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.conditioning import (
    LATER,
    later_runs,
    mundlak_terms,
    runs_as_units,
)
from hospido_mc.estimators.random.mixed_model import (
    about_single_rows,
    mixed_fit,
    needs_residuals,
    start_values,
)
from hospido_mc.estimators.random.pooled import pooled_model
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.failures import Failed
from hospido_mc.inference.covariance import Covariance
from hospido_mc.integration import quadrature
from hospido_mc.integration.accuracy import confirms
from hospido_mc.integration.quadrature import MOST_NODES, Quadrature
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.margins.random_effects import over_normal_intercept, over_random_terms
from hospido_mc.options import Option

SD = "sd(Intercept)"
MAX_POINTS = 20_000


def _fit(problem: Problem, nodes: int, added: Mapping[str, Floats] | None = None) -> PanelFit:
    """Fit one panel. With `added` terms, as in CRE, each run of rows has an integral of its own."""
    panel = problem.panel if added is None else runs_as_units(problem.panel)
    model = pooled_model(replace(problem, panel=panel), added)
    terms, solver = RandomTerms.of(model.family, model.panel), problem.solver
    theta, mode, steps = start_values(model, terms), None, 0
    if model.is_costly:
        theta, mode, steps = quadrature.approach(model, terms, theta, solver)
    first, names = Quadrature(model, terms, nodes, mode), model.names + terms.spread.names
    integral, best = quadrature.maximise_retrying(first, theta, solver, names)
    best = replace(best, iterations=steps + best.iterations)

    first_runs = panel.unit_start.searchsorted(problem.panel.unit_start)
    fit = mixed_fit(problem, model, terms, best, group_sums(integral.scores.T, first_runs))
    if later := panel.n_units - problem.panel.n_units:
        fit = replace(fit, details={"later_runs": later})
    if problem.is_checked:
        finer = Quadrature(model, terms, integral.more_nodes, integral.mode)
        finer.adapt(best.theta)
        if not confirms(finer, best):
            return fit.with_caution(
                f"{integral.nodes:,} nodes are too few for these data: more give another fit. "
                "Raise the option nodes."
            )
    return fit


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


def _intercepts(setting: Setting | Problem) -> RandomTerms:
    return RandomTerms.of(setting.family, setting.panel.with_common_slopes())


def estimate(problem: Problem, nodes: int, correlated: bool = False) -> Estimates:
    """Return the maximum of the integrated likelihood, with `mundlak_terms` if `correlated`."""
    # A unit's runs are not independent of each other, so they are clustered.
    is_split = correlated and later_runs(problem.panel).any()
    return fit_panels(
        problem,
        partial(_fit_correlated if correlated else _fit, nodes=nodes),
        _intercepts(problem).spread.names,
        added=mundlak_terms(problem.panel) if correlated else None,
        vcov=Covariance.CLUSTER if is_split else Covariance.OBSERVED,
        within_units=needs_residuals(problem.family),
    )


def _objection(setting: Setting, options: Options) -> str | None:
    q = len(_intercepts(setting).index)
    if q not in MOST_NODES:
        return f"it takes at most {max(MOST_NODES)} random intercepts, and here are {q}. Use RP."
    if (points := quadrature.nodes_in_each(options["nodes"], q) ** q) > MAX_POINTS:
        return (
            f"its grid would have {points:,} points, and the limit is {MAX_POINTS:,}. Give fewer "
            "nodes."
        )
    return about_single_rows(setting)


RE = Estimator(
    "normal random intercept, adaptive quadrature",
    estimate,
    {"nodes": Option("integer", 25, low=5, high=MOST_NODES[1])},
    _objection,
    cost=200,
    revision=4,
    solvers=False,
    kind=Effects.RANDOM,
    own_names=r"(sd|corr)\((.* ~ )?Intercept\)",
    margins=OverRows(over_normal_intercept, re.escape(SD)),
    margins_if_multi_index=OverRows(over_random_terms, ".*"),
    takes=Feature.BY_UNIT,
    fits_multi_index=True,
)
CRE = replace(
    RE,
    summary="RE with the regressors' unit means and the initial outcome",
    estimate=partial(estimate, correlated=True),
    revision=4,
    own_names=rf"sd\(Intercept\)|(mean|initial)\(.*\)|{LATER}(:initial\(.*\))?",
    margins=OverRows(over_normal_intercept, re.escape(SD), added=mundlak_terms),
    fits_multi_index=False,
)
