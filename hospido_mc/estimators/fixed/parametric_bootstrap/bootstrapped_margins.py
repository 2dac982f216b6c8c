"""The MLE's average effects, less the median of their errors in the bootstrap's draws."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.parametric_bootstrap import ranks
from hospido_mc.estimators.fixed.parametric_bootstrap.draws import Refitted, over_draws
from hospido_mc.estimators.fixed.parametric_bootstrap.options import MOST_FAILED, Interval
from hospido_mc.estimators.fixed.redraw import redrawn_move
from hospido_mc.failures import succeeded
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.average_effect import AverageEffect
from hospido_mc.margins.estimated_effects import margins_at
from hospido_mc.margins.index_model import IndexModel
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.variance import from_draws
from hospido_mc.solvers.newton import Solution


def bootstrapped_margins(request: MarginRequest, point: Point) -> Margins:
    """Return the corrected averages, with the covariance of their errors in the draws.

    In a dynamic model, a move of a variable with unit slopes stays a plug-in: each draw has a true
    effect of its own, which infinite slopes leave open.
    """
    problem, moves, options = request.problem, request.moves, request.options
    found, draws = margins_at(point, moves, Correction.PLUG_IN), options["draws"]
    # The moves are kept with the result, so that no others can come to have their ids.
    key, mle = ("parametric bootstrap of moves", draws, *map(id, moves)), shared_mle(problem)
    _, plain, errors = problem.shared(key, lambda: ([*moves], *_draw(problem, mle, moves, draws)))

    vcov = from_draws(errors)
    is_enough = np.isnan(errors).mean(axis=1) <= MOST_FAILED
    found.estimate[is_enough] = (plain - ranks.median(errors))[is_enough]
    found.correction[is_enough] = Correction.BOOTSTRAP
    kind = problem.covariance(problem.family.default_vcov)
    if options["interval"] == Interval.STUDENTISED and kind.is_robust:
        return found  # its standard errors follow the coefficients' clustered ones
    vcov = np.where(is_enough[:, :, None] & is_enough[:, None, :], vcov, np.nan)
    return replace(found, vcov=vcov, target=Target.SAMPLE, covariance=Covariance.PARAMETRIC)


def _draw(
    problem: Problem, mle: tuple[Sample, Solution], moves: Sequence[Move], draws: int
) -> tuple[Floats, Floats]:
    """Return the MLE's averages, (panels, moves), and their errors, (panels, draws, moves)."""
    sample, solution = mle
    plain = margins_at(with_saturated(Point.of(sample, solution)), moves).estimate
    if problem.panel.outcome_lags:
        plain[:, [j for j, move in enumerate(moves) if move.moves_slopes]] = np.nan
    errors = np.full((len(plain), draws, len(moves)), np.nan)
    solved = np.flatnonzero(np.isfinite(plain).any(axis=1) & succeeded(solution.failure))
    measure = partial(_errors, problem, moves, plain)
    for p, parts in over_draws(problem, solved, draws, measure).items():
        errors[p] = np.concatenate(parts)
    return plain, errors


def _errors(problem: Problem, moves: Sequence[Move], plain: Floats, part: Refitted) -> Floats:
    """Return the errors of the averages in some draws, (draws, moves), or NaN where `plain` is."""
    world, batch = part.world, part.problem.panel
    true, chosen = plain[world.number], np.flatnonzero(np.isfinite(plain[world.number]))
    first, end = problem.panel.row_start[world.number : world.number + 2]
    origin = np.tile(np.arange(first, end), batch.n_panels)
    own = [redrawn_move(moves[j], problem.panel, batch, origin) for j in chosen.tolist()]
    errors = np.full((batch.n_panels, len(moves)), np.nan)
    point = with_saturated(Point.of(part.sample, part.solution))
    errors[:, chosen] = margins_at(point, own).estimate
    if not batch.outcome_lags:
        return part.unless_failed(errors - true)
    # The truth is then at the true parameters and each draw's own lagged outcomes.
    index = world.process.index(part.y, world.earlier).T.ravel()
    rows, theta = np.flatnonzero(np.isfinite(index)), np.tile(world.theta, (batch.n_panels, 1))
    model = IndexModel(batch, world.family, batch.x_names, theta, rows, index[None, rows])
    errors[:, chosen] -= np.column_stack([AverageEffect(model, move).estimate for move in own])
    return part.unless_failed(errors)
