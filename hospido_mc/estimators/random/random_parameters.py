"""RP: random parameters by simulated likelihood (Greene 2001, section 4.5 and appendix A).

The intercept and the slopes in `unit[...]` are beta + Delta w_i + Gamma v_i, with Gamma lower
triangular or diagonal and v of unit variance. With `ar1`, v_t = rho v_{t-1} + sqrt(1 - rho^2) u_t.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.mixed_model import (
    about_single_rows,
    mixed_fit,
    needs_residuals,
    start_values,
)
from hospido_mc.estimators.random.pooled import pooled_model
from hospido_mc.estimators.random.pooled_model import fit_panels
from hospido_mc.estimators.random.regression import unit_covariates, varying_covariate
from hospido_mc.integration.accuracy import confirms
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.integration.rules import DISTRIBUTIONS
from hospido_mc.integration.simulation import Sampler, Sampling, Simulation
from hospido_mc.likelihood.basis import Basis
from hospido_mc.margins.random_effects import over_random_terms
from hospido_mc.options import Option
from hospido_mc.solvers.common import maximise_one

MAX_DIMENSIONS = 1000  # random terms times periods
MAX_MULTI_INDEX_TERMS = 20
ROUGH_DRAWS, ROUGH_STEPS = 40, 20  # on the way to the maximum
MANY_DRAWS = 20_000
FIRST_ANGLE = 0.5  # whose sine is the start value of an autocorrelation
OPTIONS = {
    "draws": Option("integer", 500, low=10, high=10**5),
    "distribution": Option("choice", "normal", tuple(DISTRIBUTIONS)),
    "correlated": Option("flag", False),
    "ar1": Option("flag", False),
    "covariates": Option("expression", (), many=True),
    "sampler": Option("choice", Sampler.HALTON.value, tuple(map(str, Sampler)), late=True),
    "antithetic": Option("flag", False, late=True),
}


def _mean_terms(panel: Panel, covariates: tuple[str, ...]) -> dict[str, Floats]:
    """Return the regressors for Delta: each covariate times each variable with a random term."""
    added = {}
    for name, values in zip(
        covariates, unit_covariates(panel, covariates)[:, panel.unit], strict=True
    ):
        added[name] = values
        added |= {
            f"{slope}:{name}": z * values for slope, z in zip(panel.z_names, panel.z, strict=True)
        }
    return added


def _in_basis(terms: RandomTerms, weights: Floats | None) -> RandomTerms:
    """Return the same correlated terms, with orthonormal variables within each index.

    The model is the same in any basis, and in this one no variable's origin affects the fit.
    """
    z, to_terms = terms.z.copy(), np.eye(len(terms.z))
    for index in np.unique(terms.index):
        own = np.flatnonzero(terms.index == index)
        basis = Basis.of(terms.z[own], weights)
        z[own], to_terms[np.ix_(own, own)] = basis.columns, basis.to_terms
    return replace(terms, z=z, spread=replace(terms.spread, to_terms=to_terms))


def _rho_names(terms: RandomTerms, options: Options) -> tuple[str, ...]:
    return tuple(f"rho({term})" for term in terms.spread.terms if options["ar1"])


def _fit(problem: Problem, options: Options) -> PanelFit:
    model = pooled_model(problem, _mean_terms(problem.panel, options["covariates"]))
    terms = RandomTerms.of(problem.family, problem.panel, options["correlated"])
    if options["correlated"] and not options["ar1"]:
        model.require(terms.spread.terms[len(np.unique(terms.index)) :])  # all but the intercepts
        terms = _in_basis(terms, problem.panel.relative_weights)
    rho = _rho_names(terms, options)
    settings = {key: options[key] for key in ("distribution", "sampler", "antithetic", "ar1")}
    sampling = Sampling(options["draws"], problem.seeds[0], **settings)
    integral, names = Simulation(model, terms, sampling), model.names + terms.spread.names + rho
    maximise = partial(maximise_one, metric=integral.metric, names=names)

    theta, steps = np.r_[start_values(model, terms), np.full(len(rho), FIRST_ANGLE)], 0
    if model.is_costly and sampling.draws > 3 * ROUGH_DRAWS:
        rough = Simulation(model, terms, replace(sampling, draws=ROUGH_DRAWS))
        near = maximise(rough, theta, solver=replace(problem.solver, max_iterations=ROUGH_STEPS))
        if not near.failure:
            theta, steps = near.theta, near.iterations
    best = maximise(integral, theta, solver=problem.solver)
    best = replace(best, iterations=steps + best.iterations)
    fit = mixed_fit(problem, model, terms, best, integral.scores.T, rho)
    if problem.is_checked and not confirms(Simulation(model, terms, _finer(sampling)), best):
        return fit.with_caution(
            f"{sampling.draws:,} draws are too few for these data: more give another fit, and the "
            "standard errors may be far too small. Raise the option draws, or use RE if only "
            "intercepts are random."
        )
    return fit


def _finer(sampling: Sampling) -> Sampling:
    """Return the settings of more draws, which are independent of the fit's.

    Twice as many often miss the same outlying units as the fit did, so there are eight times as
    many unless that is very many.
    """
    draws = max(2 * sampling.draws, min(8 * sampling.draws, MANY_DRAWS))
    return replace(sampling, draws=draws, seed=(*sampling.seed, 1))


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Return the maximum of the simulated likelihood."""
    terms = RandomTerms.of(problem.family, problem.panel, options["correlated"])
    return fit_panels(
        problem,
        partial(_fit, options=options),
        terms.spread.names + _rho_names(terms, options),
        added=_mean_terms(problem.panel, options["covariates"]),
        within_units=needs_residuals(problem.family),
    )


def _objection(setting: Setting, options: Options) -> str | None:
    if options["antithetic"] and options["draws"] % 2:
        return "antithetic draws come in pairs. Give an even number of draws."
    panel = setting.panel
    q = len(RandomTerms.of(setting.family, panel).index)
    if setting.family.multi_index and (objection := _multi_index_objection(q, options)):
        return objection
    longest = (panel.time[panel.unit_start[1:] - 1] - panel.time[panel.unit_start[:-1]]).max() + 1
    periods = max(longest, setting.periods) if options["ar1"] else 1
    if periods * q > MAX_DIMENSIONS:
        return f"it takes at most {MAX_DIMENSIONS:,} random parameters times periods."
    return varying_covariate(panel, options["covariates"]) or about_single_rows(setting)


def _multi_index_objection(q: int, options: Options) -> str | None:
    """Return an objection to an option that needs a single index, or to too many random terms."""
    if options["ar1"]:
        return "with several indices, a unit's random terms are constant. Leave out ar1."
    if options["covariates"]:
        return (
            "with several indices it takes no covariates. Write them as regressors, and as "
            "products with the variables that have random slopes."
        )
    if q > MAX_MULTI_INDEX_TERMS:
        return (
            f"with several indices it takes at most {MAX_MULTI_INDEX_TERMS} random terms, and here "
            f"are {q}."
        )
    return None


RP = Estimator(
    "random intercept and slopes, simulated likelihood",
    estimate,
    OPTIONS,
    _objection,
    cost=3000,
    revision=3,
    solvers=False,
    kind=Effects.RANDOM,
    links_periods=lambda setting, options: options["ar1"],
    unit_slopes=True,
    own_names=r"Intercept|(sd|corr|rho)\(.*\)",
    takes=Feature.BY_UNIT,
    margins_if_multi_index=OverRows(over_random_terms, ".*"),
    fits_multi_index=True,
)
