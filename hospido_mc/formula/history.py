"""What the data know of a model's variables beyond its fitted rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import History, Lineage, owners
from hospido_mc.formula.arithmetic import lag_order
from hospido_mc.formula.columns import Columns, as_numbers
from hospido_mc.formula.regressors import Factors, Regressor
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import term_name


def lineage_of(regressor: Regressor) -> Lineage:
    """lag(v, k) is the series v, k periods back. Any other regressor is a series of its own."""
    variables = frozenset(name for factor in regressor.term for name in factor.names())
    if lag := _plain_lag(regressor):
        return Lineage(term_name((lag.args[0],)), lag_order(lag), variables)
    return Lineage(regressor.name, 0, variables)


def history_of(
    regressors: Sequence[Regressor],
    factors: Factors,
    columns: Columns,
    kept: Mask,
    *,
    outcome: Node,
    extra: Mapping[str, Node],
) -> History | None:
    """The rows that are not kept, and those with a level that no kept row has as its lag."""
    hidden = ~kept
    for lag in filter(None, map(_plain_lag, regressors)):
        if lag.args[0] != outcome:
            hidden |= columns.lagged(kept.astype(float), -lag_order(lag)) != 1
    rows = np.flatnonzero(hidden)
    if not len(rows):
        return None
    series = {name: as_numbers(factors[node])[rows] for name, node in extra.items()}
    for regressor in regressors:
        series[lineage_of(regressor).series] = _series(regressor, factors, columns, rows)
    unit = owners(columns.unit_start)
    y = as_numbers(factors[outcome])[rows]
    return History(y, series, columns.time[rows], unit=unit[rows], unit_of_row=unit[kept])


def _plain_lag(regressor: Regressor) -> Node | None:
    first, *others = regressor.parts
    is_plain = not others and first.level is None and first.factor.is_call("lag")
    return first.factor if is_plain else None


@np.errstate(all="ignore")  # these rows may have undefined values
def _series(regressor: Regressor, factors: Factors, columns: Columns, rows: Integers) -> Floats:
    if lag := _plain_lag(regressor):
        return columns.numbers(lag.args[0])[rows]
    known = [np.isfinite(as_numbers(factors[factor])[rows]) for factor in regressor.term]
    return np.where(np.all(known, axis=0), regressor.values(factors, rows), np.nan)
