"""From sorted columns and a formula to a panel. Studies and fits both come through here."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.data.arithmetic import apply, lag_order
from hospido_mc.data.formula import MAX_TERMS, Formula, Term, term_name
from hospido_mc.data.syntax import Node
from hospido_mc.errors import InputError, suggest
from hospido_mc.panel import Array, Panel, earlier_rows, group_sums, offsets

CATEGORICAL = ("C", "factor", "i")


@dataclass(frozen=True)
class Labels:
    """A categorical column: positions in `levels`, or NaN where missing, (rows,)."""

    codes: Array
    levels: tuple[str, ...]


Column = Array | Labels


class Columns:
    """Evaluates expressions on columns whose rows are sorted by unit and period."""

    def __init__(
        self,
        columns: Mapping[str, Column],
        unit_start: Array,
        time: Array,
        panel_start: Array,
        locate: Callable[[int], str] = lambda row: "in some rows",
    ) -> None:
        self.columns, self.unit_start, self.time = columns, unit_start, time
        self.panel_start, self.locate = panel_start, locate
        self._earlier: dict[int, Array] = {}

    def evaluate(self, node: Node) -> Column:
        if node.kind == "number":
            return np.full(len(self.time), float(node.value))
        if node.kind == "name":
            if node.value not in self.columns:
                raise InputError(f"no variable '{node.value}'. {suggest(node.value, self.columns)}")
            return self.columns[node.value]
        if node.is_call("lag"):
            return self._lag(lag_order(node), self.evaluate(node.args[0]))
        if node.is_call(*CATEGORICAL) and len(node.args) in (1, 2):
            return self._categories(node)
        if node.is_call("mean") and len(node.args) == 1:
            values = self.numbers(node.args[0])
            known = ~np.isnan(values)
            total, count = group_sums(
                np.stack([np.where(known, values, 0), known]), self.unit_start
            )
            return np.repeat(total / np.where(count, count, np.nan), np.diff(self.unit_start))
        if node.value in ("==", "!=") and any(arg.kind == "text" for arg in node.args):
            return self._match(node)
        return apply(node, [self.numbers(arg) for arg in node.args], ("lag", "mean", "C"))

    def numbers(self, node: Node) -> Array:
        column = self.evaluate(node)
        if isinstance(column, Labels):
            raise InputError(
                f"'{node}' holds categories such as '{column.levels[0]}', but numbers are needed "
                f"here. For a dummy, write I({node} == '{column.levels[0]}')."
            )
        return column

    def _lag(self, order: int, column: Column) -> Column:
        if isinstance(column, Labels):
            return Labels(np.asarray(self._lag(order, column.codes)), column.levels)
        if order and order not in self._earlier:
            self._earlier[order] = earlier_rows(self.unit_start, self.time, order)
        return np.append(column, np.nan)[self._earlier[order]] if order else column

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
        base = node.args[1]
        at = _level(column, base.value if base.kind == "text" else str(base), node.args[0])
        moved = np.where(column.codes == at, 0, column.codes + (column.codes < at))
        return Labels(moved, (column.levels[at], *column.levels[:at], *column.levels[at + 1 :]))

    def _match(self, node: Node) -> Array:
        variable, text = sorted(node.args, key=lambda arg: arg.kind == "text")
        column = self._categories(Node("call", "C", (variable,)))
        return apply(node, [column.codes, np.array(float(_level(column, text.value, variable)))])


def _level(column: Labels, level: str, variable: Node) -> int:
    if level not in column.levels:
        raise InputError(f"'{variable}' is never '{level}'. {suggest(level, column.levels)}")
    return column.levels.index(level)


@dataclass(frozen=True)
class Model:
    panel: Panel
    kept: Array  # which of the columns' rows it has, (rows,)
    factors: Mapping[Node, Column]  # for all rows


def build_model(
    formula: Formula,
    columns: Columns,
    wanted: Array | None = None,
    extra: Mapping[str, Node] | None = None,
    all_levels: bool = False,
) -> Model:
    """The panel of the `wanted` rows that have every term; other rows still supply lags."""
    factors = {node: columns.evaluate(node) for node in formula.factors}
    factors |= {node: columns.numbers(node) for node in (formula.outcome, *(extra or {}).values())}
    values = {node: c.codes if isinstance(c, Labels) else c for node, c in factors.items()}
    kept = np.ones(len(columns.time), dtype=bool) if wanted is None else wanted.copy()
    flawed = {node: v for node, v in values.items() if not np.isfinite(v).all()}
    for column in flawed.values():
        kept &= ~np.isnan(column)
    for node, column in flawed.items():
        undefined = np.flatnonzero(kept & np.isinf(column))
        if len(undefined):
            raise InputError(
                f"{node} is undefined or infinite {columns.locate(undefined[0])}. "
                "Change the term, as in log1p(v) for log(v), or remove such rows."
            )

    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    sizes = np.diff(columns.unit_start)
    if not isinstance(rows, slice):
        sizes = np.diff(np.searchsorted(rows, columns.unit_start))
    lags: dict[str, int] = {}

    def matrix(terms: tuple[Term, ...]) -> tuple[tuple[str, ...], Array]:
        built = []
        for term in terms:
            for name, column in _term_columns(term, None if all_levels else terms, factors, rows):
                built.append((name, column))
                if (lag := formula.outcome_lag(term)) is not None:
                    lags[name] = lag
                if len(built) > MAX_TERMS:
                    raise InputError(_too_many(term_name(term)))
        stacked = np.array([column for _, column in built], dtype=float)
        return tuple(name for name, _ in built), stacked.reshape(len(built), sizes.sum())

    (x_names, x), (z_names, z) = matrix(formula.terms), matrix(formula.slopes)
    panel = Panel(
        y=np.require(values[formula.outcome][rows], float, ("C", "W")),
        x=x,
        z=z,
        time=np.require(columns.time[rows], np.int64, ("C", "W")),
        unit_start=offsets(sizes[sizes > 0]),
        panel_start=offsets(sizes > 0)[columns.panel_start],
        x_names=x_names,
        z_names=z_names,
        outcome_lags=lags,
        extra={name: values[node][rows] for name, node in (extra or {}).items()},
    )
    return Model(panel, kept, factors)


def _term_columns(
    term: Term, terms: tuple[Term, ...] | None, factors: Mapping[Node, Column], rows: Array | slice
) -> list[tuple[str, Array]]:
    """A term's columns. A category's first level is left out if the term without that
    category is among `terms`, since the two would be collinear."""
    choices = []
    for factor in term:
        column, name = factors[factor], term_name((factor,))
        if not isinstance(column, Labels):
            choices.append([(name, column[rows])])
            continue
        codes, rest = column.codes[rows], set(term) - {factor}
        present = np.unique(codes).astype(int)
        if len(present) * np.prod([len(choice) for choice in choices]) > MAX_TERMS:
            raise InputError(_too_many(name, column.levels))
        if terms and len(present) > 1 and (not rest or rest in map(set, terms)):
            present = present[1:]
        name = term_name(factor.args[:1]) if factor.is_call(*CATEGORICAL) else name
        choices.append([(f"{name}[{column.levels[code]}]", codes == code) for code in present])
    return [
        (
            ":".join(name for name, _ in parts),
            np.prod([column for _, column in parts], axis=0) if len(parts) > 1 else parts[0][1],
        )
        for parts in itertools.product(*choices)
    ]


def _too_many(name: str, levels: tuple[str, ...] = ()) -> str:
    such = f" It has {len(levels):,} categories, such as '{levels[0]}'." if levels else ""
    return f"{name} takes the model past the limit of {MAX_TERMS} columns.{such}"
