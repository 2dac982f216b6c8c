"""Whether an integrated likelihood had enough points, judged by the same integral with more."""

from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.solvers.blocks import symmetric
from hospido_mc.solvers.common import Maximum
from hospido_mc.solvers.matrices import inverse

LARGEST_MOVE = 0.5  # of an estimate, in standard errors
LARGEST_RATIO = 1.5  # of standard errors
LARGEST_CHANGE = 0.02  # of the log likelihood, per unit


class Likelihood(Protocol):
    """An integral over the units' random terms."""

    @property
    def scores(self) -> Floats:
        """The units', (units, K)."""

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its Hessian."""


def about_draws(finer: Likelihood, best: Maximum, draws: int) -> str | None:
    """A warning if `finer`, which has other draws and more of them, gives another fit."""
    if _agrees(finer, best):
        return None
    return (
        f"{draws:,} draws are too few for these data: more give another fit, and the standard "
        "errors may be far too small. Raise the option draws, or use RE if only intercepts are "
        "random."
    )


def about_nodes(finer: Likelihood, best: Maximum, nodes: int) -> str | None:
    """The same for a quadrature."""
    if _agrees(finer, best):
        return None
    return (
        f"{nodes:,} nodes are too few for these data: more give another fit. Raise the option "
        "nodes."
    )


def _agrees(finer: Likelihood, best: Maximum) -> bool:
    """Whether it has about the same value and curvature at the estimates, and a short step.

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
    has_same_errors = (np.maximum(ratios, 1 / ratios) <= LARGEST_RATIO).all()
    has_same_value = abs(value - best.value) <= LARGEST_CHANGE * len(finer.scores)
    return bool(is_short and has_same_errors and has_same_value)
