"""Average effects, adjusted as the score is (Dhaene and Jochmans 2011, section 1).

With m a unit's total effect at theta and its ML effects, order j takes the sum of (I - E)^k m over
k = 0, ..., j. The covariance stacks that equation on the adjusted score's, over all units, so it is
for the population's average effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest, Options
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.profile_score.adjusted import PART_ROWS, Adjusted, AdjustedScore
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment
from hospido_mc.estimators.fixed.profile_score.slopes import linearise, secants
from hospido_mc.estimators.fixed.redraw import redrawn_move
from hospido_mc.estimators.parts import part_bounds
from hospido_mc.failures import succeeded
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.average_effect import row_weights
from hospido_mc.margins.estimated_effects import effects_at, margins_at
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.variance import DeltaMethod, from_unit_effects
from hospido_mc.solvers.roots import whitening

ORIGIN = "(row of origin)"  # the column by which every redrawn row finds its moves


def adjusted_margins(request: MarginRequest, point: Point, order: int) -> Margins:
    """Return the adjusted averages, with their covariance.

    A move of a variable with unit slopes stays a plug-in: a redrawn unit may lack that slope.
    """
    panel, found = request.problem.panel, margins_at(point, request.moves, Correction.PLUG_IN)
    chosen = [j for j, move in enumerate(request.moves) if not move.moves_slopes]
    if not (moves := [request.moves[j] for j in chosen]):
        return found
    delta = DeltaMethod(point, moves, expected=False)
    shares = np.array(
        [group_sums(each.share, panel.unit_start) for each in effects_at(point, moves)]
    )
    parts = group_sums(delta.deviations, panel.unit_start)
    parts += shares * delta.estimate[owners(panel.panel_start)].T

    through_theta = np.empty(parts.shape)
    theta = np.where(np.isfinite(point.loglik)[:, None], point.theta, np.nan)
    for first, end in part_bounds(panel, PART_ROWS):
        rows, units = (slice(*at[[first, end]]) for at in (panel.row_start, panel.panel_start))
        problem, own = request.problem.part(first, end), [move.take(rows) for move in moves]
        added, through_theta[:, units] = _adjust(
            problem, theta[first:end], own, delta.in_theta[first:end], order, request.options
        )
        parts[:, units] += added

    estimate, vcov = from_unit_effects(panel, parts, shares, through_theta, delta.coefficients)
    found.estimate[:, chosen], found.correction[:, chosen] = estimate, Correction.ADJUSTED
    found.vcov[:, np.c_[chosen], chosen] = vcov
    return replace(found, target=Target.POPULATION, covariance=Covariance.CLUSTER)


def _adjust(
    problem: Problem,
    theta: Floats,
    moves: Sequence[Move],
    in_theta: Floats,
    order: int,
    options: Options,
) -> tuple[Floats, Floats]:
    """Return each unit's part in the averages' adjustment, and in their error through theta.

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
        weights = np.array([row_weights(problem.family, panel, None, m.among) for m in moves])
        total_weight = (group_sums(weights, panel.row_start) / panel.mean_weight)[:, of_unit]

        def totals(at: Floats, panels: Integers) -> Floats:
            return terms.totals(at, panels, len(moves)) / total_weight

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
    """Return the terms beyond the plug-in, for k = 1, ..., order."""
    panel = problem.panel
    marked = replace(panel, extra={**panel.extra, ORIGIN: np.arange(float(panel.n_rows))})
    adjustment = Adjustment(partial(_row_effects, panel, moves), tuple(range(1, order + 1)))
    return Adjusted(problem, replace(sample, source=marked), adjustment, options)


def _row_effects(original: Panel, moves: Sequence[Move], point: Point) -> Floats:
    """Return the moves' effects in the informative rows of units that were listed or redrawn."""
    redrawn = point.sample.source
    origin = redrawn.extra[ORIGIN].astype(np.int64)
    found = []
    for average in effects_at(point, [redrawn_move(m, original, redrawn, origin) for m in moves]):
        value, among = average.effect.value, average.move.among
        found.append(value if among is None else value * among[point.sample.rows])
    return np.array(found)
