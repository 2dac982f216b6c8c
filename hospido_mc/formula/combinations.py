"""Functions of the coefficients, with standard errors by the delta method."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.derivative import derivative
from hospido_mc.formula.syntax import Node


class Combined(NamedTuple):
    """A function of the coefficients in each panel of a batch. Both arrays are (panels,)."""

    estimate: Floats  # NaN where the function is undefined, or a coefficient in it is missing
    std_error: Floats  # NaN where it has no derivative, or a covariance that it needs is missing


def with_terms_as_names(expression: Node, terms: Collection[str]) -> Node:
    """Return the expression with each part that spells a term, such as lag(y), as one name."""
    if expression.kind != "number" and str(expression) in terms:
        return Node("name", str(expression))
    return expression.with_args(*(with_terms_as_names(arg, terms) for arg in expression.args))


def value_at(expression: Node, names: Sequence[str], theta: Floats) -> Floats:
    """Return the expression in each row of `theta`, (panels, K), or NaN where it is undefined."""
    values = _as_columns(names, theta).numbers(expression)
    return np.where(np.isfinite(values), values, np.nan)


def combine(expression: Node, names: Sequence[str], theta: Floats, vcov: Floats) -> Combined:
    """Return an expression in the coefficients, with the delta method's standard error.

    Args:
        expression: The function. Each name in it stands for the coefficient of that name.
        names: The names of the K coefficients.
        theta: Their estimates, (panels, K).
        vcov: Their covariance, (panels, K, K). Only that of the coefficients in the expression is
            read, so the rest may be missing.
    """
    used = expression.names()
    positions = [names.index(name) for name in used]
    columns, estimate = _as_columns(names, theta), value_at(expression, names, theta)
    gradient = np.column_stack([derivative(expression, Node("name", n), columns) for n in used])
    own_vcov = vcov[:, positions][:, :, positions]
    variance = np.zeros(len(theta))
    with np.errstate(all="ignore"):
        # Entry by entry, so that the rounding in a panel does not depend on its batch.
        for j, k in np.ndindex(len(used), len(used)):
            variance += gradient[:, j] * own_vcov[:, j, k] * gradient[:, k]
    is_known = np.isfinite(estimate) & np.isfinite(variance) & (variance > 0)
    return Combined(estimate, np.sqrt(np.where(is_known, variance, np.nan)))


def _as_columns(names: Sequence[str], theta: Floats) -> Columns:
    """Return the coefficients as variables, with a row for each panel."""
    panels = len(theta)
    by_name = dict(zip(names, theta.T, strict=True))
    return Columns(by_name, np.array([0, panels]), np.arange(panels), np.arange(2))
