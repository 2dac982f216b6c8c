"""Gibbs: the posterior of a probit with a normal intercept and slopes, from several chains.

The chains work with orthonormal columns, so the priors depend on no variable's origin or unit.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import joblib
import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.estimators.base import OF_ZERO, Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names
from hospido_mc.estimators.random.gibbs.chain import Data, Scratch, State, seeded, sweep
from hospido_mc.estimators.random.gibbs.diagnostics import effective_size, r_hat
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.integration.spreads import spread_names, spreads
from hospido_mc.likelihood.basis import Basis
from hospido_mc.margins.random_effects import over_normal_intercept
from hospido_mc.options import Option
from hospido_mc.solvers.matrices import invert

SD = "sd(Intercept)"
FAILING_R_HAT, DOUBTFUL_R_HAT, FEW_EFFECTIVE = 1.1, 1.01, 400
ROWS_AT_ONCE = 2_000_000  # times sweeps, between two chances to interrupt
MAX_SLOPES, MAX_VALUES = 9, 20_000_000
OPTIONS = {
    "chains": Option("integer", 4, low=2, high=64),
    "draws": Option("integer", 4000, low=20, high=10**6),
    "burn_in": Option("integer", 500, low=0, high=10**6),
    "prior_sd": Option("number", 10.0, low=0.01, high=10**4),
    "prior_scale": Option("number", 2.5, low=0.01, high=100),
}


def _spread_names(panel: Panel) -> tuple[str, ...]:
    return spread_names(("Intercept", *panel.z_names), correlated=True)


class Sampler:
    """The chains of one panel, which work in one `Basis` for beta and another for the effects."""

    def __init__(self, model: Regression, options: Options) -> None:
        panel, start = model.panel, model.panel.unit_start
        self.of_effects = Basis.of(np.vstack([np.ones(panel.n_rows), panel.z]))
        x, r = model.x, self.of_effects.columns

        def by_unit(columns: Floats) -> Floats:
            sums = np.array([group_sums(each * columns, start) for each in r])
            return np.ascontiguousarray(sums.transpose(2, 0, 1))

        self.burn_in, self.sweeps = options["burn_in"], options["burn_in"] + options["draws"]
        self.data = Data(
            side=2.0 * model.data.y - 1,
            offset=model.data.index(np.zeros(panel.n_rows)),
            x=np.ascontiguousarray(x.T),
            r=np.ascontiguousarray(r.T),
            start=np.array(start, dtype=np.int64),
            xx=x @ x.T + np.eye(model.k) / options["prior_sd"] ** 2,
            rr=by_unit(r),
            rx=by_unit(x),
            beta_precision=options["prior_sd"] ** -2.0,
            s_rate=0.5 / options["prior_scale"] ** 2,
        )

    def chain(
        self, pooled: Floats, seed: np.random.SeedSequence, count: Callable[[int], None]
    ) -> Floats:
        """Return the kept draws, (draws, K), with beta in its basis, from a wide start."""
        (units, q, k), rng = self.data.rx.shape, np.random.default_rng(seed.spawn(1)[0])
        sd = np.exp(rng.uniform(-1.5, 1, q))
        beta = pooled * np.hypot(1, sd[0])
        beta += rng.normal(scale=0.5 / np.sqrt(k), size=k)
        state = State(seeded(seed), beta, sd * rng.normal(size=(units, q)), np.diag(sd**-2), sd**2)
        betas, precisions = np.empty((self.sweeps, k)), np.empty((self.sweeps, q, q))
        work, step = Scratch.of(self.data), max(ROWS_AT_ONCE // len(self.data.side), 1)
        for at in range(0, self.sweeps, step):
            sweep(self.data, state, work, betas[at : at + step], precisions[at : at + step])
            count(min(step, self.sweeps - at))
        to_terms = self.of_effects.to_terms
        covariances = to_terms @ invert(precisions[self.burn_in :]) @ to_terms.T
        return np.hstack([betas[self.burn_in :], spreads(covariances, True)])


def _check_effects_show(panel: Panel) -> None:
    """Fail if no unit's outcome varies, since the prior alone would then set the spread."""
    ones = group_sums(panel.y, panel.unit_start)
    if not ((ones > 0) & (ones < np.diff(panel.unit_start))).any():
        raise Failed(Failure(Reason.NOT_IDENTIFIED, (SD,), "needs a unit whose outcome varies"))


def _caution(problem: Problem, largest_r_hat: float, least_size: float) -> str | None:
    if largest_r_hat > DOUBTFUL_R_HAT or least_size < FEW_EFFECTIVE:
        return (
            f"its chains may not have mixed. R-hat reaches {largest_r_hat:.3f} and should be below "
            f"{DOUBTFUL_R_HAT}; the effective size falls to {least_size:.0f} and should be above "
            f"{FEW_EFFECTIVE}. Raise --option draws."
        )
    if problem.vcov == Covariance.CLUSTER:
        return "its standard errors are the posterior's, and are not clustered. RE's follow --vcov."
    return None


def _fit(problem: Problem, options: Options) -> PanelFit:
    model, panel = Regression(problem), problem.panel
    model.require(panel.z_names)
    _check_effects_show(panel)
    # Under separation the posterior would be finite only because of the prior.
    pooled, sampler = model.pooled_maximum().checked().theta, Sampler(model, options)
    seeds = np.random.SeedSequence(problem.seeds[0]).spawn(options["chains"])
    count = problem.watcher("Gibbs sweeps", len(seeds) * sampler.sweeps)
    tasks = (joblib.delayed(sampler.chain)(pooled, seed, count) for seed in seeds)
    chains = np.array(joblib.Parallel(problem.solver.threads, backend="threading")(tasks))
    if not np.isfinite(chains).all():
        raise Failed(Reason.NOT_FINITE)

    in_basis = chains.reshape(-1, chains.shape[-1])
    to_terms = model.to_terms(chains.shape[-1])
    chains = chains @ to_terms.T
    names, ratios, sizes = model.terms + _spread_names(panel), r_hat(chains), effective_size(chains)
    if (ratios > FAILING_R_HAT).any():
        failure = Failure.of_terms(Reason.NOT_MIXED, names, ratios > FAILING_R_HAT)
        raise Failed(failure.adding(f"with R-hat above {FAILING_R_HAT}"))
    draws, tail = chains.reshape(-1, len(names)), (1 - problem.level) / 2
    beyond_zero = np.minimum((draws > 0).sum(axis=0), (draws < 0).sum(axis=0))
    p_values = np.minimum(2 * (beyond_zero + 1) / (len(draws) + 1), 1)
    p_values[model.k : model.k + 1 + len(panel.z)] = np.nan  # a standard deviation has one sign
    details: dict[str, float] = {}
    for name, ratio, size in zip(names, ratios, sizes, strict=True):
        details |= {f"R-hat: {name}": float(ratio), f"ESS: {name}": round(size)}
    return replace(
        PanelFit(names, in_basis.mean(axis=0), np.cov(in_basis.T)).mapped(to_terms),
        details=dict(sorted(details.items(), key=lambda item: item[0].startswith("ESS"))),
        interval=np.quantile(draws, [tail, 1 - tail], axis=0).T,
        p_values={OF_ZERO: p_values},
        caution=_caution(problem, ratios.max(), sizes.min()),
    )


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Return the posterior means, covariances and equal-tailed intervals."""
    names = pooled_names(problem.panel) + _spread_names(problem.panel)
    fit = partial(_fit, options=options)
    return each_panel(problem, fit, names=names, kind=Covariance.POSTERIOR)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.name != "probit":
        return "it is for the probit family. RE and RP fit its model in any."
    if len(setting.slopes) > MAX_SLOPES:
        return f"it takes at most {MAX_SLOPES} random slopes."
    parameters = len(pooled_names(setting.panel)) + (1 + len(setting.slopes)) ** 2
    if options["chains"] * (options["burn_in"] + options["draws"]) * parameters > MAX_VALUES:
        return f"it takes at most {MAX_VALUES:,} chains times sweeps times parameters."
    return None


GIBBS = Estimator(
    "random-effects probit by Gibbs sampling",
    estimate,
    OPTIONS,
    _objection,
    cost=10_000,
    solvers=False,
    kind=Effects.RANDOM,
    unit_slopes=True,
    own_names=r"Intercept|(sd|corr)\(.*\)",
    margins=OverRows(over_normal_intercept, re.escape(SD)),
    bootstraps=True,
    takes=Feature.OFFSET,
    revision=3,
)
