"""The derivative of an expression in one of its variables, by the chain rule."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.syntax import COMPARISONS, Node

# These operations are step functions, whose derivative is 0 wherever it exists.
_STEPS = (*COMPARISONS, "!", "&", "|", "ceil", "floor", "sign", "inlist", "inrange", "missing")
OTHER_ROWS = ("lag", "lead", "mean")  # the functions that use the values of other rows


def _normal_density(a: Floats) -> Floats:
    return np.exp(-a * a / 2) / np.sqrt(2 * np.pi)


def _logistic_density(a: Floats) -> Floats:
    return 1 / (2 + 2 * np.cosh(a))


# Each of the other operations has one function for each argument, which takes all the arguments and
# returns the partial derivative in that one.
_PARTIALS: dict[tuple[str, int], tuple[Callable[..., Any], ...]] = {
    ("+", 1): (lambda a: 1.0,),
    ("-", 1): (lambda a: -1.0,),
    ("+", 2): (lambda a, b: 1.0, lambda a, b: 1.0),
    ("-", 2): (lambda a, b: 1.0, lambda a, b: -1.0),
    ("*", 2): (lambda a, b: b, lambda a, b: a),
    ("/", 2): (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    ("%", 2): (lambda a, b: 1.0, lambda a, b: -np.floor(a / b)),
    ("^", 2): (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    ("I", 1): (lambda a: 1.0,),
    ("abs", 1): (np.sign,),
    ("asinh", 1): (lambda a: 1 / np.hypot(1, a),),
    ("cos", 1): (lambda a: -np.sin(a),),
    ("exp", 1): (np.exp,),
    ("log", 1): (lambda a: 1 / a,),
    ("log10", 1): (lambda a: 1 / (a * np.log(10)),),
    ("log1p", 1): (lambda a: 1 / (1 + a),),
    ("log2", 1): (lambda a: 1 / (a * np.log(2)),),
    ("logistic_cdf", 1): (_logistic_density,),
    # At a kink the derivative is the mean of those on the two sides, as it is for abs.
    ("max", 2): (lambda a, b: np.heaviside(a - b, 0.5), lambda a, b: np.heaviside(b - a, 0.5)),
    ("min", 2): (lambda a, b: np.heaviside(b - a, 0.5), lambda a, b: np.heaviside(a - b, 0.5)),
    ("normal_cdf", 1): (_normal_density,),
    ("plogis", 1): (_logistic_density,),
    ("pnorm", 1): (_normal_density,),
    ("sin", 1): (np.cos,),
    ("sqrt", 1): (lambda a: 0.5 / np.sqrt(a),),
    ("where", 3): (
        lambda test, a, b: 0.0,
        lambda test, a, b: test != 0,
        lambda test, a, b: test == 0,
    ),
}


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
    for arg, partial in zip(node.args, _PARTIALS[node.value, len(args)], strict=True):
        inner = derivative(arg, variable, columns, fixed)
        with np.errstate(all="ignore"):
            outer = partial(*args)
            # A zero times an undefined value counts as 0, as for the branch of where() not taken.
            total += np.where((inner == 0) | (outer == 0), 0, inner * outer)
    return total
