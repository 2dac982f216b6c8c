"""FV: the one-step analytical correction of Fernández-Val (2009) for binary outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.fixed.arellano_hahn.concentrated import linked_rows
from hospido_mc.estimators.fixed.arellano_hahn.joint import (
    BANDWIDTH,
    choose_bandwidth,
    has_bandwidth,
)
from hospido_mc.estimators.fixed.inference import invert, summarise
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fixed_effects.likelihood import Likelihood, responses
from hospido_mc.fixed_effects.profile import Profile, profile_information
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import Array, group_sums
from hospido_mc.solvers.blocks import FLAT


def bias_weights(
    sample: Sample, theta: Array, alpha: Array, bandwidth: int
) -> tuple[Array, Array, Array]:
    """For each row: its Fisher weight w, its unit's sum of w, and

        b = F'' / (2 F') + sum_l T / (T - l) v_{t-l},

    where v is the score. To first order, the effects' noise biases a sum of w_t u_t, with u
    demeaned by the weights w, in proportion to sum(w u b) / sum(w).
    """
    eta, nothing = sample.index(theta, alpha), np.empty((0, 0))
    _, slope, curve, _ = sample.family.response(eta, nothing)
    weight = -sample.derivatives(theta, alpha, expected=True)[0, 2]
    b = np.divide(curve, 2 * slope, out=np.zeros(len(eta)), where=slope > 0)
    score = sample.family.evaluate(sample.y, eta, nothing)[0, 1]
    for later, earlier, lag_weight in linked_rows(sample, bandwidth, "unbiased"):
        b[later] += lag_weight * score[earlier]
    return weight, np.maximum(group_sums(weight, sample.unit_start), FLAT)[sample.unit], b


def estimate(problem: Problem, bandwidth: int | None) -> Estimates:
    sample, mle = shared_mle(problem)
    profile = Profile(sample, mle.theta, mle.alpha, problem.solver)
    weight, total, b = bias_weights(
        sample, mle.theta, mle.alpha, choose_bandwidth(problem, bandwidth)
    )
    blocks = Likelihood(sample).from_rows(sample.derivatives(mle.theta, mle.alpha, expected=True))
    demeaned = sample.columns[1:] - responses(blocks)[0][:, sample.unit]
    shift = group_sums(demeaned * (weight * b / total), sample.row_start).T
    theta = mle.theta + (invert(profile_information(sample, blocks)) * shift[:, None]).sum(axis=2)
    return summarise(problem, sample, profile.solution(mle, theta, np.array(1), mle.failure))


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if setting.family.outcomes != 2 or setting.slopes:
        return "it is for binary outcomes with unit intercepts only. AH and DJ apply more widely."
    return None


FV = Estimator(
    "Fernández-Val's one-step correction, as in R's bife",
    estimate,
    {"bandwidth": BANDWIDTH},
    objection,
    cost=8,
    links_periods=has_bandwidth,
    sturdier=("CML", "PS2", "AH-concentrated"),
)
