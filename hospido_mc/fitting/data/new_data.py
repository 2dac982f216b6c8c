"""The model's columns for new rows, built with what the fit learned from its own data."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.panel import owners
from hospido_mc.errors import InputError
from hospido_mc.fitting.data.levels import fitted_levels
from hospido_mc.fitting.data.load import ModelData, categorical_names
from hospido_mc.formula.arithmetic import spans_periods
from hospido_mc.formula.columns import Columns, Labels
from hospido_mc.formula.model import complete_rows, total_offset
from hospido_mc.formula.regressors import CodedFactor, Factors, stack
from hospido_mc.formula.syntax import Node
from hospido_mc.io.dataset import Dataset, arrange
from hospido_mc.io.values import cell_text
from hospido_mc.prediction.unit_effects import Places


@dataclass(frozen=True)
class NewRows:
    """The rows of new data that have a fitted unit and everything that the formula needs."""

    size: int  # of the whole table
    rows: Integers  # each one's place in the table
    x: Floats  # (k, rows)
    offset: Floats | None
    at: Places


class NewColumns(Columns):
    """The columns of new data, which may have many rows for one unit and period, as in a grid."""

    def __init__(self, new: Dataset, fitted: Dataset) -> None:
        own = new.columns
        super().__init__(own.columns, own.unit_start, own.time, own.panel_start, own.locate)
        self.fitted, self.fitted_unit = fitted.columns, _positions(new.ids, fitted.ids)

    def unit_means(self, node: Node) -> Floats:
        """Return the fitted data's unit means, since the effects were estimated beside them."""
        return np.append(self.fitted.unit_means(node), np.nan)[self.fitted_unit]

    def lagged(self, values: Floats, order: int) -> Floats:
        key = owners(self.unit_start) * (np.ptp(self.time) + abs(order) + 1) + self.time
        first, end = key.searchsorted(key - order, "left"), key.searchsorted(key - order, "right")
        found, first = first < end, np.minimum(first, len(key) - 1)
        same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        changes = np.r_[0, np.cumsum(~same)]
        ambiguous = np.flatnonzero(found & (changes[end - 1] != changes[first]))
        if len(ambiguous):
            raise InputError(
                f"the lag {self.locate(ambiguous[0])} is ambiguous: the unit's earlier period has "
                "several rows, which differ. Vary only the last period, or predict path by path."
            )
        return np.where(found, values[first], np.nan)

    def with_level(self, column: Labels, level: str, variable: Node) -> Labels:
        """Return the column with this level added, since new data need not have every level."""
        return column if level in column.levels else Labels(column.codes, (*column.levels, level))


def read_new_rows(loaded: ModelData, data: Any) -> NewRows:
    """Read the rows to predict. They need no outcome, unless the model has its lags."""
    formula, model = loaded.formula, loaded.model
    nodes = formula.factors + formula.group_factors
    names = [name for factor in nodes for name in _names_by_row(factor)]
    timed = loaded.time in names or any(map(spans_periods, nodes))
    time = loaded.time if timed else None
    table = replace(loaded.reading, sheet=None).read(
        data, [formula.unit, *names, *([time] if time else [])]
    )
    categorical = categorical_names(formula.nodes, formula.group_factors)
    dataset = arrange(table, formula.unit, time, categorical, fitted=loaded.dataset)
    columns = NewColumns(dataset, loaded.dataset)

    factors = {node: columns.evaluate(node) for node in formula.factors}
    unit = _positions(dataset.ids, loaded.ids)[owners(columns.unit_start)]
    grouped = {node: columns.evaluate(node) for node in formula.group_factors}
    complete = complete_rows(factors | grouped, columns)
    usable = complete & _has_fitted_levels(loaded, factors, complete) & (unit >= 0)
    for predicted in loaded.predicted:
        usable &= predicted.is_fitted(model, factors, unit)
    _warn_of_gaps(unit, complete, bool(formula.depth))
    rows = np.flatnonzero(usable)
    return NewRows(
        size=dataset.n_rows,
        rows=np.arange(dataset.n_rows)[dataset.rows][rows],
        x=stack(model.common, factors, rows, len(rows)),
        offset=total_offset(formula, factors, rows),
        at=Places(
            unit=unit[rows],
            z=stack(model.slopes, factors, rows, len(rows)),
            levels=fitted_levels(loaded, grouped, rows),
        ),
    )


def _names_by_row(node: Node) -> list[str]:
    """Return the variables that new rows must supply. A unit's mean comes from the fit."""
    if node.is_call("mean"):
        return []
    if node.kind == "name":
        return [node.value]
    return [name for arg in node.args for name in _names_by_row(arg)]


def _positions(ids: AnyArray, known: AnyArray) -> Integers:
    """Return each id's position among the known ones, or -1."""
    position = {cell_text(unit): i for i, unit in enumerate(known)}
    return np.array([position.get(cell_text(unit), -1) for unit in ids], dtype=int)


def _has_fitted_levels(loaded: ModelData, factors: Factors, complete: Mask) -> Mask:
    """Return which rows have a coefficient for every category, and refuse an unknown level."""
    fitted_rows = np.ones(len(complete), dtype=bool)
    for node, column in factors.items():
        before = loaded.model.factors[node]
        if not (isinstance(column, Labels) and isinstance(before, Labels)):
            continue
        used = before.present(loaded.model.kept)
        for level in column.present(complete):
            if level not in before.levels:
                name = CodedFactor(node, level).label(quoted=False)
                raise InputError(f"the new data have {name}, which the fitted data do not.")
            if level not in used:
                fitted_rows &= column.codes != column.levels.index(level)
    return fitted_rows


def _warn_of_gaps(unit: Integers, complete: Mask, lagged: bool) -> None:
    logger = logging.getLogger(__name__)
    if (unit < 0).any():
        count = f"{(unit < 0).sum():,}"
        logger.warning("%s row(s) have no prediction, since their unit was not fitted.", count)
    if lagged and not complete.any():
        logger.warning(
            "No row has a prediction. Lags come from the new data, so include the earlier periods."
        )
