"""RP: random parameters by simulated likelihood (Greene 2001, section 4.5 and appendix A).

The intercept and the slopes in `unit[...]` are beta + Delta w_i + Gamma v_i, with Gamma lower
triangular or diagonal and v of unit variance. With `ar1`, v_t = rho v_{t-1} + sqrt(1 - rho^2) u_t.
"""

from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names
from hospido_mc.estimators.random.accuracy import about_draws
from hospido_mc.estimators.random.draws import Sampler, UnitDraws, for_checking
from hospido_mc.estimators.random.integral import Integral, Points
from hospido_mc.estimators.random.regression import Regression, unit_covariates, varying_covariate
from hospido_mc.estimators.several import or_several
from hospido_mc.inference.covariance import Covariance, delta_method
from hospido_mc.integration.rules import DISTRIBUTIONS
from hospido_mc.integration.spreads import Spread
from hospido_mc.likelihood.basis import Basis
from hospido_mc.options import Option
from hospido_mc.solvers.common import maximise_one

MAX_DIMENSIONS = 1000
OPTIONS = {
    "draws": Option("integer", 500, low=10, high=10**5),
    "distribution": Option("choice", "normal", tuple(DISTRIBUTIONS)),
    "correlated": Option("flag", False),
    "ar1": Option("flag", False),
    "covariates": Option("expression", (), many=True),
    "sampler": Option("choice", Sampler.HALTON.value, tuple(map(str, Sampler)), late=True),
    "antithetic": Option("flag", False, late=True),
}


class Simulation(Integral):
    """Parameters: the entries of Gamma, then with `ar1` an angle for each rho = sin(angle)."""

    def __init__(self, model: Regression, options: Options, seed: tuple[int, ...]) -> None:
        panel = model.panel
        self.z = np.vstack([np.ones(panel.n_rows), panel.z])
        self.to_terms: Floats = np.eye(len(self.z))
        if options["correlated"] and not options["ar1"]:  # any basis then gives the same model
            model.require(panel.z_names)
            basis = Basis.of(self.z, panel.relative_weights)
            self.z, self.to_terms = basis.columns, basis.to_terms
        self.q, self.ar1 = len(self.z), options["ar1"]
        self.spread = _spread(panel, options)
        self.entries = self.spread.entries
        self.angles = self.q if self.ar1 else 0
        super().__init__(model, options["draws"], len(self.entries[0]) + self.angles)
        self.unit = panel.unit
        self.age = np.zeros(panel.n_rows, dtype=int)  # which of its unit's draws each row has
        if self.ar1:
            self.age = panel.time - panel.time[panel.unit_start[:-1]][self.unit]
        dimensions = (self.age.max() + 1) * self.q
        self.draws = UnitDraws(options, seed, dimensions=int(dimensions), units=panel.n_units)
        own = len(model.names) + np.arange(len(self.entries[0]))
        self.metric[own, own] *= (self.z**2).mean(axis=1)[self.entries[0]]
        angles = np.arange(own[-1] + 1, len(self.metric))
        self.metric[angles, angles] = panel.n_rows

    def points(self, gamma: Floats, first: int, end: int) -> Points:
        unit_start, count = self.model.panel.unit_start, len(self.entries[0])
        rows = slice(unit_start[first], unit_start[end])
        u = self.draws.of(first, end).reshape(-1, self.q, end - first, self.count)
        z = self.z[:, rows, None]

        def by_row(draws: Floats) -> Floats:
            """From (periods, q, units, R) to (q, rows, R)."""
            return draws.transpose(1, 0, 2, 3)[:, self.age[rows], self.unit[rows] - first]

        if self.ar1:
            v, v_in_angle, v_in_angle_twice = map(by_row, _autoregression(u, gamma[count:]))
        else:
            v = by_row(u)
        slopes = np.array([z[a] * v[b] for a, b in zip(*self.entries, strict=True)])
        shift, curves = np.tensordot(gamma[:count], slopes, 1), {}
        if self.ar1:
            loading = np.tensordot(self.spread.factor(gamma[:count]).T, z, 1)
            slopes = np.concatenate([slopes, loading * v_in_angle])
            for m, (a, b) in enumerate(zip(*self.entries, strict=True)):
                curves[m, count + b] = z[a] * v_in_angle[b]
                curves[count + b, count + b] = loading[b] * v_in_angle_twice[b]
        log_weight = np.full((end - first, self.count), -np.log(self.count))
        return Points(log_weight, shift, slopes, curves)

    def start(self) -> Floats:
        """Start values for the parameters of the distribution."""
        spread = 0.7 * self.model.scale / np.sqrt((self.z**2).mean(axis=1) * self.q + 1e-300)
        return np.r_[np.diag(spread)[self.entries], np.full(self.angles, 0.5)]

    def natural(self, gamma: Floats) -> Floats:
        """Standard deviations, any correlations, and any autocorrelations."""
        count = len(self.entries[0])
        spreads = self.spread.natural(gamma[:count], self.to_terms)
        return np.r_[spreads, np.sin(gamma[count:])]


def _autoregression(u: Floats, angle: Floats) -> Floats:
    """v and its first two derivatives in the angle, from u of shape (periods, q, units, R)."""
    paths = np.zeros((3, *u.shape))
    sin, cos = np.sin(angle)[:, None, None], np.cos(angle)[:, None, None]
    paths[0, 0] = u[0]
    for t in range(1, len(u)):
        v, first, second = paths[:, t - 1]
        paths[0, t] = sin * v + cos * u[t]
        paths[1, t] = cos * v - sin * u[t] + sin * first
        paths[2, t] = 2 * cos * first + sin * second - paths[0, t]
    return paths


def _mean_terms(panel: Panel, covariates: tuple[str, ...]) -> dict[str, Floats]:
    """Delta w_i times the variables with random parameters: ordinary regressors."""
    added = {}
    for name, values in zip(
        covariates, unit_covariates(panel, covariates)[:, panel.unit], strict=True
    ):
        added[name] = values
        added |= {
            f"{slope}:{name}": z * values for slope, z in zip(panel.z_names, panel.z, strict=True)
        }
    return added


def _spread(panel: Panel, options: Options) -> Spread:
    terms = ("Intercept", *panel.z_names)
    return Spread(terms, correlated=len(terms) if options["correlated"] else 1)


def _spread_names(panel: Panel, options: Options) -> tuple[str, ...]:
    spread = _spread(panel, options)
    return spread.names + tuple(f"rho({term})" for term in spread.terms if options["ar1"])


def _fit(problem: Problem, options: Options) -> PanelFit:
    model = Regression(problem, _mean_terms(problem.panel, options["covariates"]))
    model.require_changes(_spread_names(problem.panel, options)[0])
    pooled, own = model.maximise(model.start), len(model.names)
    integral = Simulation(model, options, problem.seeds[0])
    start = np.r_[model.start if pooled.failure else pooled.theta, integral.start()]
    names = model.names + _spread_names(problem.panel, options)
    best = maximise_one(integral, start, metric=integral.metric, solver=problem.solver, names=names)

    def natural(theta: Floats) -> Floats:
        return np.r_[model.natural(theta), integral.natural(theta[own:])]

    vcov = integral.covariance(problem, model.checked(best))
    theta, vcov = delta_method(natural, best.theta, vcov)
    fit = PanelFit(names, theta, vcov, loglik=best.value, iterations=best.iterations)
    fit = model.reported(fit)
    if not problem.is_checked:
        return fit
    finer = Simulation(model, *for_checking(options, problem.seeds[0]))
    return fit.with_caution(about_draws(finer, best, options["draws"]))


def estimate(problem: Problem, **options: Any) -> Estimates:
    """The maximum of the simulated likelihood."""
    panel = problem.panel
    names = pooled_names(panel, tuple(_mean_terms(panel, options["covariates"])))
    names += problem.family.ancillary + _spread_names(panel, options)
    return each_panel(
        problem,
        partial(_fit, options=options),
        names=names,
        kind=problem.covariance(Covariance.OBSERVED),
        within_units=bool(problem.family.spread_power),
    )


def _objection(setting: Setting, options: Options) -> str | None:
    if options["antithetic"] and options["draws"] % 2:
        return "antithetic draws come in pairs. Give an even number of draws."
    if setting.family.multi_index:
        from hospido_mc.estimators.several.random_parameters import objection

        return objection(setting, options)
    panel = setting.panel
    longest = (panel.time[panel.unit_start[1:] - 1] - panel.time[panel.unit_start[:-1]]).max() + 1
    periods = max(longest, setting.periods) if options["ar1"] else 1
    if periods * (1 + len(setting.slopes)) > MAX_DIMENSIONS:
        return f"it takes at most {MAX_DIMENSIONS:,} random parameters times periods."
    return varying_covariate(panel, options["covariates"])


RP = Estimator(
    "random intercept and slopes, simulated likelihood",
    or_several(estimate, "random_parameters"),
    OPTIONS,
    _objection,
    cost=3000,
    revision=2,
    solvers=False,
    kind=Effects.RANDOM,
    links_periods=lambda setting, options: options["ar1"],
    unit_slopes=True,
    own_names=r"Intercept|(sd|corr|rho)\(.*\)",
    takes=Feature.BY_UNIT,
    takes_if_multi_index=Feature.BY_UNIT,
)
