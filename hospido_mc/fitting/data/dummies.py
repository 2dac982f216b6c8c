"""The dummies of a model, those that its base levels leave unwritten included."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Integers, Mask
from hospido_mc.core.panel import joint_codes
from hospido_mc.formula.columns import Labels, RowChoice, as_numbers
from hospido_mc.formula.model import Model
from hospido_mc.formula.regressors import CodedFactor, Factors, Regressor
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Term


@dataclass(frozen=True)
class Dummy:
    """The rows in which each factor of a term has one level, or one of its two values."""

    values: Mapping[Node, str | float]

    def __str__(self) -> str:
        return " & ".join(
            CodedFactor(factor, value).label(quoted=False)
            if isinstance(value, str)
            else f"{CodedFactor(factor).label(quoted=False)} = {value:g}"
            for factor, value in self.values.items()
        )

    def holds(self, factors: Factors, rows: RowChoice) -> Mask:
        """Return whether the dummy is 1 in each of these rows, of fitted or new data."""
        each = [
            CodedFactor(factor, value).values(factors, rows) == 1
            if isinstance(value, str)
            else as_numbers(factors[factor])[rows] == value
            for factor, value in self.values.items()
        ]
        return np.all(each, axis=0)


def dummies_of(model: Model, regressors: tuple[Regressor, ...]) -> Iterator[Dummy]:
    """Yield a dummy for each combination of values that occurs in a categorical term.

    A term counts if it is made of categories and two-valued variables alone. Past outcomes are left
    out, since they are not given regressors.
    """
    rows, lags = np.flatnonzero(model.kept), model.panel.outcome_lags
    for term in dict.fromkeys(each.term for each in regressors if each.name not in lags):
        combination = _combinations(term, model.factors, rows)
        if combination is not None:
            for row in rows[np.unique(combination, return_index=True)[1]]:
                yield Dummy({factor: _value(model.factors, factor, row) for factor in term})


def _combinations(term: Term, factors: Factors, rows: Integers) -> Integers | None:
    """Return a code for each row's values, or None if a numeric factor has more than two."""
    combination = np.zeros(len(rows), dtype=np.int64)
    for factor in term:
        values, codes = np.unique(as_numbers(factors[factor])[rows], return_inverse=True)
        if len(values) > 2 and not isinstance(factors[factor], Labels):
            return None
        combination = joint_codes(combination, codes)
    return combination


def _value(factors: Factors, factor: Node, row: int) -> str | float:
    column = factors[factor]
    return (
        column.levels[int(column.codes[row])] if isinstance(column, Labels) else float(column[row])
    )


@dataclass(frozen=True)
class Predicted:
    """The rows that a fit left out because a dummy predicts them perfectly.

    Without them the dummy is constant within each unit.
    """

    dummy: Dummy
    rows: Integers  # among the dataset's

    def is_fitted(self, model: Model, factors: Factors, unit: Integers) -> Mask:
        """Return which new rows have the value of the dummy that their unit kept in the fit."""
        first_rows = np.flatnonzero(model.kept)[model.panel.unit_start[:-1]]
        kept_value = self.dummy.holds(model.factors, first_rows)
        return self.dummy.holds(factors, slice(None)) == kept_value[unit]
