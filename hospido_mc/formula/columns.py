"""Evaluating expressions on columns whose rows are sorted by unit and period."""

from collections.abc import Callable, Mapping

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import earlier_rows, group_sums
from hospido_mc.errors import InputError, suggest
from hospido_mc.formula.arithmetic import apply, signed_lag_order
from hospido_mc.formula.labels import Column, Labels, RowChoice, as_dates, as_numbers, numerals
from hospido_mc.formula.syntax import CATEGORICAL, COMPARISONS, Node

__all__ = ["Column", "Columns", "Labels", "RowChoice", "as_numbers"]


class Columns:
    """Columns whose rows are sorted by unit and period, on which expressions are evaluated.

    `locate` describes a row for messages, as in "at panel.csv, line 12".
    """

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
        """Return the same columns, with each unit's rows numbered as consecutive periods."""
        first_row = np.repeat(self.unit_start[:-1], np.diff(self.unit_start))
        position = np.arange(len(self.time)) - first_row
        return Columns(self.columns, self.unit_start, position, self.panel_start, self.locate)

    def evaluate(self, node: Node) -> Column:
        """Return the expression's value in every row, as numbers or as categories."""
        if node.kind == "number":
            return np.full(len(self.time), float(node.value))
        if node.kind == "name":
            if node.value not in self.columns:
                hint = suggest(node.value, self.columns)
                raise InputError(f"there is no variable '{node.value}'. {hint}")
            return self.columns[node.value]
        if node.is_call("lag", "lead"):
            return self._lag(signed_lag_order(node), self.evaluate(node.args[0]))
        if node.is_call(*CATEGORICAL):
            if len(node.args) not in (1, 2) and not omitted_levels(node):
                raise InputError(f"{node}: write {node.value}(v), or {node.value}(v, base).")
            return self._categories(node)
        if node.is_call("mean"):
            if len(node.args) != 1:
                raise InputError(f"{node}: write mean(v), which is each unit's mean of v.")
            return np.repeat(self.unit_means(node.args[0]), np.diff(self.unit_start))
        if node.is_call("missing"):
            return apply(node, [as_numbers(self.evaluate(arg)) for arg in node.args])
        if node.is_call("inlist", "inrange") or node.is_operator(*COMPARISONS):
            return apply(node, self._compared(node))
        if _is_logic(node) and any(part.is_call("missing") for part in node.walk()):
            return self.truth(node)
        return apply(node, [self.numbers(arg) for arg in node.args], ("lag", "lead", "mean", "C"))

    def truth(self, node: Node) -> Floats:
        """Return a condition's value in every row, in the three-valued logic of R.

        "True or missing" is true, and "false and missing" is false.
        """
        if not _is_logic(node):
            return self.numbers(node)
        args = [self.truth(arg) for arg in node.args]
        result = apply(node, args)
        for arg in args:
            if node.value == "&":
                result[arg == 0] = 0
            elif node.value == "|":
                result[np.isfinite(arg) & (arg != 0)] = 1
        return result

    def numbers(self, node: Node) -> Floats:
        """Return the expression's value in every row, and refuse one that gives categories."""
        return _only_numbers(self.evaluate(node), node)

    def unit_means(self, node: Node) -> Floats:
        """Return the expression's mean over each unit's rows that have a value, (units,)."""
        return self._means_by_unit(self.numbers(node))

    def _means_by_unit(self, values: Floats) -> Floats:
        known = ~np.isnan(values)
        total, count = group_sums(np.stack([np.where(known, values, 0), known]), self.unit_start)
        return total / np.where(count > 0, count, np.nan)

    def lagged(self, values: Floats, order: int) -> Floats:
        """Return each row's value `order` periods earlier, or later if `order` is negative.

        The result is NaN where the unit has no row in that period.
        """
        if order not in self._earlier:
            rows = earlier_rows(self.unit_start, self.time, abs(order))
            self._earlier[order] = rows if order > 0 else _inverse(rows)
        # Where there is no such row its position is -1, which picks the NaN at the end.
        return np.append(values, np.nan)[self._earlier[order]]

    def with_level(self, column: Labels, level: str, variable: Node) -> Labels:
        """Return `column` unchanged, or raise an InputError if `level` is not among its levels."""
        if level not in column.levels:
            raise InputError(f"'{variable}' is never '{level}'. {suggest(level, column.levels)}")
        return column

    def _lag(self, order: int, column: Column) -> Column:
        if order == 0:
            return column
        if isinstance(column, Labels):
            return Labels(self.lagged(column.codes, order), column.levels, column.ordered)
        return self.lagged(column, order)

    def _categories(self, node: Node) -> Labels:
        """Return the categories of C(v), or of C(v, base) with the base as their first level."""
        column = self.evaluate(node.args[0])
        if not isinstance(column, Labels):
            known = np.isfinite(column)
            levels, codes = np.unique(column[known], return_inverse=True)
            column = Labels(column.copy(), tuple(f"{level:.15g}" for level in levels))
            column.codes[known] = codes
        for level in omitted_levels(node):
            column = self.with_level(column, level, node.args[0])
        base = base_level(node)
        if base is None:
            return column
        column = self.with_level(column, base, node.args[0])
        return column.with_first(base)

    def _compared(self, node: Node) -> list[Floats]:
        """Return the operands of a comparison as numbers.

        If a variable is compared with text, both become positions among the variable's levels.
        """
        variables = [arg for arg in node.args if arg.kind != "text"]
        if len(variables) == len(node.args):
            return [_only_numbers(numerals(self.evaluate(arg)), arg) for arg in node.args]
        if len(variables) != 1:
            raise InputError(f"{node}: compare one variable with text, as in g == 'north'.")
        (variable,) = variables
        column = self._categories(Node("call", "C", (variable,)))
        texts = [arg.value for arg in node.args if arg.kind == "text"]
        asks_order = node.value not in ("==", "!=", "inlist")
        dates = as_dates(column, texts)
        if dates and asks_order:
            column = dates
        elif asks_order and not column.ordered:
            raise InputError(
                f"{node}: '{variable}' has no order in which to place '{texts[0]}'. Write a number "
                "without quotation marks, a date as the data do with the year first, or inlist()."
            )
        for text in texts:
            column = self.with_level(column, text, variable)
        return [
            np.array(float(column.levels.index(arg.value))) if arg.kind == "text" else column.codes
            for arg in node.args
        ]


def _is_logic(node: Node) -> bool:
    return node.kind == "operator" and node.value in ("&", "|", "!")


def _inverse(rows: Integers) -> Integers:
    """Return, for each row, the position in `rows` that holds its number, or -1 if none does."""
    inverse = np.full(len(rows), -1)
    inverse[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    return inverse


def _only_numbers(column: Column, node: Node) -> Floats:
    if not isinstance(column, Labels):
        return column
    if not column.levels:  # every row is missing
        return column.codes
    raise InputError(
        f"'{node}' holds categories such as '{column.levels[0]}', but numbers are needed "
        f"here. For a dummy, write I({node} == '{column.levels[0]}')."
    )


def base_level(factor: Node) -> str | None:
    """Return the level that C(v, base) or a lag of it names, or None for any other factor."""
    named = [arg for arg in _level_arguments(factor) if arg.kind != "keyword"]
    return _level(named[0]) if named else None


def omitted_levels(factor: Node) -> list[str]:
    """Return the levels that C(v, omit = a, omit = b) leaves without a dummy in every term."""
    return [_level(arg.args[0]) for arg in _level_arguments(factor) if arg.kind == "keyword"]


def named_bases(factor: Node) -> list[str]:
    """Return the levels that the factor names as its base or omits."""
    base = base_level(factor)
    return omitted_levels(factor) if base is None else [base]


def _level_arguments(factor: Node) -> tuple[Node, ...]:
    if factor.is_call("lag", "lead") and factor.args:
        return _level_arguments(factor.args[0])
    return factor.args[1:] if factor.is_call(*CATEGORICAL) else ()


def _level(node: Node) -> str:
    return node.value if node.kind == "text" else str(node)
