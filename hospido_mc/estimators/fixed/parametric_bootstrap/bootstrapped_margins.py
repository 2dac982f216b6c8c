"""The MLE's average effects, less the median of their errors in PB's draws."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Options
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.estimators.fixed.parametric_bootstrap import ranks
from hospido_mc.estimators.fixed.parametric_bootstrap.draws import Refitted, over_draws
from hospido_mc.estimators.fixed.parametric_bootstrap.options import MOST_FAILED, Interval
from hospido_mc.estimators.fixed.redraw import redrawn_move
from hospido_mc.failures import succeeded
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.moves import Change, Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction, Target, averages
from hospido_mc.margins.row_effects import contrast_effect, derivative_effect, response_of
from hospido_mc.solvers.newton import Solution


def bootstrapped_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options
) -> AverageEffects:
    """Their standard errors are the spread of those errors, and so for these rows' average.

    In a dynamic model, a move of a variable with unit slopes stays a plug-in: each draw has a true
    effect of its own, which infinite slopes leave open.
    """
    result, draws = AverageEffects.at(point, moves, Correction.PLUG_IN), options["draws"]
    is_dynamic = bool(problem.panel.outcome_lags)
    chosen = [j for j, move in enumerate(moves) if not (move.moves_slopes and is_dynamic)]
    own, mle = [moves[j] for j in chosen], shared_mle(problem)
    # The moves are kept with the result, so that no others can come to have their ids.
    key = ("parametric bootstrap of moves", draws, *map(id, own))
    _, (plain, errors) = problem.shared(key, lambda: (own, _draw(problem, mle, own, draws)))

    is_enough = np.isnan(errors).mean(axis=1) <= MOST_FAILED
    std_error = np.full(result.estimate.shape, np.nan)
    for p, number in zip(*np.nonzero(is_enough), strict=True):
        std_error[p, chosen[number]] = np.nanstd(errors[p, :, number], ddof=1)
    corrected = np.isfinite(std_error)
    result.estimate[corrected] = (plain - ranks.median(errors))[is_enough]
    result.correction[corrected] = Correction.BOOTSTRAP
    kind = problem.covariance(problem.family.default_vcov)
    if options["interval"] == Interval.STUDENTISED and kind.is_robust:
        return result  # its errors follow the coefficients' clustered ones
    return AverageEffects(result.estimate, result.correction, point, Target.SAMPLE, std_error)


def _draw(
    problem: Problem, mle: tuple[Sample, Solution], moves: Sequence[Move], draws: int
) -> tuple[Floats, Floats]:
    """The MLE's averages, (panels, moves), and the draws' errors, (panels, draws, moves)."""
    sample, solution = mle
    plain = averages(with_saturated(Point.of(sample, solution)), moves)
    errors = np.full((len(plain), draws, len(moves)), np.nan)
    solved = np.flatnonzero(np.isfinite(plain).any(axis=1) & succeeded(solution.failure))
    measure = partial(_errors, problem, moves, plain)
    for p, parts in over_draws(problem, solved, draws, measure).items():
        errors[p] = np.concatenate(parts)
    return plain, errors


def _errors(problem: Problem, moves: Sequence[Move], plain: Floats, part: Refitted) -> Floats:
    """Of the averages in some draws, (draws, moves)."""
    p, batch = part.world.number, part.problem.panel
    origin = np.tile(np.arange(*problem.panel.row_start[p : p + 2]), batch.n_panels)
    own = [redrawn_move(move, problem.panel, batch, origin) for move in moves]
    found = averages(with_saturated(Point.of(part.sample, part.solution)), own)
    true = plain[p]
    if batch.outcome_lags:
        true = np.column_stack([_true_average(part, move) for move in own])
    return part.unless_failed(found - true)


def _true_average(part: Refitted, move: Move) -> Floats:
    """At the true parameters and each draw's own lagged outcomes, (draws,)."""
    world = part.world
    eta = world.process.index(part.y, world.earlier).T.ravel()
    rows = np.flatnonzero(np.isfinite(eta))

    def shift(change: Change) -> Floats:
        total = np.zeros(len(rows)) if change.offset is None else change.offset[rows]
        return sum((world.theta[j] * column[rows] for j, column in change.x.items()), total)

    phi = np.repeat(world.phi[:, None], len(rows), axis=1)
    response, effect = response_of(world.family, move.outcome, phi), np.zeros(len(eta))
    if move.start is None:
        effect[rows] = derivative_effect(response, eta[rows], shift(move.step)).value
    else:
        before = eta[rows] + shift(move.start)
        effect[rows] = contrast_effect(response, before, before + shift(move.step)).value
    return effect.reshape(-1, world.panel.n_rows).mean(axis=1)
