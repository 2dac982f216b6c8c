"""Margins in families with several indices, a panel at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import group_sums, ranges
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options
from hospido_mc.estimators.fixed.jackknife.halves import period_halves
from hospido_mc.estimators.several.common_margins import NORMAL, common_margins
from hospido_mc.estimators.several.mle import maximum_of
from hospido_mc.estimators.several.moved import Applied, joint_effect, through_changes
from hospido_mc.failures import succeeded
from hospido_mc.inference.scores import clustered_products, joint_scores
from hospido_mc.likelihood.elimination import responses
from hospido_mc.likelihood.joint_likelihood import JointMaximum
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import Correction


class Averages(NamedTuple):
    """Of one panel. An effect that is not identified is NaN."""

    estimate: Floats  # (moves,)
    influence: Floats  # what each row adds to its error, (moves, rows)


def joint_margins(
    estimator: Estimator,
    problem: Problem,
    estimates: Estimates,
    moves: Sequence[Move],
    options: Options,
) -> tuple[Floats, Floats, Correction]:
    """Estimates and variances, each (panels, moves), and their correction.

    With fixed effects they are for the population's average; without, for these rows'.
    """
    batch, is_jackknife = problem.panel, estimates.uncorrected is not None
    law = options.get("distribution", NORMAL) if estimator.kind is Effects.RANDOM else None
    estimate, variance = np.full((2, batch.n_panels, len(moves)), np.nan)
    for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
        one, own = (
            problem.part(p, p + 1),
            [m.take(slice(*batch.row_start[p : p + 2])) for m in moves],
        )
        if estimator.kind is not Effects.FIXED:
            estimate[p], variance[p] = common_margins(
                one, estimates.names, estimates.theta[p], estimates.root_of_vcov(p), own, law
            )
            continue
        best = maximum_of(one)
        found = _jackknifed(one, best, own) if is_jackknife else _with_effects(best, own)
        scores = replace(joint_scores(best, found.influence), rows=np.arange(one.panel.n_rows))
        estimate[p], variance[p] = found.estimate, np.diag(clustered_products(one.panel, scores)[0])
    return estimate, variance, Correction.JACKKNIFE if is_jackknife else Correction.NONE


def _with_effects(best: JointMaximum, moves: Sequence[Move]) -> Averages:
    """A row of a unit that was dropped counts as zero."""
    model, likelihood, rows = best.model, best.likelihood, best.model.rows
    scores = likelihood.profile_scores(best.theta, best.alpha)
    following, q = responses(likelihood.blocks), likelihood.q
    eta = likelihood.linear(best.theta, best.alpha) + model.data.offset
    to_terms, phi = model.to_terms(len(best.theta)), best.theta[model.bounds[-1] :]
    values = dict(zip(model.names, to_terms @ best.theta, strict=True))
    estimate, influence = np.full(len(moves), np.nan), np.zeros((len(moves), model.panel.n_rows))
    for j, move in enumerate(Applied(model, each, model.panel) for each in moves):
        if not move.is_identified:
            continue
        effect, share = (
            joint_effect(move.quantity, eta, phi, *move.shifts_at(values, rows)),
            move.share[rows],
        )
        in_variables = effect.in_variables * share
        in_theta = (likelihood.columns * in_variables[likelihood.variable]).sum(axis=1)
        in_theta -= np.einsum(
            "aji,ai->j", following, group_sums(in_variables[:q], model.unit_start)
        )
        in_theta += through_changes(model, move.step, effect.in_step * share) @ to_terms
        in_theta += through_changes(model, move.start or [], in_variables) @ to_terms
        estimate[j] = effect.value @ share
        # The noise in a unit's effects shows in how its rows' effects depart from their average.
        influence[j, rows] = effect.value * share + in_theta @ best.bread @ scores
        influence[j] -= estimate[j] * move.share
    return Averages(estimate, influence)


def _jackknifed(problem: Problem, best: JointMaximum, moves: Sequence[Move]) -> Averages:
    whole, panel = _with_effects(best, moves), problem.panel
    estimate, influence = 2 * whole.estimate, 2 * whole.influence
    for half in period_halves(panel):
        rows = ranges(half.window.first, half.window.end - half.window.first)
        part = replace(problem, panel=panel.where(np.isin(np.arange(panel.n_rows), rows)))
        own = _with_effects(maximum_of(part), [move.take(rows) for move in moves])
        estimate -= half.weight[0] * own.estimate
        influence[:, rows] -= half.weight[0] * own.influence
    return Averages(estimate, influence)
