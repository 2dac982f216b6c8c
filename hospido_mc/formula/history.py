"""The values of a model's variables in rows that are not fitted, such as those before a lag."""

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
    """Return the series that a regressor comes from, its lag, and the variables that it uses.

    lag(v, k) comes from the series v with lag k. Any other regressor is its own series, with lag 0.
    """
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
    """Return the values that the fitted rows do not reveal, or None if there are none.

    These are in the rows that are not `kept`, and in those where a variable that enters through a
    lag is not the lag of any kept row.
    """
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
