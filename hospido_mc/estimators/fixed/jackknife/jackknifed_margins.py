"""The jackknife of the MLE's own average effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Options
from hospido_mc.estimators.fixed.jackknife.fitted import all_fits, shared_split
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.estimators.fixed.one_index import OneIndexFit
from hospido_mc.failures import succeeded
from hospido_mc.inference.scores import clustered_products, sample_scores
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.margins.effect_errors import DeltaMethod, root
from hospido_mc.margins.identification import is_identified
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction, Target


def jackknifed_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options
) -> AverageEffects:
    """Each row's influence is jackknifed as the averages are, and their errors count all units."""
    whole, panel = with_saturated(Point.of(*shared_mle(problem))), problem.panel
    factor, (plain, plain_influence) = shared_split(problem).whole, _averages(whole, moves)
    estimate = factor[:, None] * plain
    influence = np.repeat(factor, panel.panel_rows) * plain_influence
    for half in all_fits(problem):
        assert isinstance(half.model, OneIndexFit)
        own = with_saturated(Point.of(half.model.sample, half.model.solution))
        known = is_identified(own, moves, dropped=own.sample.omitted & ~whole.sample.omitted)
        known &= succeeded(half.model.failure)[:, None]
        averages, by_row = _averages(own, moves)
        estimate -= half.weighted(np.where(known, averages, np.nan))
        weight = np.repeat(half.weight, panel.panel_rows)
        influence -= np.where(weight != 0, weight * by_row, 0)

    passed_over = np.isnan(estimate)
    correction = np.full(estimate.shape, Correction.JACKKNIFE, dtype=object)
    correction[passed_over] = Correction.NONE
    by_row = np.repeat(passed_over.T, panel.panel_rows, axis=1)
    influence = np.where(by_row, plain_influence, influence)
    scores = replace(sample_scores(whole.sample, influence), rows=np.arange(panel.n_rows))
    errors = root(np.diagonal(clustered_products(panel, scores), axis1=1, axis2=2))
    estimate = np.where(passed_over, plain, estimate)
    return AverageEffects(estimate, correction, whole, Target.POPULATION, errors)


def _averages(point: Point, moves: Sequence[Move]) -> tuple[Floats, Floats]:
    """The average effects, (panels, moves), and each source row's influence, (moves, rows)."""
    delta = DeltaMethod(point, expected=False)
    averages = np.empty((len(point.theta), len(moves)))
    influence = np.empty((len(moves), point.sample.source.n_rows))
    for j, average in enumerate(map(delta.sensitivity, moves)):
        averages[:, j] = average.moved.mean(average.values)
        influence[j] = delta.influence(average).sum(axis=0)
    return averages, influence
