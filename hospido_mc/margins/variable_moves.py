"""The moves that a formula's variables make in a model's columns."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.columns import Column, Columns, Labels
from hospido_mc.formula.derivative import OTHER_ROWS, derivative
from hospido_mc.formula.model import Model, first_base
from hospido_mc.formula.regressors import CodedFactor, Factors, Regressor
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula
from hospido_mc.formula.variables import (
    Kind,
    Variable,
    find_variables,
    inputs,
    named_levels,
    with_inner_lags,
)
from hospido_mc.margins.both_equations import BothEquations
from hospido_mc.margins.moves import Change, Move


@dataclass(frozen=True)
class VariableMoves:
    """One variable's moves, and the regressors that it enters."""

    variable: Variable
    moves: tuple[Move, ...]
    regressors: tuple[Regressor, ...]  # those that it enters; an offset counts as one
    base: str | None = None  # a category's level from which the moves start
    defines_effects: bool = False  # then it has no moves, since the effects cannot follow it


def variable_moves(formula: Formula, columns: Columns, model: Model) -> list[VariableMoves]:
    """Return each variable's moves in the model that `build_model` made from these arguments."""
    if formula.second is not None:
        both = BothEquations(formula, model)
        found = variable_moves(both.formula, columns, both.model)
        return [replace(each, moves=tuple(map(both.apart, each.moves))) for each in found]
    variables = find_variables(formula, columns, model.kept)
    grouping = {Node("name", formula.unit), *map(with_inner_lags, formula.group_factors)}
    grouping |= {node for factor in grouping for node in inputs(factor)}
    found = []
    for variable in variables:
        mover = _Mover(variable, [each.node for each in variables], formula, columns, model)
        if variable.node in grouping:
            found.append(VariableMoves(variable, (), mover.regressors, defines_effects=True))
        else:
            found.append(mover.all_moves())
    return found


class _Counterfactual(Columns):
    """The columns, with one variable at other values and the other variables as they are."""

    def __init__(
        self, actual: Columns, variable: Node, values: Column, others: Collection[Node]
    ) -> None:
        super().__init__(actual.columns, actual.unit_start, actual.time, actual.panel_start)
        self.actual, self.variable, self.values, self.others = actual, variable, values, others

    def evaluate(self, node: Node) -> Column:
        if node == self.variable:
            return self.values
        if _stays_put(node, self.others):
            return self.actual.evaluate(node)
        return super().evaluate(node)

    def with_level(self, column: Labels, level: str, variable: Node) -> Labels:
        """Return the column with this level, which only the actual columns need to have."""
        return column if level in column.levels else Labels(column.codes, (*column.levels, level))


def _stays_put(node: Node, others: Collection[Node]) -> bool:
    return node in others or node.is_call(*OTHER_ROWS)


class _Mover:
    """A variable of a model, from which its moves are worked out."""

    def __init__(
        self,
        variable: Variable,
        everyone: Sequence[Node],
        formula: Formula,
        columns: Columns,
        model: Model,
    ) -> None:
        self.variable, self.columns, self.model = variable, columns, model
        self.others, self.rows = set(everyone) - {variable.node}, np.flatnonzero(model.kept)
        # These are the factors that the variable enters, each with its lags on the names.
        inner = {factor: with_inner_lags(factor) for factor in formula.factors}
        self.factors = {factor: node for factor, node in inner.items() if self._enters(node)}
        self.offsets = [Regressor((CodedFactor(node),)) for node in formula.offsets]
        self.constant = first_base(formula, list(model.bases))

    @property
    def regressors(self) -> tuple[Regressor, ...]:
        """Return the regressors that the variable enters."""
        every = (*self.model.common, *self.model.slopes, *self.offsets)
        return tuple(filter(self._has_variable, every))

    def all_moves(self) -> VariableMoves:
        """Return the variable's one move, or for a category one for each level but the base."""
        variable = self.variable
        if variable.kind is Kind.CATEGORY:
            return self._between_levels()
        if variable.kind is Kind.CONTINUOUS:
            move = Move(variable.name, self._derivative())
        else:
            off, on = (self._at(np.full(len(self.model.kept), value)) for value in (0.0, 1.0))
            move = Move(variable.name, self._from(off, on), self._from(self.model.factors, off))
        return VariableMoves(variable, (move,), self.regressors)

    def _enters(self, node: Node) -> bool:
        if node == self.variable.node:
            return True
        return not _stays_put(node, self.others) and any(map(self._enters, node.args))

    def _has_variable(self, regressor: Regressor) -> bool:
        return any(factor in self.factors for factor in regressor.term)

    def _change(self, of: Callable[[Regressor], Floats | None]) -> Change:
        """Return the change in all columns, given a function for the change in one regressor."""

        def moved(regressors: Sequence[Regressor]) -> dict[int, Floats]:
            each = ((j, of(one)) for j, one in enumerate(regressors) if self._has_variable(one))
            return {j: column for j, column in each if column is not None and column.any()}

        with np.errstate(all="ignore"):  # what is undefined stays so, and has no margin
            offsets = list(moved(self.offsets).values())
            return Change(
                x=moved(self.model.common),
                z=moved(self.model.slopes),
                offset=np.sum(offsets, axis=0) if offsets else None,
                constant=moved([self.constant]).get(0) if self.constant else None,
            )

    def _derivative(self) -> Change:
        """Return the derivatives of the columns in the variable."""
        rates = {
            factor: derivative(node, self.variable.node, self.columns, self.others)[self.rows]
            for factor, node in self.factors.items()
        }

        def by_product_rule(regressor: Regressor) -> Floats:
            values = [part.values(self.model.factors, self.rows) for part in regressor.parts]
            total = np.zeros(len(self.rows))
            for j, factor in enumerate(regressor.term):
                if factor in rates:
                    total += math.prod(values[:j] + values[j + 1 :], start=rates[factor])
            return total

        return self._change(by_product_rule)

    def _at(self, values: Column) -> Factors:
        """Return the model's factors when the variable has these values."""
        columns = _Counterfactual(self.columns, self.variable.node, values, self.others)
        moved = {factor: columns.evaluate(node) for factor, node in self.factors.items()}
        return {**self.model.factors, **moved}

    def _from(self, first: Factors, second: Factors, levels: Collection[str] = ()) -> Change:
        """Return the change between two settings, with only these `levels`' dummies, if any."""

        def difference(regressor: Regressor) -> Floats | None:
            if levels and any(level not in levels for level in self._levels_in(regressor.parts)):
                return None
            return regressor.values(second, self.rows) - regressor.values(first, self.rows)

        return self._change(difference)

    def _levels_in(self, parts: Sequence[CodedFactor]) -> Iterator[str]:
        """Yield the variable's levels among these dummies."""
        for part in parts:
            if part.level is not None and part.factor in self.factors:
                node = self.factors[part.factor]
                if self.variable.node in (node, *node.args[:1]):
                    yield part.level

    def _between_levels(self) -> VariableMoves:
        """Return the contrasts of a category's levels with its base. They share one start."""
        variable, actual = self.variable, self.columns.evaluate(self.variable.node)
        labels = self.columns.evaluate(Node("call", "C", (variable.node,)))
        assert isinstance(labels, Labels)
        rows = self.rows[np.isfinite(labels.codes[self.rows])]
        codes, first = np.unique(labels.codes[rows].astype(int), return_index=True)
        example = {labels.levels[code]: row for code, row in zip(codes, rows[first], strict=True)}

        def at(level: str) -> Factors:
            rows = np.full(len(self.model.kept), example[level])
            return self._at(actual.take(rows))

        named = {level for each in self.regressors for level in self._levels_in(each.parts)}
        for factor in self.factors.values():
            named |= {level for node, level in named_levels(factor) if node == variable.node}
        # Levels that the formula does not name are all alike, so one of them serves as the base.
        unnamed = (level for level in example if level not in named)
        base = next(iter([*self._levels_in(self.model.bases), *unnamed, *example]))
        at_base = at(base)
        start = self._from(self.model.factors, at_base)
        moves = [
            Move(f"{variable.name}[{level}]", self._from(at_base, at(level), (base, level)), start)
            for level in example
            if level in named and level != base
        ]
        return VariableMoves(variable, tuple(moves), self.regressors, base)
