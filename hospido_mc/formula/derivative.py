"""The derivative of an expression in one of its variables, by the chain rule."""

from collections.abc import Collection

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.arithmetic import OPERATIONS, TESTS
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.syntax import Node

# These operations are step functions, whose derivative is 0 wherever it exists.
_STEPS = (*TESTS, *(name for (name, _), each in OPERATIONS.items() if not each.partials))
OTHER_ROWS = ("lag", "lead", "mean")  # the functions that use the values of other rows


def is_step(node: Node) -> bool:
    """Return whether the node's operation is a step function, as a comparison or floor() is."""
    return node.kind in ("operator", "call") and node.value in _STEPS


def derivative(
    node: Node, variable: Node, columns: Columns, fixed: Collection[Node] = ()
) -> Floats:
    """Return the derivative of the expression `node` in `variable`, in every row.

    Step functions have a derivative of 0. Lags, leads, unit means and the expressions in `fixed`
    are held constant.
    """
    total = np.zeros(len(columns.time))
    if node == variable:
        return total + 1
    stays_put = node in fixed or node.is_call(*OTHER_ROWS) or variable not in node.walk()
    if stays_put or is_step(node):
        return total
    args = [columns.numbers(arg) for arg in node.args]
    for arg, partial in zip(node.args, OPERATIONS[node.value, len(args)].partials, strict=True):
        inner = derivative(arg, variable, columns, fixed)
        with np.errstate(all="ignore"):
            outer = partial(*args)
            # A zero times an undefined value counts as 0, as for the branch of where() not taken.
            total += np.where((inner == 0) | (outer == 0), 0, inner * outer)
    return total
