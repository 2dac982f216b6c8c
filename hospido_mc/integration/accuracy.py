"""A check that an integrated likelihood had enough points, by the same integral with more."""

import numpy as np

from hospido_mc.integration.integral import Integral
from hospido_mc.solvers.blocks import symmetric
from hospido_mc.solvers.common import Maximum
from hospido_mc.solvers.matrices import inverse

LARGEST_MOVE = 0.5  # of an estimate, in standard errors
LARGEST_RATIO = 1.5  # of standard errors
LARGEST_CHANGE = 0.02  # of the log likelihood, per unit


def confirms(finer: Integral, best: Maximum) -> bool:
    """Return True if `finer` has about the same value and curvature at `best`, and a short step.

    The step alone would not do. Where one draw carries each unit's likelihood, the information is
    overstated, which makes every step look short.
    """
    value, gradient, hessian = finer(best.theta)
    information = -symmetric(hessian)
    is_concave = np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0
    variance = inverse(information if is_concave else best.information)
    step = variance @ gradient
    is_short = (step**2 <= LARGEST_MOVE**2 * np.diag(variance)).all()
    ratios = np.sqrt(np.diag(variance) / np.diag(inverse(best.information)))
    has_same_precision = (np.maximum(ratios, 1 / ratios) <= LARGEST_RATIO).all()
    has_same_value = abs(value - best.value) <= LARGEST_CHANGE * len(finer.scores)
    return bool(is_short and has_same_precision and has_same_value)
