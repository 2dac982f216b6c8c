"""A design's own index as a function of one variable of the model, with all else as it was drawn.

A variable that is merely computed from others, such as `x2: x^2`, moves with them unless the model
has it too. Whatever has draws of its own stays put, and so do the effects and unit means.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.designs.design import Design, Margin
from hospido_mc.designs.distributions import DISTRIBUTIONS, has_draws
from hospido_mc.designs.scope import Source
from hospido_mc.designs.simulate import Process
from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import lag_order
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.derivative import derivative
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.variables import inputs, with_inner_lags

MOVED = Node("name", "moved")


class MovedIndex:
    """One index of a design, reduced to a function of one variable and of columns that stay put.

    Raises:
        InputError: The design does not say how the index responds to the variable.
    """

    _subject = "the index"  # in messages

    def __init__(self, design: Design, margin: Margin, index: Node) -> None:
        self._aliases, self._constants = design.aliases, design.constants
        self._definitions = {
            each.name: each.expression
            for each in design.variables
            if not (each.per_unit or each.initial or each.name in each.expression.names())
            and not has_draws(each.expression)
        }
        self._variable = self._in_full(margin.variable)
        self._others = {self._in_full(node) for node in margin.others}
        self._parts: list[Node] = []  # of the design; each is a column, named by its position
        self._moved: Node | None = None  # the variable, as the design writes it
        self._expression = self._reduced(index, 0)

    @property
    def moves(self) -> bool:
        """Return True if the index has the variable at all."""
        return self._moved is not None

    def on_rows(self, process: Process, rows: Mask) -> "IndexOnRows":
        """Return the index with the values that were drawn for these rows."""
        return IndexOnRows(self._expression, self._drawn_values(process, rows))

    def _drawn_values(self, process: Process, rows: Mask) -> dict[str, Floats]:
        """Return the variable and the parts that stay put, by their names in the expression."""
        moved = self._moved or Node("number", "0")
        nodes = {str(j): part for j, part in enumerate(self._parts)} | {MOVED.value: moved}
        source = Source([])  # the scope remembers every draw
        return {
            name: process.rows(process.scope.evaluate(node, source))[rows]
            for name, node in nodes.items()
        }

    def _reduced(self, node: Node, lag: int) -> Node:
        """Return the node `lag` periods back, with a name for the variable and each fixed part."""
        full = self._in_full(node, lag)
        as_drawn = Node("call", "lag", (node, Node("number", str(lag)))) if lag else node
        if full == self._variable:
            self._moved = as_drawn
            return MOVED
        if node.kind == "number":
            return node
        if full in self._others or node.is_call("mean", "at", "of") or not self._is_tied(full):
            self._parts.append(as_drawn)
            return Node("name", str(len(self._parts) - 1))
        if node.is_call("lag"):
            return self._reduced(node.args[0], lag + lag_order(node))
        if node.kind == "name" and node.value in self._definitions:
            return self._reduced(self._definitions[node.value], lag)
        if node.kind == "name":
            raise InputError(f"{self._subject} also has {full} outside {self._variable}")
        if node.is_call(*DISTRIBUTIONS):
            raise InputError(f"{self._subject} has {self._variable} inside the draw {node}")
        return node.with_args(*(self._reduced(arg, lag) for arg in node.args))

    def _is_tied(self, full: Node) -> bool:
        """Return True if the node is made from anything that the variable is made from."""
        shared = set(inputs(full)) & set(inputs(self._variable))
        return any(node.names()[0] not in self._constants for node in shared)

    def _in_full(self, node: Node, lag: int = 0) -> Node:
        """Return a spelling in terms of what is drawn, which all equivalent nodes share."""
        return with_inner_lags(self._written_out(node).renamed(self._aliases), lag)

    def _written_out(self, node: Node) -> Node:
        if node.kind == "name" and node.value in self._definitions:
            return self._written_out(self._definitions[node.value])
        if node.is_call("I"):
            return self._written_out(node.args[0])
        return node.with_args(*map(self._written_out, node.args))


class IndexOnRows:
    """The index in some rows. All arrays are (rows,)."""

    def __init__(self, expression: Node, values: dict[str, Floats]) -> None:
        self._expression, self._values = expression, values

    def at(self, value: float | None = None) -> Floats:
        """Return the index with the variable at this value, or else as it was drawn."""
        return self._columns(value).numbers(self._expression)

    def rate(self) -> Floats:
        """Return the index's derivative in the variable."""
        return derivative(self._expression, MOVED, self._columns(None))

    def _columns(self, value: float | None) -> Columns:
        size = len(self._values[MOVED.value])
        moved = {} if value is None else {MOVED.value: np.full(size, value)}
        # Every lag is inside one of the columns, so the rows may pass for one unit's.
        return Columns(self._values | moved, np.array([0, size]), np.arange(size), np.arange(2))
