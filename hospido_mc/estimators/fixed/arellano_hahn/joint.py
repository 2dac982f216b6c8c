"""AH: the Arellano-Hahn corrected likelihood, maximised jointly in theta and the effects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.fixed.mle import name_runaways, shared_mle
from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.profile import profile_information
from hospido_mc.options import Option
from hospido_mc.solvers.newton import maximise

BANDWIDTH = Option("integer", low=0, high=100)
OPTIONS = {
    "bandwidth": BANDWIDTH,
    "weights": Option("choice", "unbiased", ("unbiased", "uniform", "bartlett")),
}


def choose_bandwidth(problem: Problem, bandwidth: int | None) -> int:
    """The one given, or else 1 in a model with a lagged outcome and 0 in any other."""
    return int(bool(problem.panel.outcome_lags)) if bandwidth is None else bandwidth


def has_bandwidth(setting: Setting, options: Mapping[str, Any]) -> bool:
    given = options["bandwidth"]
    return bool(setting.outcome_lags) if given is None else given > 0


def estimate(problem: Problem, bandwidth: int | None, weights: str) -> Estimates:
    sample, mle = shared_mle(problem)
    objective = Penalised(sample, choose_bandwidth(problem, bandwidth), weights)
    solution = maximise(objective, mle.theta, mle.alpha, problem.solver, mle.failure, sample.pinned)
    # The penalty's curvature would make the standard errors too small, so it is left out.
    likelihood = Likelihood(sample)
    likelihood.evaluate(solution.theta, solution.alpha, np.flatnonzero(solution.failure == ""))
    solution = replace(
        name_runaways(sample, solution),
        information=profile_information(sample, likelihood.blocks),
        iterations=mle.iterations + solution.iterations,
        value=np.full(len(mle.value), np.nan),  # the penalised objective is not a likelihood
    )
    return summarise(problem, sample, solution)


AH = Estimator(
    "Arellano-Hahn corrected likelihood, maximised jointly",
    estimate,
    OPTIONS,
    links_periods=has_bandwidth,
    sturdier=("CML", "PS2", "AH-concentrated"),
)
