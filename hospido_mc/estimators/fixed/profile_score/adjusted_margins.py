"""Average effects, adjusted as the score is (Dhaene and Jochmans 2011, section 1).

With m a unit's total effect at theta and its ML effects, order j takes the sum of (I - E)^k m over
k = 0, ..., j. The errors stack that equation on the adjusted score's, over all units, so they are
for the population's average effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Options
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.estimators.fixed.profile_score.adjusted import PART_ROWS, Adjusted, AdjustedScore
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment
from hospido_mc.estimators.fixed.profile_score.slopes import linearise, secants
from hospido_mc.estimators.fixed.redraw import redrawn_move
from hospido_mc.estimators.parts import part_bounds
from hospido_mc.failures import succeeded
from hospido_mc.inference.scores import Scores, clustered_products
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.effect_errors import DeltaMethod, root
from hospido_mc.margins.moved import Moved
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction, Target
from hospido_mc.solvers.roots import whitening

ORIGIN = "(row of origin)"  # the column by which every redrawn row finds its moves


def adjusted_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options, order: int
) -> AverageEffects:
    """A move of a variable with unit slopes stays a plug-in: a redrawn unit may lack that slope."""
    panel, plain = problem.panel, AverageEffects.at(point, moves, Correction.PLUG_IN)
    chosen = [j for j, move in enumerate(moves) if not move.moves_slopes]
    if not chosen:
        return plain
    delta = DeltaMethod(point, expected=False)
    in_theta = np.zeros((panel.n_panels, len(chosen), point.theta.shape[1]))
    errors = np.zeros((len(chosen), panel.n_units))  # what each unit adds to each average's error
    for number, j in enumerate(chosen):
        average = delta.sensitivity(moves[j])
        in_theta[:, number], by_row = average.in_theta, np.zeros(panel.n_rows)
        by_row[average.moved.rows] = average.values
        errors[number] = group_sums(by_row * average.moved.share, panel.unit_start)

    estimate = plain.estimate.copy()
    theta = np.where(np.isfinite(point.loglik)[:, None], point.theta, np.nan)
    for first, end in part_bounds(panel, PART_ROWS):
        rows, units = (
            slice(*start[[first, end]]) for start in (panel.row_start, panel.panel_start)
        )
        own = [moves[j].take(rows) for j in chosen]
        added, through_theta = _adjust(
            problem.part(first, end), theta[first:end], own, in_theta[first:end], order, options
        )
        errors[:, units] += added + through_theta
        start = panel.panel_start[first : end + 1] - units.start
        estimate[first:end, chosen] += group_sums(added, start).T
    unit_shares = group_sums(average.moved.share, panel.unit_start)
    errors -= unit_shares * estimate[owners(panel.panel_start)][:, chosen].T

    scores = replace(
        Scores.by_unit(panel, errors), coefficients=(~point.sample.omitted).sum(axis=1)
    )
    std_error, correction = np.full(estimate.shape, np.nan), plain.correction.copy()
    std_error[:, chosen] = root(np.diagonal(clustered_products(panel, scores), axis1=1, axis2=2))
    correction[:, chosen] = Correction.ADJUSTED
    return AverageEffects(estimate, correction, point, Target.POPULATION, std_error)


def _adjust(
    problem: Problem,
    theta: Floats,
    moves: Sequence[Move],
    in_theta: Floats,
    order: int,
    options: Options,
) -> tuple[Floats, Floats]:
    """Each unit's part in the adjustment of the averages, and in their error through theta.

    Both are (moves, units). `in_theta` is the derivative of the unadjusted averages.
    """
    panel, (sample, mle) = problem.panel, shared_mle(problem)
    # A panel without informative rows has a point, but no information to measure steps by.
    solved = np.flatnonzero(np.isfinite(theta).all(axis=1) & succeeded(mle.failure))
    theta = np.where(np.isfinite(theta), theta, 0)
    score = AdjustedScore(problem, sample, order, options)
    used, of_unit = sample.cell_unit[sample.unit_cells[:-1]], owners(sample.panel_units)
    added, through_theta = np.zeros((2, len(moves), panel.n_units))
    # Where the mean is linear in the estimated effect, or in its exponential, there is no bias.
    of_means = all(move.outcome is None for move in moves)
    if not (score.closed and problem.family.glm and of_means):
        terms = _further_terms(problem, sample, moves, order, options)

        def totals(at: Floats, panels: Integers) -> Floats:
            return terms.totals(at, panels, len(moves)) / panel.panel_rows[of_unit]

        added[:, used], scale = totals(theta, solved), whitening(mle.information, solved)
        slopes = secants(
            lambda at, panels: group_sums(totals(at, panels), sample.panel_units).T,
            theta,
            solved,
            value=group_sums(added[:, used], sample.panel_units).T,
            scale=scale,
            rough=group_sums(terms.simulated, terms.units.panel_start) > 0,
        )
        # The inverse of a whitening matrix C is C' times the information.
        in_theta = in_theta + slopes @ scale.mT @ mle.information
    by_unit, bread, _, _ = linearise(score, theta, mle.information, solved)
    loadings = (in_theta @ bread)[of_unit]
    through_theta[:, used] = np.einsum("imj,ji->mi", loadings, by_unit)
    return added, through_theta


def _further_terms(
    problem: Problem, sample: Sample, moves: Sequence[Move], order: int, options: Options
) -> Adjusted:
    """Those beyond the plug-in, for k = 1, ..., order."""
    panel = problem.panel
    marked = replace(panel, extra={**panel.extra, ORIGIN: np.arange(float(panel.n_rows))})
    adjustment = Adjustment(partial(_row_effects, panel, moves), tuple(range(1, order + 1)))
    return Adjusted(problem, replace(sample, source=marked), adjustment, options)


def _row_effects(original: Panel, moves: Sequence[Move], point: Point) -> Floats:
    """The moves' effects in the informative rows of units that were listed or redrawn."""
    redrawn = point.sample.source
    origin = redrawn.extra[ORIGIN].astype(np.int64)
    own = (redrawn_move(move, original, redrawn, origin) for move in moves)
    return np.array([Moved(point, move).effect().value for move in own])
