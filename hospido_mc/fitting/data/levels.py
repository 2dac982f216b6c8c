"""The levels of a fit's further effects: their names, and which of them new rows have."""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.fitting.data.load import ModelData
from hospido_mc.formula.columns import Column, Labels, as_numbers
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.regressors import Factors
from hospido_mc.io.values import cell_text


def level_names(loaded: ModelData, grouping: Grouping) -> list[str]:
    """Return the names of a grouping's levels, such as north^1990, in the order of their codes."""
    model = loaded.model
    _, first = np.unique(model.panel.groups[grouping.name], return_index=True)
    rows = np.flatnonzero(model.kept)[first]
    parts = [_texts(model.factors[factor], rows) for factor in grouping.factors]
    return ["^".join(each) for each in zip(*parts, strict=True)]


def fitted_levels(loaded: ModelData, factors: Factors, rows: Integers) -> Integers:
    """Return these new rows' codes in each set of effects, (sets, rows).

    A level that was not fitted has the code -1.
    """
    model, groupings = loaded.model, loaded.formula.groups
    both = {
        node: np.r_[
            as_numbers(model.factors[node])[model.kept],
            _coded_like(column, model.factors[node])[rows],
        ]
        for node, column in factors.items()
    }
    levels = np.empty((len(groupings), len(rows)), dtype=np.int64)
    for number, grouping in enumerate(groupings):
        old, new = np.split(grouping.codes(both), [model.panel.n_rows])
        fitted = np.full(max(old.max(), new.max(initial=0)) + 1, -1)
        fitted[old] = model.panel.groups[grouping.name]
        levels[number] = fitted[new]
    return levels


def _coded_like(column: Column, fitted: Column) -> Floats:
    """Return each category's place among the fitted ones, or -1 if it has none."""
    if not (isinstance(column, Labels) and isinstance(fitted, Labels)):
        return as_numbers(column)
    place = {level: float(j) for j, level in enumerate(fitted.levels)}
    return column.recoded([place.get(level, -1.0) for level in column.levels])


def _texts(column: Column, rows: Integers) -> list[str]:
    if isinstance(column, Labels):
        return [column.levels[int(code)] for code in column.codes[rows]]
    return [cell_text(value) for value in column[rows].tolist()]
