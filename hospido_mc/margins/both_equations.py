"""Two equations as one long one, so that a variable is moved through the terms of both at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.roles import Role
from hospido_mc.formula.model import Model, first_base
from hospido_mc.formula.regressors import CodedFactor, Regressor
from hospido_mc.formula.terms import Formula
from hospido_mc.margins.moves import Change, Move


class _Places(NamedTuple):
    """The positions of one equation's columns in the long equation."""

    constant: range  # a dummy in place of the intercept, if there is one
    common: range
    offsets: range


class BothEquations:
    """A `formula` and a `model` with every column and offset of two equations as regressors."""

    def __init__(self, formula: Formula, model: Model) -> None:
        second, equation = formula.second, model.panel.second
        assert second and model.second and equation
        self.regressors: list[Regressor] = []
        self.first, self.second = self._add(formula, model), self._add(second, model.second)
        offsets = [(node,) for node in formula.offsets + second.offsets]
        terms = tuple(dict.fromkeys([*formula.terms, *second.terms, *offsets]))
        self.formula = Formula(formula.outcome, terms, formula.unit, formula.slopes)
        self.model = replace(model, common=tuple(self.regressors), second=None)
        self.unselected = (equation.y == 0) & (formula.role is Role.SELECTS)

    def _add(self, formula: Formula, model: Model) -> _Places:
        base = first_base(formula, list(model.bases))
        offsets, places = [Regressor((CodedFactor(node),)) for node in formula.offsets], []
        for block in ([base] if base else [], model.common, offsets):
            places.append(range(len(self.regressors), len(self.regressors) + len(block)))
            self.regressors += block
        return _Places(*places)

    def apart(self, move: Move) -> Move:
        """Return a move of the long equation as a move of the two separate ones."""
        start = None if move.start is None else self._apart(move.start)
        return replace(move, step=self._apart(move.step), start=start)

    def _apart(self, change: Change) -> Change:
        def among(places: range) -> dict[int, Floats]:
            return {j - places.start: column for j, column in change.x.items() if j in places}

        def where_selected(columns: dict[int, Floats]) -> dict[int, Floats]:
            return {j: np.where(self.unselected, 0, column) for j, column in columns.items()}

        def total(columns: dict[int, Floats]) -> Floats | None:
            return np.sum(list(columns.values()), axis=0) if columns else None

        # The second equation keeps any dummy for its intercept among its columns.
        in_second = among(range(self.second.constant.start, self.second.common.stop))
        return Change(
            x=where_selected(among(self.first.common)),
            z=change.z,
            offset=total(where_selected(among(self.first.offsets))),
            constant=total(where_selected(among(self.first.constant))),
            second=Change(in_second, offset=total(among(self.second.offsets))),
        )
