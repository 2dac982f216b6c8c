"""Recognising ready-made lags: lags of the outcome that the formula does not write as such.

Stata and bife users bring a column such as y_1 in place of writing lag(y), and others write
lag(hours > 0) where the outcome is `works`. The corrections treat a lagged outcome unlike an
exogenous regressor, so such lags are found by their values, however they are spelled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.arithmetic import signed_lag_order
from hospido_mc.formula.columns import Columns, as_numbers
from hospido_mc.formula.lag_finder import LagFinder, Match
from hospido_mc.formula.model import Model
from hospido_mc.formula.syntax import CATEGORICAL, Node
from hospido_mc.formula.terms import Formula

__all__ = ["Match", "PastOutcomes", "as_outcome_lags", "find_ready_lags"]


def find_ready_lags(formula: Formula, columns: Columns, model: Model) -> dict[str, Match]:
    """Return, by name, the regressors whose values show them to be built from past outcomes.

    These are the ones for which the formula does not say so, and those that it builds in a
    roundabout way but that equal a plain lag.
    """
    past, known, found = PastOutcomes(formula, columns, model), model.panel.outcome_lags, {}
    for regressor in model.common + model.slopes:
        if known.get(regressor.name):  # the formula shows it to be a plain lag
            continue
        is_known = regressor.name in known
        inherited = None if is_known else _first_match(map(past.in_expression, regressor.term))
        if not (is_known or inherited or _is_product_of_lags(regressor.term)):
            continue
        values = np.where(model.kept, regressor.values(model.factors, slice(None)), np.nan)
        own = past.finder.match(values, past.outcome)
        if own and own.plain:
            found[regressor.name] = own
        elif not is_known and (match := inherited or own):
            found[regressor.name] = replace(match, plain=False)
    return found


def as_outcome_lags(matches: dict[str, Match]) -> dict[str, int]:
    """Return the `matches` as in `Panel.outcome_lags`: a plain lag's order, or else 0."""
    return {name: match.lag if match.plain else 0 for name, match in matches.items()}


class PastOutcomes:
    """A search for past outcomes in the expressions of one model."""

    def __init__(self, formula: Formula, columns: Columns, model: Model) -> None:
        self.formula, self.columns, self.model = formula, columns, model
        self.finder = LagFinder(columns)
        self.outcome = as_numbers(model.factors[formula.outcome])
        self.sources = [self.outcome]
        names = formula.outcome.names()
        if formula.outcome.kind != "name" and len(names) == 1:  # as status in I(status == 'work')
            self.sources.append(as_numbers(columns.columns[names[0]]))
        self._in_part = cache(self._compare_part)

    def in_expression(self, expression: Node) -> Match | None:
        """Return how the expression, or any part of it, depends on past outcomes."""
        return _first_match(self._in_part(*part) for part in _subexpressions(expression, 0))

    def _compare_part(self, part: Node, lag: int) -> Match | None:
        if not lag and part.kind == "name" and part.value in self.formula.outcome.names():
            return None
        values = self._values(part)
        if lag:
            values = self.columns.lagged(values, lag)
        with np.errstate(invalid="ignore"):  # rows that are not fitted may be undefined
            match = _first_match(self._matches(values, is_column=part.kind == "name"))
        # A period's dummy matches lag(y) if, say, all outcomes are 0 in the first period only.
        return None if match is None or self.finder.is_set_by_period(values) else match

    def _matches(self, values: Floats, *, is_column: bool) -> Iterator[Match | None]:
        finder, outcome = self.finder, self.outcome
        for source in self.sources:
            yield finder.match(values, source)
        yield finder.match(values, outcome, reverse=True)
        yield finder.level_before(values, outcome)
        if is_column:  # an expression is made of columns, so these need not be looked for in it
            yield finder.product(values, outcome, self._factors)
            yield finder.recursion(values, outcome)
            # A lag times a variable outside the model is 0 exactly where the lag is 0.
            yield finder.match(np.where(np.isfinite(values), values == 0, np.nan), outcome)

    def _values(self, node: Node) -> Floats:
        factors = self.model.factors
        return as_numbers(factors[node] if node in factors else self.columns.evaluate(node))

    @cached_property
    def _factors(self) -> list[Floats]:
        return [self._values(factor) for factor in self.formula.factors]


def _subexpressions(node: Node, lag: int) -> Iterator[tuple[Node, int]]:
    """Yield the expression and all those in it, each with the periods by which it is lagged."""
    if not node.names():
        return
    if node.is_call("lag", "lead"):
        yield from _subexpressions(node.args[0], lag + signed_lag_order(node))
    elif node.is_call("I", *CATEGORICAL):
        yield from _subexpressions(node.args[0], lag)
    else:
        yield node, lag
        for argument in node.args:
            yield from _subexpressions(argument, lag)
        if node.kind == "name" and lag:
            yield node, 0


def _is_product_of_lags(term: tuple[Node, ...]) -> bool:
    """Return whether the term could be a lagged outcome though none of its factors is one."""
    return len(term) > 1 and all(any(n.is_call("lag") for n in each.walk()) for each in term)


def _first_match(matches: Iterable[Match | None]) -> Match | None:
    return next((match for match in matches if match is not None), None)
