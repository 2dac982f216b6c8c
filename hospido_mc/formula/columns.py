"""Evaluating expressions on columns whose rows are sorted by unit and period."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.errors import InputError, suggest
from hospido_mc.formula.arithmetic import apply, lag_order
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import CATEGORICAL
from hospido_mc.panel import earlier_rows, group_sums

RowChoice = Integers | slice  # a choice of rows; a slice takes them without a copy


@dataclass(frozen=True)
class Labels:
    """A categorical column: positions in `levels`, or NaN where missing, (rows,)."""

    codes: Floats
    levels: tuple[str, ...]
    ordered: bool = False  # whether the data declare that the levels rise

    def take(self, rows: RowChoice) -> "Labels":
        """The column on these rows."""
        return Labels(self.codes[rows], self.levels, self.ordered)

    def with_first(self, level: str) -> "Labels":
        """The same column, with this level moved to the front."""
        at = self.levels.index(level)
        codes = np.where(self.codes < at, self.codes + 1, self.codes)
        codes[self.codes == at] = 0
        return Labels(codes, (level, *self.levels[:at], *self.levels[at + 1 :]))


Column = Floats | Labels


def as_numbers(column: Column) -> Floats:
    """A column's numbers, or the codes of its categories."""
    return column.codes if isinstance(column, Labels) else column


class Columns:
    """Evaluates expressions on columns whose rows are sorted by unit and period."""

    def __init__(
        self,
        columns: Mapping[str, Column],
        unit_start: Integers,
        time: Integers,
        panel_start: Integers,
        locate: Callable[[int], str] = lambda row: "in some rows",
    ) -> None:
        self.columns, self.unit_start, self.time = columns, unit_start, time
        self.panel_start, self.locate = panel_start, locate
        self._earlier: dict[int, Integers] = {}

    def numbered_by_row(self) -> "Columns":
        """The same columns, as if each unit's rows were adjacent periods."""
        first_row = np.repeat(self.unit_start[:-1], np.diff(self.unit_start))
        position = np.arange(len(self.time)) - first_row
        return Columns(self.columns, self.unit_start, position, self.panel_start, self.locate)

    def evaluate(self, node: Node) -> Column:
        """The expression's value in every row, as numbers or categories."""
        if node.kind == "number":
            return np.full(len(self.time), float(node.value))
        if node.kind == "name":
            if node.value not in self.columns:
                raise InputError(f"no variable '{node.value}'. {suggest(node.value, self.columns)}")
            return self.columns[node.value]
        if node.is_call("lag"):
            return self._lag(lag_order(node), self.evaluate(node.args[0]))
        if node.is_call(*CATEGORICAL):
            if len(node.args) not in (1, 2):
                raise InputError(f"{node}: write {node.value}(v), or {node.value}(v, base).")
            return self._categories(node)
        if node.is_call("mean"):
            if len(node.args) != 1:
                raise InputError(f"{node}: write mean(v), which is each unit's mean of v.")
            return np.repeat(self.unit_means(node.args[0]), np.diff(self.unit_start))
        compares = node.value in ("==", "!=") and len(node.args) == 2
        if compares and any(arg.kind == "text" for arg in node.args):
            return self._match(node)
        return apply(node, [self.numbers(arg) for arg in node.args], ("lag", "mean", "C"))

    def numbers(self, node: Node) -> Floats:
        """As `evaluate`, but categories are refused."""
        column = self.evaluate(node)
        if isinstance(column, Labels):
            if not column.levels:  # every row is missing
                return column.codes
            raise InputError(
                f"'{node}' holds categories such as '{column.levels[0]}', but numbers are needed "
                f"here. For a dummy, write I({node} == '{column.levels[0]}')."
            )
        return column

    def unit_means(self, node: Node) -> Floats:
        """The expression's mean over each unit's rows that have a value, (units,)."""
        values = self.numbers(node)
        known = ~np.isnan(values)
        total, count = group_sums(np.stack([np.where(known, values, 0), known]), self.unit_start)
        return total / np.where(count > 0, count, np.nan)

    def lagged(self, values: Floats, order: int) -> Floats:
        """Each row's value `order` periods earlier; NaN where the unit has no such row."""
        if order not in self._earlier:
            self._earlier[order] = earlier_rows(self.unit_start, self.time, order)
        # Where there is no such row its position is -1, which picks the NaN at the end.
        return np.append(values, np.nan)[self._earlier[order]]

    def with_level(self, column: Labels, level: str, variable: Node) -> Labels:
        """The column, once it is certain to have a level that the formula names."""
        if level not in column.levels:
            raise InputError(f"'{variable}' is never '{level}'. {suggest(level, column.levels)}")
        return column

    def _lag(self, order: int, column: Column) -> Column:
        if order == 0:
            return column
        if isinstance(column, Labels):
            return Labels(self.lagged(column.codes, order), column.levels)
        return self.lagged(column, order)

    def _categories(self, node: Node) -> Labels:
        """C(v), or C(v, base) with a chosen base level."""
        column = self.evaluate(node.args[0])
        if not isinstance(column, Labels):
            known = np.isfinite(column)
            levels, codes = np.unique(column[known], return_inverse=True)
            column = Labels(column.copy(), tuple(f"{level:.15g}" for level in levels))
            column.codes[known] = codes
        if len(node.args) == 1:
            return column
        base = base_level(node)
        column = self.with_level(column, base, node.args[0])
        return column.with_first(base)

    def _match(self, node: Node) -> Floats:
        """A comparison of a column with a level, as in g == 'north' or 'north' != g."""
        variable, text = node.args
        if text.kind != "text":
            variable, text = text, variable
        column = self._categories(Node("call", "C", (variable,)))
        column = self.with_level(column, text.value, variable)
        code = float(column.levels.index(text.value))
        return apply(node, [column.codes, np.array(code)])


def base_level(node: Node) -> str:
    """The level that C(v, base) names."""
    base = node.args[1]
    return base.value if base.kind == "text" else str(base)
