"""The integral over normal random intercepts by adaptive Gauss-Hermite quadrature, and its maximum.

`nodes` is shared out among the dimensions of a product rule, one for each intercept.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.failures import Failure, Reason
from hospido_mc.integration.integral import Chunk, Integral, Integrand, Points
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.integration.rules import gauss_hermite
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.matrices import inverse
from hospido_mc.solvers.settings import Solver

FEWEST_NODES = 3  # in each dimension
# The nodes at which retries stop, by dimensions. They give 6 to 9 times the default points.
MOST_NODES = {1: 200, 2: 78, 3: 54, 4: 44}
ROUGH_NODES, ROUGH_STEPS = 4, 20  # in each dimension, and in all, on the way to the maximum
NEAR_MAXIMUM = 0.3  # the squared distance in standard errors at which the rough steps end
NEAR_MODE = 1e-6  # the squared distance in posterior standard deviations of a search's last step
LONGEST_STEP = 2  # towards a mode, in multiples of the index's scale
UNSETTLED = Failure(Reason.ITERATION_LIMIT)


def nodes_in_each(nodes: int, dimensions: int) -> int:
    """Return one dimension's share of the nodes."""
    return max(math.ceil(nodes / dimensions), FEWEST_NODES)


class Quadrature(Integral):
    """`adapt` centres each unit's grid on its posterior mode of v, and fits it to the curvature."""

    def __init__(
        self, model: Integrand, terms: RandomTerms, nodes: int, mode: Floats | None = None
    ) -> None:
        """Begin with each unit's grid centred on its `mode`, (units, q), or else on zero."""
        self.nodes, q, units = nodes, len(terms.index), model.panel.n_units
        self.rule = gauss_hermite(*[nodes_in_each(nodes, q)] * q)
        super().__init__(model, terms, len(self.rule.weights))
        self.mode: Floats = np.zeros((units, q)) if mode is None else mode
        self.root: Floats = np.tile(np.eye(q), (units, 1, 1))  # of each posterior's variance
        self._chunks_for_modes = self.cut(1)
        gradient, hessian = model.layout
        in_intercepts = hessian[np.ix_(terms.index, terms.index)].ravel()
        self._lines_for_modes = np.concatenate([[0], gradient[terms.index], in_intercepts])

    @property
    def more_nodes(self) -> int:
        """The nodes of a grid with twice the points, and at least two more in each dimension."""
        q = len(self.terms.index)
        in_each = nodes_in_each(self.nodes, q)
        return q * max(math.ceil(in_each * 2 ** (1 / q)), in_each + 2)

    def points(self, gamma: Floats, chunk: Chunk) -> Points:
        v, log_weight = self.rule.adapted(self.mode[chunk.units], self.root[chunk.units])
        return Points(log_weight, *self.place(gamma, v, chunk.owner, chunk.rows), curves={})

    def adapt(self, theta: Floats) -> None:
        """Find each unit's mode by Newton's method, halving the steps that do not climb."""
        factor, length = self.terms.spread.factor(theta[self.own :]), np.ones(len(self.mode))
        mode, to_scale = self.mode.copy(), factor.T / (LONGEST_STEP * self.scale)
        value, slope, variance = self._log_posterior(theta, factor, mode)
        for _ in range(100):
            step = (variance * slope[:, None]).sum(axis=2)
            reach = np.abs(np.dot(step, to_scale)).max(axis=1)
            trial = mode + step * (length / np.maximum(reach, 1))[:, None]
            if not (length * (step * slope).sum(axis=1) > NEAR_MODE).any():
                break
            found = self._log_posterior(theta, factor, trial)
            climbs = found[0] >= value
            for old, new in zip((mode, value, slope, variance), (trial, *found), strict=True):
                np.copyto(old.T, new.T, where=climbs)
            length = np.where(climbs, 1, length / 2)
        self.mode, self.root = trial, np.linalg.cholesky(variance)

    def _log_posterior(
        self, theta: Floats, factor: Floats, v: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return each unit's log posterior at its v, its slope, and the implied variance."""
        q, sums = len(factor), np.empty((len(v), len(self._lines_for_modes)))
        shift = np.zeros((len(self.model.scales), len(v), 1))
        shift[self.terms.index, :, 0] = np.dot(factor, v.T)
        for units, rows, start, owner in self._chunks_for_modes:
            d = self.model.at_points(theta, rows, shift[:, units].take(owner, axis=1))
            sums[units] = np.add.reduceat(d[self._lines_for_modes, :, 0], start[:-1], axis=1).T
        if not np.isfinite(sums).all():
            overflowed = ~np.isfinite(sums.sum(axis=1))
            sums[overflowed], sums[overflowed, 0] = 0, -np.inf
        value, slope = sums[:, 0] - (v * v).sum(axis=1) / 2, np.dot(sums[:, 1 : 1 + q], factor) - v
        return value, slope, _posterior_variance(factor, sums[:, 1 + q :].reshape(-1, q, q))


def _posterior_variance(factor: Floats, in_intercepts: Floats) -> Floats:
    """Return each unit's variance of v, given the Hessian of its log likelihood in Gamma v.

    Where the likelihood is convex, the sign of its curvature is reversed.
    """
    if len(factor) == 1:  # one dimension needs no eigenvectors, and is much quicker without them
        return 1 / (1 + np.abs(factor**2 * in_intercepts))
    curvatures, axes = np.linalg.eigh(factor.T @ in_intercepts @ factor)
    precision = 1 + np.minimum(np.abs(curvatures), 1e12)
    return axes / precision[:, None] @ axes.mT


def maximise_retrying(
    integral: Quadrature, start: Floats, solver: Solver, names: tuple[str, ...]
) -> tuple[Quadrature, Maximum]:
    """Return the maximum of the integral, and the quadrature that found it.

    With too few nodes, each move of them moves the maximum, and the iteration never settles. With
    very narrow posteriors it crawls. So if it reaches the default limit, it starts again from an
    `approach`, with twice the points, up to `MOST_NODES`.
    """
    model, terms, most = integral.model, integral.terms, MOST_NODES[len(integral.terms.index)]
    theta = start
    while True:
        best = _maximise_adapting(integral, theta, solver, names)
        if best.failure != UNSETTLED or solver.max_iterations is not None or integral.nodes >= most:
            return integral, best
        theta, mode, _ = approach(model, terms, start, solver)
        integral = Quadrature(model, terms, min(integral.more_nodes, most), mode)


def _maximise_adapting(
    integral: Quadrature, theta: Floats, solver: Solver, names: tuple[str, ...]
) -> Maximum:
    """Return the maximum, moving the nodes only between steps so that each has one objective."""
    one_step, iterations = replace(solver, max_iterations=1), 0
    while True:
        integral.adapt(theta)
        along_step = partial(_along_step, integral, theta, integral(theta))
        best = maximise_one(along_step, theta, metric=integral.metric, solver=one_step, names=names)
        theta, iterations = best.theta, iterations + 1
        if best.failure != UNSETTLED or iterations == solver.limit:
            return replace(best, iterations=iterations)


def _along_step(
    integral: Quadrature, start: Floats, at_start: tuple[float, Floats, Floats], theta: Floats
) -> tuple[float, Floats, Floats]:
    """Return the value at theta, with the derivatives at the step's start.

    The derivatives at the step's end would go unused, since the nodes then move.
    """
    return at_start if (theta == start).all() else (integral.value(theta), *at_start[1:])


def approach(
    model: Integrand, terms: RandomTerms, theta: Floats, solver: Solver
) -> tuple[Floats, Floats | None, int]:
    """Return parameters near the maximum, the units' modes there, and the number of steps taken.

    Few nodes make these steps cheap. The nodes follow every trial, so that a step can be long even
    where the posteriors are narrow.
    """
    rough = Quadrature(model, terms, ROUGH_NODES * len(terms.index))
    one_step = replace(solver, max_iterations=1)
    last: dict[bytes, tuple[float, Floats, Floats]] = {}

    def following(theta: Floats) -> tuple[float, Floats, Floats]:
        if theta.tobytes() not in last:  # each step begins where the one before it ended
            rough.adapt(theta)
            last.clear()
            last[theta.tobytes()] = rough(theta)
        return last[theta.tobytes()]

    for steps in range(ROUGH_STEPS):
        best = maximise_one(following, theta, metric=rough.metric, solver=one_step)
        if best.failure not in (None, UNSETTLED):
            return theta, None, steps
        theta, gradient = best.theta, rough.scores.sum(axis=0)
        if abs(gradient @ inverse(best.information) @ gradient) < NEAR_MAXIMUM:
            break
    return theta, rough.mode, steps + 1
