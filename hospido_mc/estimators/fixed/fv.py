"""FV: the one-step analytical correction of Fernández-Val (2009) for binary outcomes.

With further sets of effects it is that of Fernández-Val and Weidner (2016).
"""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, MarginRequest, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.arellano_hahn.lags import (
    BANDWIDTH,
    Kernel,
    choose_bandwidth,
    has_bandwidth,
    linked_rows,
)
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.noise import Noise, less_bias
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.profile import Profile
from hospido_mc.likelihood.sets import effect_sets
from hospido_mc.margins.results import Margins
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.roots import Root


def noise_in_effects(point: Point, bandwidth: int) -> Noise:
    """Return the three parts of the noise in the effects, summed over the sets of effects.

    With w the Fisher weight, W its sum over the rows that share the effect and v the score, they
    are

    1 / W,      sum_l T / (T - l) v_{t-l} / W,      -w (F'' / (2 F' W) + the second part).

    Row weights u enter w and v. Then V / W^2 replaces 1 / W, where V is the sum of u w, and the
    score's covariance with the curvature, c, adds c (u / W - V / W^2) to the third part.
    """
    sample, row_weights = point.sample, point.sample.data.weights
    mean, slope, curve, _ = sample.family.response(point.index, point.phi)
    fisher = -point.expected[IN_INDEX, CURVATURE]
    links = linked_rows(sample, bandwidth, Kernel.UNBIASED)
    variance, with_past, with_own = np.zeros((3, len(fisher)))
    for effects in effect_sets(sample):
        inverse = 1 / np.maximum(effects.totals(fisher), FLAT)
        for later, earlier, lag_weight in links:
            past = lag_weight * point.observed[IN_INDEX, SCORE, earlier]
            with_past[later] += (
                np.where(effects.shared(later, earlier), past, 0) * effects.in_rows(inverse)[later]
            )
        if row_weights is None:
            variance += effects.in_rows(inverse)
        else:
            variance += effects.in_rows(effects.totals(row_weights * fisher) * inverse**2)
            with_own += row_weights * effects.in_rows(inverse)
    bend = _per_slope(curve, slope)
    score_bias = -fisher * (bend / 2 * variance + with_past)
    if row_weights is not None:
        covariance = fisher * (bend - _per_slope(fisher / row_weights, slope) * (1 - 2 * mean))
        score_bias += covariance * (with_own - variance)
    return Noise(variance, with_past, score_bias)


def _per_slope(values: Floats, slope: Floats) -> Floats:
    return np.divide(values, slope, out=np.zeros(len(slope)), where=slope > 0)


def estimate(problem: Problem, bandwidth: int | None) -> Estimates:
    """Return the MLE, less the bias that the noise in the effects gives it."""
    sample, mle = shared_mle(problem)
    point = Point.of(sample, mle)
    noise = noise_in_effects(point, choose_bandwidth(problem.panel, bandwidth))
    curvature = point.curvature(expected=True)
    score_bias = sample.by_panel((sample.x - curvature.absorbed) * noise.score_bias)
    theta = mle.theta - (curvature.bread * score_bias[:, None]).sum(axis=2)
    one_step = Root(theta, iterations=np.ones(len(theta), dtype=int), failure=mle.failure)
    profile = Profile(sample, mle.theta, mle.alpha, problem.solver)
    return summarise(problem, sample, profile.solution(mle, one_step))


def _margins(request: MarginRequest, point: Point) -> Margins:
    """Return the average effects, less the bias that the noise in the effects gives them."""
    bandwidth = choose_bandwidth(request.problem.panel, request.options["bandwidth"])
    noise = noise_in_effects(point, bandwidth)
    return less_bias(point, request.moves, noise, point.curvature(expected=True))


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.outcomes != 2 or setting.slopes:
        return "it is for binary outcomes with unit intercepts only. AH and DJ apply more widely."
    return None


FV = Estimator(
    "Fernández-Val's one-step correction, as in R's bife and alpaca",
    estimate,
    {"bandwidth": BANDWIDTH},
    _objection,
    cost=8,
    links_periods=has_bandwidth,
    corrects_mle=True,
    margins=AtEffects(_margins),
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
)
