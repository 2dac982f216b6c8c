"""A response averaged over a normal random intercept."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families import Family
from hospido_mc.margins.moves import Outcome
from hospido_mc.margins.row_effects import Response, is_linear, response_of

SPACING = 0.4  # of the nodes, as a share of the family's scale or the effect's, whichever is less
REACH = 8  # standard deviations of the effect
MOST_NODES = 2000  # on either side of zero
GRID = 0.005  # the spacing of the indices at which the integral is taken, on the larger scale


def integrated_response(family: Family, outcome: Outcome, phi: Floats, sd: float) -> Response:
    """E response(index + sd * v) for a standard normal v, at the ancillary parameters phi, (p,).

    It is integrated by the trapezoid rule at a grid of indices, and expanded from the nearest of
    those to each row's, so the cost hardly grows with the rows.
    """

    def plain(index: Floats) -> Floats:
        return response_of(family, outcome, np.repeat(phi[:, None], len(index), axis=1))(index)

    if sd == 0 or is_linear(family, outcome):
        return plain
    sd, scale = abs(sd), family.index_scale(phi)
    integral = _remembering(_by_trapezoids(plain, sd, scale))
    spacing = GRID * max(scale, sd)

    def response(index: Floats) -> Floats:
        grid, nearest = np.unique(np.round(index / spacing) * spacing, return_inverse=True)
        value, first, second, third = integral(grid)[:, nearest]
        gap = index - grid[nearest]
        return np.array(
            [
                value + gap * (first + gap / 2 * (second + gap / 3 * third)),
                first + gap * (second + gap / 2 * third),
                second + gap * third,
                third,
            ]
        )

    return response


def _by_trapezoids(response: Response, sd: float, scale: float) -> Response:
    reach = REACH + min(sd / scale, REACH)  # an exponential mean moves the integrand's peak by sd
    count = min(int(reach / SPACING * max(sd / scale, 1)), MOST_NODES)
    nodes = np.linspace(-reach, reach, 2 * count + 1)
    weights = np.exp(-(nodes**2) / 2)

    def integral(index: Floats) -> Floats:
        total = np.zeros((4, len(index)))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            total += weight * response(index + sd * node)
        return total

    return integral


def _remembering(function: Response) -> Response:
    """The same function, computed once for each point. Every move asks for much the same ones."""
    points, values = np.empty(0), np.empty((4, 0))

    def remembered(grid: Floats) -> Floats:
        nonlocal points, values
        new = np.setdiff1d(grid, points)
        if len(new):
            order = np.argsort(np.r_[points, new])
            points, values = np.r_[points, new][order], np.hstack([values, function(new)])[:, order]
        return values[:, np.searchsorted(points, grid)]

    return remembered
