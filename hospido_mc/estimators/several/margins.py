"""Margins in families with several indices, a panel at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator
from hospido_mc.estimators.fixed.jackknife.halves import period_halves
from hospido_mc.estimators.several.likelihood import JointMaximum
from hospido_mc.estimators.several.mle import joint_family, maximum_of, scores_of
from hospido_mc.estimators.several.model import JointModel, joint_model
from hospido_mc.estimators.several.moved import Shift, added, joint_effect, shifts
from hospido_mc.failures import succeeded
from hospido_mc.families.core.joint import Quantity
from hospido_mc.fixed_effects.elimination import responses
from hospido_mc.moves import Move
from hospido_mc.panel import Panel, group_sums, ranges
from hospido_mc.postestimation.covariance import delta_method
from hospido_mc.postestimation.partial_effects import Correction
from hospido_mc.postestimation.scores import clustered_products


class Averages(NamedTuple):
    """Of one panel. An effect that is not identified is NaN."""

    estimate: Floats  # (moves,)
    influence: Floats  # what each row adds to its error, (moves, rows)


def joint_margins(
    estimator: Estimator, problem: Problem, estimates: Estimates, moves: Sequence[Move]
) -> tuple[Floats, Floats, Correction]:
    """Estimates and variances, each (panels, moves), and their correction.

    With fixed effects they are for the population's average; without, for these rows'.
    """
    batch, is_jackknife = problem.panel, estimates.uncorrected is not None
    estimate, variance = np.full((2, batch.n_panels, len(moves)), np.nan)
    for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
        one, own = (
            problem.part(p, p + 1),
            [m.take(slice(*batch.row_start[p : p + 2])) for m in moves],
        )
        if estimator.kind is not Effects.FIXED:
            estimate[p], variance[p] = _without_effects(one, estimates, p, own)
            continue
        best = maximum_of(one)
        found = _jackknifed(one, best, own) if is_jackknife else _with_effects(best, own)
        scores = replace(scores_of(best, found.influence), rows=np.arange(one.panel.n_rows))
        estimate[p], variance[p] = found.estimate, np.diag(clustered_products(one.panel, scores)[0])
    return estimate, variance, Correction.JACKKNIFE if is_jackknife else Correction.NONE


class _Applied:
    """One move in one model."""

    def __init__(self, model: JointModel, move: Move) -> None:
        panel, indices = model.panel, model.family.indices(model.panel)
        self.quantity: Quantity = model.family.quantities(panel)[str(move.outcome)]
        self.step = shifts(panel, indices, move.step)
        self.start = None if move.start is None else shifts(panel, indices, move.start)
        self.share = _shares(panel, self.quantity)
        doubtful = {name for a in self.quantity.depends_on for name in model.parts[a].entangled}
        self.is_identified = not any(doubtful & shift.columns.keys() for shift in self.step)

    def shifts_at(self, values: dict[str, float], rows: Integers) -> tuple[Floats, Floats | None]:
        """The indices' step, and their start, in these rows."""
        size = len(self.share)
        start = None if self.start is None else added(self.start, values, size)[:, rows]
        return added(self.step, values, size)[:, rows], start


def _shares(panel: Panel, quantity: Quantity) -> Floats:
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    if quantity.rows is not None:
        weights = np.where(quantity.rows, weights, 0)
    return weights / weights.sum()


def _with_effects(best: JointMaximum, moves: Sequence[Move]) -> Averages:
    """A row of a unit that was dropped counts as zero."""
    model, likelihood, rows = best.model, best.likelihood, best.model.rows
    scores = likelihood.profile_scores(best.theta, best.alpha)
    following, q = responses(likelihood.blocks), likelihood.q
    eta = likelihood.linear(best.theta, best.alpha) + model.data.offset
    values, phi = dict(zip(model.names, best.theta, strict=True)), best.theta[model.bounds[-1] :]
    estimate, influence = np.full(len(moves), np.nan), np.zeros((len(moves), model.panel.n_rows))
    for j, move in enumerate(_Applied(model, each) for each in moves):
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
        in_theta += _through_changes(model, move.step, effect.in_step * share)
        in_theta += _through_changes(model, move.start or [], in_variables)
        estimate[j] = effect.value @ share
        # The noise in a unit's effects shows in how its rows' effects depart from their average.
        influence[j, rows] = effect.value * share + in_theta @ best.bread @ scores
        influence[j] -= estimate[j] * move.share
    return Averages(estimate, influence)


def _through_changes(model: JointModel, each: list[Shift], in_shift: Floats) -> Floats:
    """The average's derivative in the coefficients of the columns that change, (K,)."""
    result = np.zeros(len(model.names))
    for shift, slope in zip(each, in_shift, strict=False):
        for name, column in shift.columns.items():
            if name in model.names:
                result[model.names.index(name)] = column[model.rows] @ slope
    return result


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


def _without_effects(
    problem: Problem, estimates: Estimates, p: int, moves: Sequence[Move]
) -> tuple[Floats, Floats]:
    """By the delta method in the estimates as they are reported."""
    family, panel, kept = joint_family(problem), problem.panel, np.isfinite(estimates.theta[p])
    model = joint_model(family, panel, with_effects=False)
    names, applied = np.array(estimates.names)[kept], [_Applied(model, move) for move in moves]

    def averages(theta: Floats) -> Floats:
        values = dict(zip(names.tolist(), theta, strict=True))
        phi = family.internal(np.array([[values[name] for name in family.ancillary]]))[0]
        eta = np.array([np.array([values[n] for n in part.names]) @ part.x for part in model.parts])
        eta, result = eta + model.data.offset, np.zeros(len(applied))
        for j, move in enumerate(applied):
            effect = joint_effect(move.quantity, eta, phi, *move.shifts_at(values, model.rows))
            result[j] = effect.value @ move.share
        return result

    estimate, vcov = delta_method(
        averages, estimates.theta[p, kept], estimates.vcov[p][np.ix_(kept, kept)]
    )
    return np.where([move.is_identified for move in applied], estimate, np.nan), np.diag(vcov)
