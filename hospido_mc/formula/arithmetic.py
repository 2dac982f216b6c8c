"""The operators and functions that expressions may use, and their evaluation on arrays.

NaN stands for a missing value, and infinity for an undefined one such as log(0) or sqrt(-1).
Both propagate through every operation, including comparisons, except the functions in `TESTS`.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.errors import InputError
from hospido_mc.formula.syntax import Node

MAX_LAG = 100
# These functions give 0 or 1 even where a value is missing, as in R, Stata and pandas.
TESTS = {"missing": "missing(v)", "inlist": "inlist(v, a, b)", "inrange": "inrange(v, low, high)"}


def _normal_cdf(value: Floats) -> Floats:
    from scipy import special

    return special.ndtr(value)


def _logistic_cdf(value: Floats) -> Floats:
    return 1 / (1 + np.exp(-value))


def _normal_density(a: Floats) -> Floats:
    return np.exp(-a * a / 2) / np.sqrt(2 * np.pi)


def _logistic_density(a: Floats) -> Floats:
    return 1 / (2 + 2 * np.cosh(a))


def _exceeds(a: Floats, b: Floats) -> Floats:
    """Return 1 where a > b, 0 where a < b, and their mean at the kink, as abs has there."""
    return np.heaviside(a - b, 0.5)


class Operation:
    """An operator or function, followed by its partial derivative in each argument.

    Each partial derivative takes all the arguments. A step function has none.
    """

    def __init__(self, value: Callable[..., Any], *partials: Callable[..., Any]) -> None:
        self.value, self.partials = value, partials


# The operations, by their name and their number of arguments.
OPERATIONS = {
    ("+", 1): Operation(np.positive, lambda a: 1.0),
    ("-", 1): Operation(np.negative, lambda a: -1.0),
    ("!", 1): Operation(np.logical_not),
    ("+", 2): Operation(np.add, lambda a, b: 1.0, lambda a, b: 1.0),
    ("-", 2): Operation(np.subtract, lambda a, b: 1.0, lambda a, b: -1.0),
    ("*", 2): Operation(np.multiply, lambda a, b: b, lambda a, b: a),
    ("/", 2): Operation(np.divide, lambda a, b: 1 / b, lambda a, b: -a / b**2),
    ("%", 2): Operation(np.mod, lambda a, b: 1.0, lambda a, b: -np.floor(a / b)),
    ("^", 2): Operation(np.power, lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    ("<", 2): Operation(np.less),
    ("<=", 2): Operation(np.less_equal),
    (">", 2): Operation(np.greater),
    (">=", 2): Operation(np.greater_equal),
    ("==", 2): Operation(np.equal),
    ("!=", 2): Operation(np.not_equal),
    ("&", 2): Operation(np.logical_and),
    ("|", 2): Operation(np.logical_or),
    ("I", 1): Operation(np.positive, lambda a: 1.0),
    ("abs", 1): Operation(np.abs, np.sign),
    ("asinh", 1): Operation(np.arcsinh, lambda a: 1 / np.hypot(1, a)),
    ("ceil", 1): Operation(np.ceil),
    ("cos", 1): Operation(np.cos, lambda a: -np.sin(a)),
    ("exp", 1): Operation(np.exp, np.exp),
    ("floor", 1): Operation(np.floor),
    ("log", 1): Operation(np.log, lambda a: 1 / a),
    ("log10", 1): Operation(np.log10, lambda a: 1 / (a * np.log(10))),
    ("log1p", 1): Operation(np.log1p, lambda a: 1 / (1 + a)),
    ("logistic_cdf", 1): Operation(_logistic_cdf, _logistic_density),
    ("log2", 1): Operation(np.log2, lambda a: 1 / (a * np.log(2))),
    ("max", 2): Operation(np.maximum, _exceeds, lambda a, b: _exceeds(b, a)),
    ("min", 2): Operation(np.minimum, lambda a, b: _exceeds(b, a), _exceeds),
    ("normal_cdf", 1): Operation(_normal_cdf, _normal_density),
    ("plogis", 1): Operation(_logistic_cdf, _logistic_density),  # R's names
    ("pnorm", 1): Operation(_normal_cdf, _normal_density),
    ("sign", 1): Operation(np.sign),
    ("sin", 1): Operation(np.sin, np.cos),
    ("sqrt", 1): Operation(np.sqrt, lambda a: 0.5 / np.sqrt(a)),
    ("where", 3): Operation(
        lambda test, a, b: np.where(test != 0, a, b),
        lambda test, a, b: 0.0,
        lambda test, a, b: test != 0,
        lambda test, a, b: test == 0,
    ),
}


def apply(node: Node, args: list[Floats], also_known: Iterable[str] = ()) -> Floats:
    """Return the operator or function of `node` applied to `args`, the values of its arguments.

    `also_known` lists the functions that the caller evaluates itself, so that the message about an
    unknown function can offer them.
    """
    if node.is_call(*TESTS):
        return _test(node, args)
    operation = OPERATIONS.get((node.value, len(args)))
    if operation is None or node.kind not in ("operator", "call"):
        raise InputError(_refusal(node, also_known))
    with np.errstate(all="ignore"):
        result = np.asarray(operation.value(*args), dtype=float)
    if node.value == "where":
        return np.where(np.isfinite(args[0]), result, args[0])
    if all(np.isfinite(part).all() for part in (result, *args)):
        return result
    result = np.where(np.isfinite(result), result, np.inf)
    for arg in args:
        result = np.where(np.isinf(arg), np.inf, result)
    for arg in args:  # done last, so that a missing value takes precedence over an undefined one
        result = np.where(np.isnan(arg), np.nan, result)
    return result


def _test(node: Node, args: list[Floats]) -> Floats:
    if node.value == "missing" and args:
        holds = reduce(np.logical_or, (~np.isfinite(arg) for arg in args))
    elif node.value == "inlist" and len(args) > 1:
        holds = reduce(np.logical_or, (args[0] == arg for arg in args[1:]))
    elif node.value == "inrange" and len(args) == 3:
        holds = (args[0] >= args[1]) & (args[0] <= args[2])
    else:
        raise InputError(f"{node}: write {TESTS[node.value]}.")
    return holds.astype(float)


def _refusal(node: Node, also_known: Iterable[str]) -> str:
    counts = {name: count for name, count in OPERATIONS if name[0].isalpha()}
    if node.kind != "call":
        return f"{node} is not a numerical expression. Use numbers, variables and functions."
    if node.value in counts:
        return f"{node}: {node.value}() takes {counts[node.value]} argument(s)."
    # Suggest only a name with the same letters: a merely similar one, as cos is to cosh, would give
    # a different model.
    known = [*counts, *TESTS, *also_known]
    for name in known:
        if sorted(name.lower()) == sorted(node.value.lower()):
            return f"unknown function '{node.value}'. Did you mean '{name}'?"
    return f"unknown function '{node.value}'. Choose from: {', '.join(known)}."


def lag_order(node: Node) -> int:
    """Return the order k of lag(v, k) or lead(v, k), which is 1 if it is not written."""
    if len(node.args) == 1:
        return 1
    if len(node.args) == 2 and node.args[1].kind == "number":
        order = float(node.args[1].value)
        if 0 <= order <= MAX_LAG and order == int(order):
            return int(order)
    raise InputError(f"{node}: write lag(v), or lag(v, k) with a whole k from 0 to {MAX_LAG}.")


def signed_lag_order(node: Node) -> int:
    """Return k for lag(v, k), and -k for lead(v, k)."""
    return lag_order(node) if node.value == "lag" else -lag_order(node)


def lag_depth(node: Node) -> int:
    """Return the number of periods by which the expression's lags reach back."""
    inner = max([lag_depth(arg) for arg in node.args], default=0)
    return inner + lag_order(node) if node.is_call("lag") else inner


def spans_periods(node: Node) -> bool:
    """Return whether the expression uses a value from an earlier or a later period."""
    return bool(lag_depth(node) or names_ahead(node))


def names_ahead(node: Node) -> set[str]:
    """Return the names that occur inside a lead() in the expression."""
    return {name for part in node.walk() if part.is_call("lead") for name in part.names()}


def current_names(node: Node) -> set[str]:
    """Return the names that the expression uses in the current period, with no lag or lead."""
    if node.is_call("lag", "lead") and lag_order(node):
        return set()
    if node.kind == "name":
        return {node.value}
    return {name for arg in node.args for name in current_names(arg)}
