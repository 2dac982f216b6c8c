"""A fit's table of margins, and the warnings that its reader needs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import Objects
from hospido_mc.core.wording import few
from hospido_mc.estimators.advice import FOR_AVERAGE_EFFECTS
from hospido_mc.estimators.average_effects import margins
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.description import Effects, MarginRequest
from hospido_mc.fitting import stages
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.tables import only_value, with_intervals
from hospido_mc.formula.variables import inputs
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.estimated_effects import model_at
from hospido_mc.margins.index_model import for_outcomes
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Target
from hospido_mc.margins.unit_slopes import SlopesEffect
from hospido_mc.margins.variable_moves import VariableMoves, variable_moves


@dataclass(frozen=True)
class MarginTable:
    """The margins that the data identify, and warnings about these and the others."""

    frame: pd.DataFrame
    variables: dict[str, str]  # by term, what moves: a category, or in an ordered model its level
    target: Target | None
    covariance: Covariance  # the kind of their standard errors
    unidentified: list[str]
    warnings: list[str]


def variables_of(job: Job) -> list[VariableMoves]:
    """Return the moves of the model's variables, which are built once for all its estimators."""
    data = job.data
    build = partial(variable_moves, data.formula, data.dataset.columns, data.model)
    return job.problem.shared("variables", build)


def warn_once(job: Job, warnings: Sequence[str]) -> None:
    """Log the warnings that no estimator of the same model has logged."""
    for text in warnings:
        job.problem.shared(
            ("warning", text), partial(logging.getLogger(__name__).warning, "%s", text)
        )


@np.errstate(all="ignore")  # infinite effects are expected here
def margin_table(job: Job, estimates: Estimates, point: Point | None) -> MarginTable:
    """Return a fit's margins and their warnings. Only a fixed-effects estimator has a `point`."""
    stages.begin(f"Margins of {job.name}")
    variables = variables_of(job)
    owners = {move.name: each.variable.name for each in variables for move in each.moves}
    every = [move for each in variables for move in each.moves]
    defined = [move for move in every if _is_defined(move)]
    moves = for_outcomes(job.problem.family, job.problem.panel, defined)
    found = margins(MarginRequest(job.estimator, job.options, job.problem, estimates, moves, point))
    terms = np.array([_term(job, move) for move in moves], dtype=object)
    t_df = only_value(estimates.t_df)
    frame = with_intervals(terms, found.estimate[0], found.std_error[0], job.method.level, t_df)
    frame["correction"] = [str(each) for each in found.correction[0]]
    if job.problem.family.ordinal or job.problem.family.multi_index:
        frame["outcome"] = [_outcome(job, move) for move in moves]
    known = np.isfinite(found.estimate[0])
    shown = [move for move, is_known in zip(moves, known, strict=True) if is_known]
    lacking = [move for move in defined if move.name not in {each.name for each in shown}]

    warnings = _about_variables(variables) + _about_unidentified(job, lacking)
    if undefined := [move.name for move in every if not _is_defined(move)]:
        warnings.append(
            f"No margin for {few(undefined)}: in some rows a term has no derivative in it, as "
            "sqrt() has none at 0, or no value once it is changed."
        )
    if point is not None:
        for move in {move.name: move for move in shown if move.moves_slopes}.values():
            warnings += _about_slopes(SlopesEffect(model_at(point), move, point))
    warnings += about_plug_ins(job, terms[known], found.correction[0, known])
    return MarginTable(
        frame=frame[known],
        variables={_term(job, m): owners[m.name] if m.outcome is None else m.name for m in shown},
        target=found.target,
        covariance=job.problem.reported_kind(found.covariance or estimates.covariance),
        unidentified=list(terms[~known]),
        warnings=warnings,
    )


def about_partial_effects(job: Job) -> list[str]:
    """Return a warning if a column's partial effect could be taken for its variable's effect."""
    model, spread = job.data.model, []
    for each in variables_of(job):
        # In a linear model the dummies of one category may ignore each other.
        terms = {regressor.term for regressor in each.regressors}
        count = len(terms if job.problem.family.linear else each.regressors)
        if count > 1 and set(each.regressors) & set(model.common):
            spread.append(each.variable.name)
    if not spread:
        return []
    return [
        f"Partial effects move one column at a time, so they are not the effects of {few(spread)}, "
        "which several columns share. --margins moves each variable through all its columns."
    ]


def about_plug_ins(job: Job, terms: Objects, corrections: Objects) -> list[str]:
    """Return a warning if any average effects are plug-ins at corrected coefficients."""
    plug_ins = list(terms[corrections == Correction.PLUG_IN])
    if not plug_ins:
        return []
    return [
        f"{job.name} cannot correct the average effect of {few(plug_ins)}. A plug-in at corrected "
        "coefficients is often more biased than the MLE's own average effect. Prefer "
        f"that of {' or '.join(FOR_AVERAGE_EFFECTS)}."
    ]


def _is_defined(move: Move) -> bool:
    """Return True if the move changes every column by a finite amount."""
    return all(np.isfinite(column).all() for change in move.changes for column in change.columns)


def _outcome(job: Job, move: Move) -> str:
    """Return the name of what responds to the move, with a category as the data spell it."""
    levels = job.data.outcome_levels
    return levels[move.outcome] if levels and isinstance(move.outcome, int) else str(move.outcome)


def _term(job: Job, move: Move) -> str:
    """Return the name of the move's row in the table."""
    if isinstance(move.outcome, str):
        return f"{move.name} on {move.outcome}"
    return move.name if move.outcome is None else f"{move.name} on P({_outcome(job, move)})"


def _about_variables(variables: Sequence[VariableMoves]) -> list[str]:
    """Return warnings about variables that define effects, or that share an input."""
    found = []
    if fixed := [each.variable.name for each in variables if each.defines_effects]:
        found.append(f"No margin for {few(fixed)}, since the effects are defined by it too.")
    users: dict[str, list[str]] = {}
    for each in variables:
        for node in dict.fromkeys(inputs(each.variable.node)):
            users.setdefault(str(node), []).append(each.variable.name)
    for name, sharing in users.items():
        if len(sharing) > 1:
            found.append(
                f"The margins of {few(sharing)} move each while the others stay put, though all "
                f"depend on {name}. Steps in it move together only as the levels of one C()."
            )
    return found


def _about_unidentified(job: Job, moves: Sequence[Move]) -> list[str]:
    """Return warnings that say why these moves have no margin."""
    found, kind = [], job.estimator.kind
    has_slopes = kind in (Effects.FIXED, Effects.ELIMINATED)
    of_slopes = [move.name for move in moves if move.moves_slopes and has_slopes]
    if of_slopes and kind is Effects.ELIMINATED:
        found.append(
            f"{job.name} has no margin for {few(of_slopes)}, since it does not estimate the "
            "units' slopes. The MLE does."
        )
    elif of_slopes:
        found.append(f"No margin for {few(of_slopes)}: the data do not identify the units' slopes.")
    if others := [move.name for move in moves if move.name not in of_slopes]:
        beside = "the effects and the other terms" if has_slopes else "the other terms"
        found.append(f"No margin for {few(others)}: the data cannot tell it from {beside}.")
    return found


def _about_slopes(average: SlopesEffect) -> list[str]:
    """Return warnings about the units whose slopes the average cannot use."""
    name, units, found = average.move.name, len(average.left_out), []
    if left_out := int(average.left_out.sum()):
        found.append(
            f"The margin of {name} is the average over the {units - left_out:,} of {units:,} units "
            "in whose rows it varies enough to show their slope."
        )
    if left_open := int(average.left_open.sum()):
        found.append(
            f"In {left_open:,} of {units:,} units an infinite slope leaves the effect of {name} "
            "open. Such rows count as zero, which pulls its margin towards zero."
        )
    return found
