"""The variables of a formula, of which its terms are functions and for which it has margins.

A variable is a column, or one lag of a column. An expression that cuts a continuous variable into
steps, such as I(age > 40) or C(floor(age / 10)), has no derivative to speak of, so it is a
variable of its own. A unit's mean is not a variable.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hospido_mc.core.arrays import Mask
from hospido_mc.formula.arithmetic import signed_lag_order
from hospido_mc.formula.columns import Columns, Labels
from hospido_mc.formula.derivative import OTHER_ROWS, is_step
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula, term_name


class Kind(Enum):
    """The kind of a variable, which decides how its average effect is defined."""

    CONTINUOUS = auto()  # its effect is a derivative
    BINARY = auto()  # its effect is that of a change from 0 to 1
    CATEGORY = auto()  # its effects are those of changes from its base to each other level


@dataclass(frozen=True)
class Variable:
    """A variable that can be changed while the formula's other variables are held constant."""

    node: Node
    kind: Kind

    @property
    def name(self) -> str:
        """Return the variable's name as tables show it."""
        return f"I({self.node})" if self.node.kind == "operator" else term_name((self.node,))


def with_inner_lags(node: Node, order: int = 0) -> Node:
    """Return the expression with its lags moved onto the names, as log(lag(x)) for lag(log(x))."""
    if node.is_call("lag", "lead"):
        return with_inner_lags(node.args[0], order + signed_lag_order(node))
    if node.kind != "name" and not node.is_call("mean"):
        return Node(node.kind, node.value, tuple(with_inner_lags(arg, order) for arg in node.args))
    if order == 0:
        return node
    args = (node,) if abs(order) == 1 else (node, Node("number", str(abs(order))))
    return Node("call", "lag" if order > 0 else "lead", args)


def inputs(node: Node, *, past_steps: bool = True) -> Iterator[Node]:
    """Yield the columns and lags of columns in `node`, which comes from `with_inner_lags`.

    Without `past_steps`, those inside a step function or C() are left out.
    """
    if node.kind == "name" or (node.is_call("lag", "lead") and node.args[0].kind == "name"):
        yield node
    elif not node.is_call(*OTHER_ROWS) and (past_steps or not _is_step_or_category(node)):
        for arg in node.args:
            yield from inputs(arg, past_steps=past_steps)


def named_levels(node: Node) -> Iterator[tuple[Node, str]]:
    """Yield each variable and level that the expression compares, as in g == 'north'."""
    for part in node.walk():
        if part.is_operator("==", "!=") or part.is_call("inlist"):
            texts = [arg.value for arg in part.args if arg.kind == "text"]
            yield from ((arg, text) for arg in part.args if arg.kind != "text" for text in texts)


def find_variables(formula: Formula, columns: Columns, kept: Mask) -> list[Variable]:
    """Return the formula's variables, in the order in which it first uses them.

    A variable counts as binary if it is 0 or 1 in all the `kept` rows.
    """
    written = [*formula.terms, *formula.slopes, *((offset,) for offset in formula.offsets)]
    terms = [tuple(map(with_inner_lags, term)) for term in written]
    finder = _Finder([factor for term in terms for factor in term], columns, kept)
    found: list[Node] = []
    for term in terms:
        smooth = {each for factor in term for each in inputs(factor, past_steps=False)}
        found += [node for factor in term for node in finder.within(factor, smooth)]
    return [Variable(node, finder.kind(node)) for node in dict.fromkeys(found)]


class _Finder:
    """A search for the variables among the subexpressions of a formula's factors."""

    def __init__(self, factors: Sequence[Node], columns: Columns, kept: Mask) -> None:
        self.columns, self.kept = columns, kept
        self.with_dummies = {factor.args[0] for factor in factors if factor.is_call("C")}
        self.with_dummies |= {
            factor for factor in factors if not factor.is_call("C") and self._is_text(factor)
        }
        self.matched = {node for factor in factors for node, _ in named_levels(factor)}

    def kind(self, node: Node) -> Kind:
        """Return whether the variable `node` is categorical, binary or continuous, as a Kind."""
        if node in self.with_dummies | self.matched or self._is_text(node):
            return Kind.CATEGORY
        values = self.columns.numbers(node)[self.kept]
        is_binary = (values == 0) | (values == 1) | np.isnan(values)
        return Kind.BINARY if is_binary.all() else Kind.CONTINUOUS

    def within(self, node: Node, smooth: set[Node]) -> Iterator[Node]:
        """Yield the variables in `node`. `smooth` has its term's inputs outside any step."""
        own = list(inputs(node))
        if not own:
            return
        # A step in a variable that the term also uses smoothly is only a kink, as in x:I(x > 0).
        is_own_step = is_step(node) and not all(
            each in smooth or self._moves_through(each, node) for each in own
        )
        if own == [node] or is_own_step or node in self.with_dummies | self.matched:
            yield node
        else:
            for arg in node.args:
                yield from self.within(arg, smooth)

    def _moves_through(self, variable: Node, step: Node) -> bool:
        """Return whether `variable` is discrete, so that `step` can be evaluated at each value."""
        is_matched = variable in dict(named_levels(step))
        return is_matched or variable in self.with_dummies or self.kind(variable) is Kind.BINARY

    def _is_text(self, node: Node) -> bool:
        return isinstance(self.columns.evaluate(node), Labels)


def _is_step_or_category(node: Node) -> bool:
    return is_step(node) or node.is_call("C")
