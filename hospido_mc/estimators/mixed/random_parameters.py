"""RP: random parameters by simulated likelihood (Greene 2001, section 4.5 and appendix A).

The intercept and the slopes in `unit[...]` are beta + Delta w_i + Gamma v_i, with Gamma lower
triangular or diagonal and v of unit variance. With `ar1`, v_t = rho v_{t-1} + sqrt(1 - rho^2) u_t.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.mixed.integral import Integral, Points
from hospido_mc.estimators.mixed.regression import (
    Regression,
    maximise_one,
    pooled_names,
    unit_covariates,
    varying_covariate,
)
from hospido_mc.estimators.single import Single, each_panel, transformed
from hospido_mc.options import Option
from hospido_mc.panel import Array, Panel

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

    def __init__(
        self, model: Regression, options: Mapping[str, Any], seed: tuple[int, ...]
    ) -> None:
        panel = model.panel
        self.z = np.vstack([np.ones(panel.n_rows), panel.z])
        self.q, self.ar1 = len(self.z), options["ar1"]
        self.entries = np.tril_indices(self.q) if options["correlated"] else np.diag_indices(self.q)
        super().__init__(model, options["draws"], len(self.entries[0]) + self.q * self.ar1)
        self.unit, self.law = panel.unit, DISTRIBUTIONS[options["distribution"]]
        self.age = (panel.time - panel.time[panel.unit_start[:-1]][self.unit]) * self.ar1
        periods, rng = self.age.max() + 1, np.random.default_rng(seed)
        halton = qmc.Halton(periods * self.q, scramble=bool(self.ar1), seed=rng).random(self.count)
        self.halton = halton.T.reshape(periods, self.q, 1, self.count)
        self.shifts = rng.random((periods, self.q, panel.n_units, 1))
        own = len(model.names) + np.arange(len(self.entries[0]))
        self.metric[own, own] *= (self.z**2).mean(axis=1)[self.entries[0]]
        angles = np.arange(own[-1] + 1, len(self.metric))
        self.metric[angles, angles] = panel.n_rows

    def points(self, gamma: Array, first: int, end: int) -> Points:
        rows = slice(*self.model.panel.unit_start[[first, end]])
        u = self.halton + self.shifts[:, :, first:end]
        u = self.law(u - (u >= 1))
        z, count = self.z[:, rows, None], len(self.entries[0])
        paths = _autoregression(u, gamma[count:]) if self.ar1 else u[None]
        v, *turns = paths.transpose(0, 2, 1, 3, 4)[:, :, self.age[rows], self.unit[rows] - first]
        slopes = np.array([z[a] * v[b] for a, b in zip(*self.entries, strict=True)])
        shift, curves = np.tensordot(gamma[:count], slopes, 1), {}
        if turns:
            loading = np.tensordot(self.factor(gamma).T, z, 1)
            slopes = np.concatenate([slopes, loading * turns[0]])
            for m, (a, b) in enumerate(zip(*self.entries, strict=True)):
                curves[m, count + b] = z[a] * turns[0][b]
                curves[count + b, count + b] = loading[b] * turns[1][b]
        return Points(
            np.full((end - first, self.count), -np.log(self.count)), shift, slopes, curves
        )

    def factor(self, gamma: Array) -> Array:
        matrix = np.zeros((self.q, self.q))
        matrix[self.entries] = gamma[: len(self.entries[0])]
        return matrix

    def start(self) -> Array:
        spread = 0.7 * self.model.scale / np.sqrt((self.z**2).mean(axis=1) * self.q + 1e-300)
        return np.r_[np.diag(spread)[self.entries], [0.5] * self.q * self.ar1]

    def natural(self, gamma: Array) -> Array:
        """Standard deviations, any correlations, and any autocorrelations."""
        covariance = self.factor(gamma) @ self.factor(gamma).T
        sd, count = np.sqrt(np.diag(covariance)), len(self.entries[0])
        correlations = (covariance / np.outer(sd, sd))[np.tril_indices(self.q, -1)]
        return np.r_[sd, correlations[: count - self.q], np.sin(gamma[count:])]


def _autoregression(u: Array, angle: Array) -> Array:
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


def _mean_terms(panel: Panel, covariates: tuple[str, ...]) -> dict[str, Array]:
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


def _spread_names(panel: Panel, options: Mapping[str, Any]) -> tuple[str, ...]:
    random = ("Intercept", *panel.z_names)
    pairs = [
        f"corr({random[b]}, {random[a]})"
        for a, b in zip(*np.tril_indices(len(random), -1), strict=True)
    ]
    rhos = [f"rho({name})" for name in random]
    return (
        *(f"sd({name})" for name in random),
        *pairs * options["correlated"],
        *rhos * options["ar1"],
    )


def _fit(problem: Problem, options: Mapping[str, Any]) -> Single:
    model = Regression(problem, _mean_terms(problem.panel, options["covariates"]))
    pooled, own = model.maximise(model.start), len(model.names)
    integral = Simulation(model, options, problem.seeds[0])
    start = np.r_[model.start if pooled.failure else pooled.theta, integral.start()]
    names = model.names + _spread_names(problem.panel, options)
    best = maximise_one(integral, start, integral.metric, problem.solver, names)

    def natural(theta: Array) -> Array:
        return np.r_[model.natural(theta), integral.natural(theta[own:])]

    natural(best.theta)  # a boundary is the better reason, if there is one
    vcov = integral.covariance(problem, best.checked())
    return Single(names, *transformed(natural, best.theta, vcov), best.value, best.iterations)


def estimate(problem: Problem, **options: Any) -> Estimates:
    panel = problem.panel
    names = pooled_names(panel, tuple(_mean_terms(panel, options["covariates"])))
    names += problem.family.ancillary + _spread_names(panel, options)
    return each_panel(problem, names, problem.vcov or "observed", partial(_fit, options=options))


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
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
    objection,
    cost=3000,
    solvers=False,
    kind="random",
    links_periods=lambda setting, options: options["ar1"],
    unit_slopes=True,
    own_names=r"Intercept|(sd|corr|rho)\(.*\)",
)
