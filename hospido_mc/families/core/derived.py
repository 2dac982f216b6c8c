"""What follows mechanically from a log density, so that a family need not write it."""

from collections.abc import Callable

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import IN_INDEX, SCORE, VALUE, in_ancillary, pair
from hospido_mc.families.core.jet import INDEX, Jet, Monomial, ancillary_variable

# From y and eta, each (rows,), to the derivatives of the log density, as `Family` lays them out.
Evaluate = Callable[[Floats, Floats], Floats]

# Values of the index, far ones first. None is near 8 or 35, where a plainly written normal or
# logistic tail has lost most of its digits and yet is still finite.
_PROBES = [side * 4.0**power for power in (2, 3, 1, 0, *range(4, 21, 2)) for side in (-1, 1)]
_ROUNDING = 1e-9
_UNLIKELY = -10.0  # a log density below which a tiny score comes from a heavy tail, not rounding


def as_variables(eta: Floats, phi: Floats, order: int) -> tuple[Jet, list[Jet]]:
    """Return the index and the ancillary parameters as jets of this order."""
    ancillary = [Jet.variable(ancillary_variable(f), value, order) for f, value in enumerate(phi)]
    return Jet.variable(INDEX, eta, order), ancillary


def derivatives_by_line(density: Jet, p: int) -> dict[int, Floats]:
    """Return a log density's derivatives, in a family with p ancillary parameters.

    Each is keyed by its line in `Family`'s array of derivatives, with the first two axes joined.
    """
    # For each place along that array's first axis, the ancillary parameters that it is in.
    variants: dict[int, Monomial] = {IN_INDEX: ()}
    for g in range(p):
        variants[in_ancillary(g)] = (ancillary_variable(g),)
        for f in range(g + 1):
            variants[pair(p, f, g)] = (ancillary_variable(f), ancillary_variable(g))
    return {
        variant * (density.order + 1) + times: density.derivative((INDEX,) * times + in_phi)
        for variant, in_phi in variants.items()
        for times in range(density.order + 1 - len(in_phi))
    }


def find_separation_sign(evaluate: Evaluate, y: Floats) -> Floats:
    """Return 1 or -1 for each outcome whose score keeps that sign at every index, and else 0."""
    values, place = np.unique(y, return_inverse=True)
    rises, falls = np.zeros((2, len(values)), dtype=bool)
    for eta in _PROBES:
        d = evaluate(values, np.full(len(values), eta))[IN_INDEX]
        is_clear = np.isfinite(d[SCORE]) & ((abs(d[SCORE]) > _ROUNDING) | (d[VALUE] < _UNLIKELY))
        rises |= is_clear & (d[SCORE] > 0)
        falls |= is_clear & (d[SCORE] < 0)
        if (rises & falls).all():
            break
    return (1.0 * rises - falls)[place]


def find_working(evaluate: Evaluate, y: Floats) -> Floats:
    """Return whichever of y, log y and -log y makes each outcome likeliest, as its index."""
    log_y = np.log(np.abs(y) + 0.5 * (y == 0))
    candidates = np.array([y, log_y, -log_y])
    heights = np.array([evaluate(y, eta)[IN_INDEX, VALUE] for eta in candidates])
    return np.choose(np.where(np.isfinite(heights), heights, -np.inf).argmax(axis=0), candidates)
