"""A likelihood integrated over each unit's random terms, by a weighted sum over R points.

    L_i = sum_r w_ir prod_t f(y_it, x_it'beta + shift_itr, phi)

Quadrature and simulation differ only in the points. Units are taken a few at a time, so memory
does not grow with rows times points.
"""

import math
from typing import NamedTuple

import numpy as np

from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.mixed.regression import Maximum, Regression
from hospido_mc.estimators.single import inverse, sandwich
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.panel import Array, owners
from hospido_mc.solvers.blocks import add_product, dot, fill, multiply
from hospido_mc.solvers.pieces import cut_pieces

CHUNK = 30_000  # rows times points


class Points(NamedTuple):
    """For some units. M parameters shape the distribution."""

    log_weight: Array  # (units, R)
    shift: Array  # (rows, R)
    slopes: Array  # the shift's derivatives in those parameters, (M, rows, R)
    curves: dict[tuple[int, int], Array]  # its second derivatives that are not zero


class Integral:
    """Parameters are the regression's, then those of the distribution."""

    def __init__(self, model: Regression, count: int, parameters: int) -> None:
        self.model, self.count = model, count
        panel = model.panel
        self.pieces = cut_pieces(
            panel.unit_start, panel.panel_start, max(CHUNK // count, 1)
        ).tolist()
        self.scores = np.zeros((panel.n_units, len(model.names) + parameters))
        self.metric = panel.n_rows / model.scale**2 * np.eye(self.scores.shape[1])
        self.metric[: len(model.names), : len(model.names)] = model.metric

    def points(self, gamma: Array, first: int, end: int) -> Points:
        raise NotImplementedError

    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        """The log likelihood, its gradient and its Hessian. The units' scores go to `scores`."""
        model, size, own = self.model, len(theta), len(self.model.names)
        index, value, hessian = theta[: model.k] @ model.x, 0.0, np.zeros((size, size))
        scratch = np.empty((size + 2, self.count))
        for _, first, end, low, high, _ in self.pieces:
            points = self.points(theta[own:], first, end)
            eta = (index[low:high, None] + points.shift).ravel()
            d = model.family.evaluate(
                np.repeat(model.y[low:high], self.count), eta, model.phi(theta, len(eta))
            )
            d, start = (
                d.reshape(*d.shape[:2], high - low, -1),
                model.panel.unit_start[first : end + 1] - low,
            )
            x, posterior = np.ascontiguousarray(model.x[:, low:high]), points.log_weight.copy()
            value += _integrate(
                d, x, points.slopes, start, posterior, self.scores[first:end], hessian, scratch
            )
            for (m, n), curve in points.curves.items():
                hessian[own + m, own + n] += np.vdot(posterior[owners(start)] * d[0, 1], curve)
        return value, self.scores.sum(axis=0), hessian

    def covariance(self, problem: Problem, best: Maximum) -> Array:
        vcov = inverse(best.information)
        return sandwich(vcov, self.scores.T) if problem.vcov == "cluster" else vcov


@kernel
def _integrate(
    d: Array,
    x: Array,
    slopes: Array,
    start: Array,
    weights: Array,
    scores: Array,
    hessian: Array,
    scratch: Array,
) -> float:
    """Turn log prior `weights` into posterior ones. A unit's score is then the posterior mean
    of the points' scores, and its Hessian their mean Hessian plus the scores' covariance."""
    size, k, value = len(hessian), len(x), 0.0
    p = size - k - len(slopes)
    each, ones, product = scratch[:size], scratch[size], scratch[size + 1]
    fill(ones, 1.0)
    for i in range(len(start) - 1):
        posterior = weights[i]
        for t in range(start[i], start[i + 1]):
            add_product(posterior, 1.0, d[0, 0, t], ones)
        value += _normalise(posterior)
        for j in range(size):
            fill(each[j], 0.0)
        for t in range(start[i], start[i + 1]):
            for r in range(len(posterior)):
                if posterior[r] == 0:  # far out its derivatives may have overflowed
                    for variant in range(len(d)):
                        d[variant, 0, t, r] = d[variant, 1, t, r] = d[variant, 2, t, r] = 0
            for j in range(k):
                add_product(each[j], x[j, t], d[0, 1, t], ones)
            for f in range(p):
                add_product(each[k + f], 1.0, d[1 + f, 0, t], ones)
            for m in range(len(slopes)):
                add_product(each[k + p + m], 1.0, d[0, 1, t], slopes[m, t])
            _add_row_hessian(d, x, slopes, t, posterior, hessian, product)
        for j in range(size):
            scores[i, j] = dot(posterior, each[j])
            add_product(each[j], -scores[i, j], ones, ones)
            multiply(product, posterior, each[j])
            for other in range(j + 1):
                hessian[other, j] += dot(product, each[other])
    return value


@helper
def _normalise(weights: Array) -> float:
    """From logs to shares; returns the log of the total."""
    largest, total = -math.inf, 0.0
    for r in range(len(weights)):
        largest = max(largest, weights[r])
    for r in range(len(weights)):
        weights[r] = 0.0 if weights[r] < largest - 50 else math.exp(weights[r] - largest)
        total += weights[r]
    for r in range(len(weights)):
        weights[r] /= total
    return largest + math.log(total)


@helper
def _add_row_hessian(
    d: Array, x: Array, slopes: Array, t: int, posterior: Array, hessian: Array, product: Array
) -> None:
    """The posterior mean of row t's Hessian, into the upper triangle."""
    k = len(x)
    p, variant = len(hessian) - k - len(slopes), 0
    curvature = dot(posterior, d[0, 2, t])
    for j in range(k):
        for other in range(j + 1):
            hessian[other, j] += curvature * x[other, t] * x[j, t]
    for f in range(p):
        cross = dot(posterior, d[1 + f, 1, t])
        for j in range(k):
            hessian[j, k + f] += cross * x[j, t]
        for g in range(f + 1):
            hessian[k + g, k + f] += dot(posterior, d[1 + p + variant, 0, t])
            variant += 1
    for m in range(len(slopes)):
        multiply(product, posterior, slopes[m, t])
        for f in range(p):
            hessian[k + f, k + p + m] += dot(product, d[1 + f, 1, t])
        cross = dot(product, d[0, 2, t])
        for j in range(k):
            hessian[j, k + p + m] += cross * x[j, t]
        multiply(product, product, d[0, 2, t])
        for other in range(m + 1):
            hessian[k + p + other, k + p + m] += dot(product, slopes[other, t])
