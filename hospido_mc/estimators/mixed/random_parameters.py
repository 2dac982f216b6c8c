"""RP: random parameters by simulated likelihood (Greene 2001, section 4.5 and appendix A).

The intercept and the slopes in `unit[...]` are beta + Delta w_i + Gamma v_i, with Gamma lower
triangular or diagonal and v of unit variance. With `ar1`, v_t = rho v_{t-1} + sqrt(1 - rho^2) u_t.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from hospido_mc.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.mixed.integral import Integral, Points
from hospido_mc.estimators.mixed.regression import Regression, unit_covariates, varying_covariate
from hospido_mc.estimators.single import PanelFit, each_panel, pooled_names
from hospido_mc.options import Option
from hospido_mc.panel import Panel
from hospido_mc.postestimation.covariance import Covariance, delta_method
from hospido_mc.solvers.common import maximise_one

MAX_DIMENSIONS = 1000
# From a uniform draw to one with mean 0 and variance 1.
DISTRIBUTIONS = {
    "normal": lambda u: special.ndtri(np.clip(u, 1e-16, 1 - 1e-16)),
    "uniform": lambda u: np.sqrt(3) * (2 * u - 1),
    "tent": lambda u: np.sqrt(6) * np.sign(u - 0.5) * (1 - np.sqrt(2 * np.minimum(u, 1 - u))),
}
OPTIONS = {
    "draws": Option("integer", 500, low=10, high=10**5),
    "distribution": Option("choice", "normal", tuple(DISTRIBUTIONS)),
    "correlated": Option("flag", False),
    "ar1": Option("flag", False),
    "covariates": Option("expression", (), many=True),
}


class Simulation(Integral):
    """Every unit uses the same Halton points, moved round the unit cube by a shift of its own.

    Parameters: the entries of Gamma, then with `ar1` an angle for each rho = sin(angle).
    """

    def __init__(self, model: Regression, options: Options, seed: tuple[int, ...]) -> None:
        panel = model.panel
        self.z = np.vstack([np.ones(panel.n_rows), panel.z])
        self.q, self.ar1 = len(self.z), options["ar1"]
        self.entries = np.tril_indices(self.q) if options["correlated"] else np.diag_indices(self.q)
        self.angles = self.q if self.ar1 else 0
        super().__init__(model, options["draws"], len(self.entries[0]) + self.angles)
        self.unit, self.law = panel.unit, DISTRIBUTIONS[options["distribution"]]
        self.age = np.zeros(panel.n_rows, dtype=int)  # which of its unit's draws each row has
        if self.ar1:
            self.age = panel.time - panel.time[panel.unit_start[:-1]][self.unit]
        periods, rng = self.age.max() + 1, np.random.default_rng(seed)
        halton = qmc.Halton(periods * self.q, scramble=bool(self.ar1), seed=rng).random(self.count)
        self.halton = halton.T.reshape(periods, self.q, 1, self.count)
        self.shifts = rng.random((periods, self.q, panel.n_units, 1))
        own = len(model.names) + np.arange(len(self.entries[0]))
        self.metric[own, own] *= (self.z**2).mean(axis=1)[self.entries[0]]
        angles = np.arange(own[-1] + 1, len(self.metric))
        self.metric[angles, angles] = panel.n_rows

    def points(self, gamma: Floats, first: int, end: int) -> Points:
        unit_start, count = self.model.panel.unit_start, len(self.entries[0])
        rows = slice(unit_start[first], unit_start[end])
        uniform = self.halton + self.shifts[:, :, first:end]
        u = self.law(np.where(uniform >= 1, uniform - 1, uniform))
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
            loading = np.tensordot(self.factor(gamma).T, z, 1)
            slopes = np.concatenate([slopes, loading * v_in_angle])
            for m, (a, b) in enumerate(zip(*self.entries, strict=True)):
                curves[m, count + b] = z[a] * v_in_angle[b]
                curves[count + b, count + b] = loading[b] * v_in_angle_twice[b]
        log_weight = np.full((end - first, self.count), -np.log(self.count))
        return Points(log_weight, shift, slopes, curves)

    def factor(self, gamma: Floats) -> Floats:
        """Gamma, (q, q)."""
        matrix = np.zeros((self.q, self.q))
        matrix[self.entries] = gamma[: len(self.entries[0])]
        return matrix

    def start(self) -> Floats:
        """Start values for the parameters of the distribution."""
        spread = 0.7 * self.model.scale / np.sqrt((self.z**2).mean(axis=1) * self.q + 1e-300)
        return np.r_[np.diag(spread)[self.entries], np.full(self.angles, 0.5)]

    def natural(self, gamma: Floats) -> Floats:
        """Standard deviations, any correlations, and any autocorrelations."""
        covariance = self.factor(gamma) @ self.factor(gamma).T
        sd, count = np.sqrt(np.diag(covariance)), len(self.entries[0])
        correlations = (covariance / np.outer(sd, sd))[np.tril_indices(self.q, -1)]
        return np.r_[sd, correlations[: count - self.q], np.sin(gamma[count:])]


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


def _spread_names(panel: Panel, options: Options) -> tuple[str, ...]:
    random = ("Intercept", *panel.z_names)
    names = [f"sd({name})" for name in random]
    if options["correlated"]:
        pairs = zip(*np.tril_indices(len(random), -1), strict=True)
        names += [f"corr({random[b]}, {random[a]})" for a, b in pairs]
    if options["ar1"]:
        names += [f"rho({name})" for name in random]
    return tuple(names)


def _fit(problem: Problem, options: Options) -> PanelFit:
    model = Regression(problem, _mean_terms(problem.panel, options["covariates"]))
    pooled, own = model.maximise(model.start), len(model.names)
    integral = Simulation(model, options, problem.seeds[0])
    start = np.r_[model.start if pooled.failure else pooled.theta, integral.start()]
    names = model.names + _spread_names(problem.panel, options)
    best = maximise_one(integral, start, metric=integral.metric, solver=problem.solver, names=names)

    def natural(theta: Floats) -> Floats:
        return np.r_[model.natural(theta), integral.natural(theta[own:])]

    vcov = integral.covariance(problem, model.checked(best))
    theta, vcov = delta_method(natural, best.theta, vcov)
    return PanelFit(names, theta, vcov, loglik=best.value, iterations=best.iterations)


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
    )


def _objection(setting: Setting, options: Options) -> str | None:
    panel = setting.panel
    longest = (panel.time[panel.unit_start[1:] - 1] - panel.time[panel.unit_start[:-1]]).max() + 1
    periods = max(longest, setting.periods) if options["ar1"] else 1
    if periods * (1 + len(setting.slopes)) > MAX_DIMENSIONS:
        return f"it takes at most {MAX_DIMENSIONS:,} random parameters times periods."
    return varying_covariate(panel, options["covariates"])


RP = Estimator(
    "random intercept and slopes, simulated likelihood",
    estimate,
    OPTIONS,
    _objection,
    cost=3000,
    solvers=False,
    kind=Effects.RANDOM,
    links_periods=lambda setting, options: options["ar1"],
    unit_slopes=True,
    own_names=r"Intercept|(sd|corr|rho)\(.*\)",
    takes=Feature.BY_UNIT,
)
