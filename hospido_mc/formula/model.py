"""Building a panel from sorted columns and a formula, for both studies and fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import INTERCEPT, Equation, Panel, offsets
from hospido_mc.core.roles import Role
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import (
    Column,
    Columns,
    Labels,
    RowChoice,
    as_numbers,
    omitted_levels,
)
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.history import history_of, lineage_of
from hospido_mc.formula.regressors import (
    CodedFactor,
    Factors,
    Regressor,
    expand_terms,
    stack,
    with_distinct_names,
)
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.selection import select
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula, term_name


@dataclass(frozen=True)
class Model:
    """A panel, with a record of how it was made from the columns."""

    panel: Panel
    kept: Mask  # whether each row of the columns is in the panel, (rows,)
    factors: Factors  # the value of each expression in the formula, in all rows
    # The regressors with common coefficients, which are the panel's x.
    common: tuple[Regressor, ...]
    slopes: tuple[Regressor, ...]  # the regressors with unit slopes, which are the panel's z
    bases: tuple[CodedFactor, ...]  # the levels that have no dummy
    excluded: Mapping[str, Mask]  # the rows that the sampling excludes, for each reason in order
    second: "Model | None" = None  # the second equation's model, on the same rows


def build_model(
    formula: Formula,
    columns: Columns,
    wanted: Mask | None = None,
    extra: Mapping[str, Node] | None = None,
    *,
    reserved: str = "",
    sampling: Sampling | None = None,
) -> Model:
    """Return the model of `formula` on those `wanted` rows that have a value of every term.

    The other rows still supply lags. `extra` has further variables for the panel to carry, and
    `reserved` is a regular expression for the names that no regressor may have.
    """
    if formula.second is not None:
        build = partial(
            build_model, columns=columns, extra=extra, reserved=reserved, sampling=sampling
        )
        return _two_equations(formula, formula.second, build, wanted)
    extra, sampling = extra or {}, sampling or Sampling()
    factors = {node: columns.evaluate(node) for node in formula.factors + formula.group_factors}
    factors[formula.outcome] = _outcome(formula, columns)
    factors |= {node: columns.numbers(node) for node in (*extra.values(), *formula.offsets)}
    selection = select(sampling, columns)
    kept = complete_rows(factors, columns, selection.among(wanted))
    selection.check_weights(kept, columns)
    rows: RowChoice
    if kept.all():
        rows = slice(None)
        sizes = np.diff(columns.unit_start)
    else:
        rows = np.flatnonzero(kept)
        sizes = np.diff(np.searchsorted(rows, columns.unit_start))
    has_rows = sizes > 0  # (units,)
    units_before = offsets(has_rows.astype(np.int64))  # counting only those that have rows

    common, bases = expand_terms(formula.terms, factors, rows, formula.absorbed)
    slopes, slope_bases = expand_terms(formula.slopes, factors, rows)
    named = with_distinct_names(common + slopes, reserved)
    common, slopes = named[: len(common)], named[len(common) :]
    further = {name: as_numbers(factors[node])[rows] for name, node in extra.items()}
    constant = INTERCEPT if formula.intercept else None
    base = first_base(formula, bases)
    if base is not None:
        constant = base.name
        further[constant] = base.values(factors, rows)

    panel = Panel(
        y=np.require(as_numbers(factors[formula.outcome])[rows], float, ("C", "W")),
        x=stack(common, factors, rows, sizes.sum()),
        z=stack(slopes, factors, rows, sizes.sum()),
        time=np.require(columns.time[rows], np.int64, ("C", "W")),
        unit_start=offsets(sizes[has_rows]),
        panel_start=units_before[columns.panel_start],
        x_names=tuple(regressor.name for regressor in common),
        z_names=tuple(regressor.name for regressor in slopes),
        outcome_lags=_outcome_lags(formula, named),
        extra=further,
        constant=constant,
        offset=total_offset(formula, factors, rows),
        weights=None if selection.weights is None else selection.weights[rows],
        groups=_codes(formula.groups, factors, rows),
        clusters=_codes(sampling.clusters, selection.clusters, rows),
        lineage={regressor.name: lineage_of(regressor) for regressor in common},
        history=history_of(common, factors, columns, kept, outcome=formula.outcome, extra=extra),
    )
    all_bases = tuple(dict.fromkeys(bases + slope_bases))
    return Model(
        panel=panel,
        kept=kept,
        factors=factors,
        common=tuple(common),
        slopes=tuple(slopes),
        bases=all_bases,
        excluded=selection.excluded,
    )


def _two_equations(
    formula: Formula, second: Formula, build: Callable[..., Model], wanted: Mask | None
) -> Model:
    """Return the model of two equations, on the rows that have the variables of both.

    In a selection model, a row that is not selected needs only those of the second equation.
    """
    if formula.groups:
        raise InputError(
            "a model with two equations has the unit's effects, and no other effects. Enter the "
            "others as dummies before the '|', as in C(year)."
        )
    alone, other = replace(formula, second=None), build(second, wanted=wanted)
    unselected = np.zeros(len(other.kept), dtype=bool)
    if formula.role is Role.SELECTS:
        unselected = other.kept & (as_numbers(other.factors[second.outcome]) == 0)
    first = build(alone, wanted=other.kept & ~unselected)
    kept = first.kept | unselected
    other, rows = build(second, wanted=kept), np.flatnonzero(kept)

    def known(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, 0)

    offset, own = total_offset(alone, first.factors, rows), other.panel
    x, names = own.x, own.x_names
    if own.constant not in (INTERCEPT, None):  # a dummy takes the place of the intercept
        x, names = np.vstack([own.extra[own.constant], x]), (own.constant, *names)
    extra = dict(own.extra)
    if base := first_base(alone, first.bases):
        extra[base.name] = base.values(first.factors, rows)
    name = "" if formula.role is Role.SHIFTS else term_name((second.outcome,))
    panel = replace(
        own,
        y=np.where(unselected, 0, as_numbers(first.factors[alone.outcome]))[rows],
        x=known(stack(first.common, first.factors, rows, len(rows))),
        x_names=first.panel.x_names,
        z=known(stack(first.slopes, first.factors, rows, len(rows))),
        z_names=first.panel.z_names,
        outcome_lags=first.panel.outcome_lags,
        extra=extra,
        constant=first.panel.constant,
        offset=None if offset is None else known(offset),
        second=Equation(name, own.y, x, names, own.constant == INTERCEPT, own.offset),
    )
    bases = tuple(dict.fromkeys(first.bases + other.bases))
    factors = {**other.factors, **first.factors}
    return replace(first, panel=panel, kept=kept, factors=factors, bases=bases, second=other)


def total_offset(formula: Formula, factors: Factors, rows: RowChoice) -> Floats | None:
    """Return the sum of the formula's offsets on `rows`, or None if it has no offset."""
    if not formula.offsets:
        return None
    return np.sum([as_numbers(factors[node])[rows] for node in formula.offsets], axis=0)


def _codes(groupings: Sequence[Grouping], factors: Factors, rows: RowChoice) -> dict[str, Integers]:
    values = {node: as_numbers(factors[node])[rows] for each in groupings for node in each.factors}
    return {grouping.name: grouping.codes(values) for grouping in groupings}


def _outcome(formula: Formula, columns: Columns) -> Column:
    """Return the outcome as numbers, or as categories, whose codes count 0, 1, 2, ...

    Categories must have a declared order, unless the family takes unordered outcomes.
    """
    node, column = formula.outcome, columns.evaluate(formula.outcome)
    if isinstance(column, Labels) and column.levels and not (column.ordered or formula.nominal):
        level = column.levels[0]
        raise InputError(
            f"the outcome '{node}' holds categories such as '{level}', in no declared order. For "
            f"a binary outcome, write I({node} == '{level}'). For an ordered one, number them, or "
            "use an ordered categorical in a data frame, or in a Parquet or R file. For an "
            "unordered one, use the family multinomial-logit."
        )
    return column


def complete_rows(factors: Factors, columns: Columns, wanted: Mask | None = None) -> Mask:
    """Return which `wanted` rows have every factor, and refuse an undefined value in those."""
    values = {node: as_numbers(column) for node, column in factors.items()}
    kept = np.ones(len(columns.time), dtype=bool) if wanted is None else wanted.copy()
    flawed = {node: column for node, column in values.items() if not np.isfinite(column).all()}
    for column in flawed.values():
        kept &= ~np.isnan(column)
    for node, column in flawed.items():
        undefined = np.flatnonzero(kept & np.isinf(column))
        if len(undefined):
            raise InputError(
                f"{node} is undefined or infinite {columns.locate(undefined[0])}. "
                "Change the term, as in log1p(v) for log(v), or remove such rows."
            )
    return kept


def first_base(formula: Formula, bases: Sequence[CodedFactor]) -> Regressor | None:
    """Return the dummy that replaces the intercept in a model without one, or None.

    As in R, such a model has a dummy for every level of its first categorical term, so this is the
    dummy of that term's base level.
    """
    alone = [base for base in bases if (base.factor,) in formula.terms]
    alone = [base for base in alone if not omitted_levels(base.factor)]
    return Regressor((alone[0],)) if alone and not formula.intercept else None


def _outcome_lags(formula: Formula, regressors: list[Regressor]) -> dict[str, int]:
    """Return the order of each regressor that is a lagged outcome, as in `Panel.outcome_lags`.

    The order is 0 for any other function of past outcomes, such as a dummy.
    """
    lags = {}
    for regressor in regressors:
        lag = formula.outcome_lag(regressor.term)
        if lag is not None:
            is_dummy = any(part.level is not None for part in regressor.parts)
            lags[regressor.name] = 0 if is_dummy else lag
    return lags
