"""Points and weights that approximate an expectation over independent standardised variables."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats

# Each function turns uniform draws into symmetric ones with mean 0 and variance 1.
DISTRIBUTIONS = {
    "normal": lambda u: special.ndtri(np.clip(u, 1e-16, 1 - 1e-16)),
    "uniform": lambda u: np.sqrt(3) * (2 * u - 1),
    "tent": lambda u: np.sqrt(6) * np.sign(u - 0.5) * (1 - np.sqrt(2 * np.minimum(u, 1 - u))),
}
STANDARD_NODES = {1: 25, 2: 15, 3: 9}  # in each dimension, by the number of dimensions
SOBOL_POINTS = 1024


class Rule(NamedTuple):
    """The expectation of f(v) is approximately the sum of weights[r] * f(points[:, r])."""

    points: Floats  # (dimensions, R)
    weights: Floats  # (R,), which add up to 1

    def adapted(self, mode: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Return a rule for each unit, with the points moved to where its integrand is large.

        This rule must be for standard normal variables, and so are the units' rules.

        Args:
            mode: The centre of each unit's points, (units, dimensions).
            root: The lower triangular matrix that scales them, (units, dimensions, dimensions).

        Returns:
            The points, (dimensions, units, R), and the logs of their weights, (units, R).
        """
        units, dimensions = mode.shape
        points = np.dot(root.swapaxes(0, 1).reshape(-1, dimensions), self.points)
        points = points.reshape(dimensions, units, -1) + mode.T[:, :, None]
        # Each weight changes by the volume, and by the ratio of the normal densities.
        log_volume = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        unmoved = np.log(self.weights) + (self.points**2).sum(axis=0) / 2
        return points, unmoved + log_volume - np.einsum("aur,aur->ur", points, points) / 2


@lru_cache(maxsize=16)
def gauss_hermite(*nodes: int) -> Rule:
    """Return the product rule for standard normal variables, given the nodes in each dimension.

    For example, `gauss_hermite(21, 7)` has 147 points in two dimensions. Callers share the result,
    and must not change it.
    """
    lines = [special.roots_hermitenorm(count) for count in nodes]
    points = np.array(list(itertools.product(*(line for line, _ in lines))))
    weights = np.prod(list(itertools.product(*(weights for _, weights in lines))), axis=1)
    return Rule(np.ascontiguousarray(points.T), weights / weights.sum())


def sobol(dimensions: int, distribution: str, count: int = SOBOL_POINTS) -> Rule:
    """Return a fixed set of Sobol points, in antithetic pairs, for one of `DISTRIBUTIONS`."""
    from scipy.stats import qmc  # scipy.stats is slow to import, and quadrature does not need it

    uniform = qmc.Sobol(dimensions, seed=0).random(count // 2).T
    points = DISTRIBUTIONS[distribution](np.hstack([uniform, 1 - uniform]))
    return Rule(points, np.full(count, 1 / count))


def standard_rule(dimensions: int, distribution: str = "normal") -> Rule:
    """Return a rule for a smooth function: Gauss-Hermite for a few normal variables, else Sobol."""
    if distribution == "normal" and dimensions in STANDARD_NODES:
        return gauss_hermite(*[STANDARD_NODES[dimensions]] * dimensions)
    return sobol(dimensions, distribution)


def trapezoid(reach: float, nodes_each_side: int) -> Rule:
    """Return equally spaced points from -reach to reach, for one standard normal variable.

    This rule suits an integrand that changes over a range much shorter than a standard deviation.
    """
    points = np.linspace(-reach, reach, 2 * nodes_each_side + 1)
    weights = np.exp(-(points**2) / 2)
    return Rule(points[None], weights / weights.sum())
