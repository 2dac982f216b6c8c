"""Ready-made lags that are wrong where a run of periods begins, or that are not regressors."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import owners
from hospido_mc.errors import InputError
from hospido_mc.fitting.data.load import ModelData
from hospido_mc.formula.columns import as_numbers
from hospido_mc.formula.lag_finder import FEWEST_ROWS, count_off_mode
from hospido_mc.formula.ready_lags import PastOutcomes
from hospido_mc.formula.spellings.nodes import shifted


def check_ready_lags(loaded: ModelData) -> list[str]:
    """Refuse a lag that runs on from one unit to the next, and warn of one that may be made up."""
    if loaded.time is None:
        return []
    _check_outside_regressors(loaded)
    columns, model, found = loaded.dataset.columns, loaded.model, []
    outcome = as_numbers(model.factors[loaded.formula.outcome])
    unit = owners(columns.unit_start)
    for name, values in model.panel.terms.items():
        match = loaded.ready_lags.get(name)
        if match is None or not match.plain:
            continue
        remedy = f"Write {shifted(loaded.formula.outcome, match.lag)}"
        rows = np.flatnonzero(model.kept)
        unchecked = np.isnan(columns.lagged(outcome, match.lag))[rows]
        rows, values = rows[unchecked], values[unchecked]
        is_first = rows - columns.unit_start[unit[rows]] < match.lag
        above = _rows_above(loaded, outcome, match.lag)[rows]
        if _copies(values[is_first], above[is_first]):
            raise InputError(
                f"in each unit's first row, {name} holds the outcome of the unit above it, as a "
                f"shift of the whole column leaves it. {remedy} in its place."
            )
        if _copies(values[~is_first], outcome[rows[~is_first] - match.lag]):
            found.append(
                f"In the {(~is_first).sum():,} rows after a gap, {name} repeats the last outcome "
                f"before the gap. If it was shifted by row, it is wrong there. {remedy} instead."
            )
        if len(values) >= FEWEST_ROWS and not values.any():
            found.append(
                f"{name} is 0 in all {len(values):,} rows whose earlier outcome is not in the "
                f"data. If those zeros fill missing values, they are wrong. {remedy} instead."
            )
    return found


def _check_outside_regressors(loaded: ModelData) -> None:
    """Refuse past outcomes in an offset or a set of effects, as where the formula shows them."""
    formula = loaded.formula
    if not (formula.offsets or formula.groups):
        return
    past = PastOutcomes(formula, loaded.dataset.columns, loaded.model)
    for node in (*formula.offsets, *formula.group_factors):
        if past.in_expression(node):
            raise InputError(
                f"{node} is built from past values of {formula.outcome}, and past outcomes may "
                "enter only as regressors. Make it a term before the '|', without offset()."
            )


def _rows_above(loaded: ModelData, values: Floats, lag: int) -> Floats:
    """Return, for each sorted row, the value `lag` rows above it in the user's own table."""
    place = np.arange(loaded.dataset.n_rows)[loaded.dataset.rows]
    in_table = np.full(loaded.dataset.n_rows + lag, np.nan)
    in_table[place + lag] = values
    return in_table[place]


def _copies(values: Floats, source: Floats) -> bool:
    """Say whether the values equal their source wherever it is known, and not by chance."""
    known = np.isfinite(source)
    varied = count_off_mode(values[known]) >= FEWEST_ROWS
    return bool(varied and np.allclose(values[known], source[known], rtol=1e-6))
