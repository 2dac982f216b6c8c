"""FV: the one-step analytical correction of Fernández-Val (2009) for binary outcomes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.estimators.fixed.arellano_hahn.lags import (
    BANDWIDTH,
    Kernel,
    choose_bandwidth,
    has_bandwidth,
    linked_rows,
)
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fixed_effects.point import Point
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.panel import group_sums
from hospido_mc.postestimation.partial_effects import (
    AverageEffects,
    Correction,
    mean_over_rows,
    row_effects,
)
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.roots import Root


class Noise(NamedTuple):
    """What the error in a row's estimated effect does there, to first order. All are (rows,)."""

    variance: Floats  # of that error
    with_past: Floats  # the part of its mean that earlier scores foretell
    score_bias: Floats  # the mean that it gives the row's score


def noise_in_effects(point: Point, bandwidth: int) -> Noise:
    """With w the Fisher weight, W its unit's sum and v the score, the parts are

    1 / W,      sum_l T / (T - l) v_{t-l} / W,      -w (F'' / (2 F' W) + the second part).
    """
    sample = point.sample
    _, slope, curve, _ = sample.family.response(point.index, point.phi)
    weight, score = -point.expected[IN_INDEX, CURVATURE], point.observed[IN_INDEX, SCORE]
    variance = 1 / np.maximum(group_sums(weight, sample.cell_start), FLAT)[sample.cell]
    past = np.zeros(len(score))
    for later, earlier, lag_weight in linked_rows(sample, bandwidth, Kernel.UNBIASED):
        past[later] += lag_weight * score[earlier]
    bend = np.divide(curve, 2 * slope, out=np.zeros(len(slope)), where=slope > 0)
    return Noise(variance, past * variance, -weight * (bend + past) * variance)


def estimate(problem: Problem, bandwidth: int | None) -> Estimates:
    """The MLE, less the bias that the noise in the effects gives it."""
    sample, mle = shared_mle(problem)
    point = Point.of(sample, mle)
    noise = noise_in_effects(point, choose_bandwidth(problem.panel, bandwidth))
    curvature = point.curvature(expected=True)
    score_bias = sample.by_panel((sample.x - curvature.absorbed) * noise.score_bias)
    theta = mle.theta - (curvature.bread * score_bias[:, None]).sum(axis=2)
    one_step = Root(theta, iterations=np.ones(len(theta), dtype=int), failure=mle.failure)
    profile = Profile(sample, mle.theta, mle.alpha, problem.solver)
    return summarise(problem, sample, profile.solution(mle, one_step))


def _average_effects(problem: Problem, point: Point, options: Options) -> AverageEffects:
    noise = noise_in_effects(point, choose_bandwidth(problem.panel, options["bandwidth"]))
    curvature, biases = point.curvature(expected=True), []
    for effect in row_effects(point):
        through_effects = curvature.project(effect.slope[None])[0] * noise.score_bias
        own = effect.curve / 2 * noise.variance + effect.slope * noise.with_past
        biases.append(own + through_effects)
    plain = AverageEffects.at(point, Correction.ANALYTICAL)
    return replace(plain, estimate=plain.estimate - mean_over_rows(point, np.array(biases)))


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.outcomes != 2 or setting.slopes:
        return "it is for binary outcomes with unit intercepts only. AH and DJ apply more widely."
    return None


FV = Estimator(
    "Fernández-Val's one-step correction, as in R's bife",
    estimate,
    {"bandwidth": BANDWIDTH},
    _objection,
    cost=8,
    links_periods=has_bandwidth,
    sturdier=("CML", "PS2", "AH-concentrated"),
    average_effects=_average_effects,
)
