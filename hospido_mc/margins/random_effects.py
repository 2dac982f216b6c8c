"""Responses that are averaged over the distribution of random intercepts and slopes."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.integration.random_terms import RandomTerms, fitted_factor
from hospido_mc.integration.rules import standard_rule, trapezoid
from hospido_mc.margins.common_model import Evaluation, at_index
from hospido_mc.margins.row_effects import (
    Curve,
    IndexMove,
    Response,
    RowEffect,
    curve_response,
    family_curve,
    is_linear,
)

SPACING = 0.4  # of the nodes, as a share of the family's scale or the effect's, whichever is less
REACH = 8  # standard deviations of the effect
MOST_NODES = 2000  # on either side of zero
GRID = 0.005  # the spacing of the indices at which the integral is taken, on the larger scale
STEP = 1e-6  # of central differences in a standard deviation or a correlation, as a share of it


def over_normal_intercept(at: Evaluation) -> Response:
    """Return a single index's response, averaged over a normal intercept.

    The estimator's only own parameter is the intercept's standard deviation. The integral is taken
    at a grid of indices, and expanded from the nearest of those to each row's index, so its cost
    hardly grows with the number of rows.
    """
    (sd,), scale = map(abs, at.values.values()), at.family.index_scale(at.phi)
    if sd == 0 or is_linear(at.family, at.outcome):
        return at_index(at)
    integral = _integral(family_curve(at.family, at.outcome, at.phi[:, None]), sd, scale)
    spacing = GRID * max(scale, sd)

    def curve(index: Floats) -> Floats:
        grid, nearest = np.unique(np.round(index / spacing) * spacing, return_inverse=True)
        value, first, second, third = integral(grid)[:, nearest]
        gap = index - grid[nearest]
        value = value + gap * (first + gap / 2 * (second + gap / 3 * third))
        first = first + gap * (second + gap / 2 * third)
        return np.array([value, first, second + gap * third, third])

    return curve_response(curve)


def _integral(curve: Curve, sd: float, scale: float) -> Curve:
    """Return the curve's expectation over the intercept, which is computed once for each index."""
    reach = REACH + min(sd / scale, REACH)  # an exponential mean moves the integrand's peak by sd
    rule = trapezoid(reach, min(int(reach / SPACING * max(sd / scale, 1)), MOST_NODES))
    points, values = np.empty(0), np.empty((4, 0))

    def integral(grid: Floats) -> Floats:
        nonlocal points, values
        if len(new := np.setdiff1d(grid, points)):
            nodes = zip(rule.points[0], rule.weights, strict=True)
            found = sum(weight * curve(new + sd * node) for node, weight in nodes)
            order = np.argsort(np.r_[points, new])
            points, values = np.r_[points, new][order], np.hstack([values, found])[:, order]
        return values[:, np.searchsorted(points, grid)]

    return integral


def over_random_terms(at: Evaluation) -> Response:
    """Return the response of several indices, averaged over their random terms Gamma v."""
    terms, conditional = RandomTerms.of(at.family, at.panel), at_index(at)
    factor = fitted_factor(at.family, at.panel, at.values)
    factor_in_values = np.array([_factor_in(at, name) for name in at.values])
    rule = standard_rule(len(factor), at.options.get("distribution", "normal"))
    slopes, intercepts = len(at.panel.z), len(np.unique(terms.index))

    def response(move: IndexMove) -> RowEffect:
        count = len(move.before) - slopes
        (before, z), (step, z_step) = np.split(move.before, [count]), np.split(move.step, [count])
        # These are the variables that the random terms multiply, with the intercepts first.
        ones, repeats = (
            np.ones((intercepts, z.shape[1])),
            (len(factor) - intercepts) // (slopes or 1),
        )
        z, z_step = np.vstack([ones, *[z] * repeats]), np.vstack([0 * ones, *[z_step] * repeats])
        totals = [np.zeros(1)] * 4
        for v, weight in zip(rule.points.T, rule.weights, strict=True):
            loading = np.eye(count)[:, terms.index] * (factor @ v)
            at_v = IndexMove.by(before + loading @ z, step + loading @ z_step, move.after is None)
            value, in_index, in_step, in_phi, _ = conditional(at_v)
            assert in_phi is not None
            in_terms = in_index[terms.index] * z + in_step[terms.index] * z_step
            parts = value, in_index, in_step, np.vstack([in_phi, factor_in_values @ v @ in_terms])
            totals = [total + weight * part for total, part in zip(totals, parts, strict=True)]
        return RowEffect(*totals)

    return response


def _factor_in(at: Evaluation, name: str) -> Floats:
    """Return the derivative of Gamma in a reported standard deviation or correlation."""
    value = at.values[name]
    step = STEP * max(abs(value), STEP)
    up, down = (
        fitted_factor(at.family, at.panel, {**at.values, name: value + h}) for h in (step, -step)
    )
    return (up - down) / (2 * step)
