"""A likelihood integrated over each unit's random terms, by a weighted sum over R points.

    L_i = sum_r w_ir prod_t f(y_it, x_it'beta + shift_itr, phi)

A unit's weight multiplies log L_i. Quadrature and simulation differ only in the points. Units are
taken a few at a time, so memory does not grow with rows times points.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE
from hospido_mc.core.panel import owners
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failure, Reason
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.solvers.blocks import add_product, dot, fill, multiply
from hospido_mc.solvers.common import Maximum, maximise_one
from hospido_mc.solvers.matrices import inverse
from hospido_mc.solvers.segments import END_ROW, END_UNIT, FIRST_ROW, FIRST_UNIT, cut_segments
from hospido_mc.solvers.settings import Solver

CHUNK = 30_000  # rows times points


class Points(NamedTuple):
    """For some units. M parameters shape the distribution."""

    log_weight: Floats  # (units, R)
    shift: Floats  # (rows, R)
    slopes: Floats  # the shift's derivatives in those parameters, (M, rows, R)
    curves: dict[tuple[int, int], Floats]  # its second derivatives that are not zero


class Integral:
    """Parameters are the regression's, then those of the distribution."""

    def __init__(self, model: Regression, count: int, parameters: int) -> None:
        self.model, self.count = model, count
        panel = model.panel
        self.unit_weights = unit_weights(panel)
        rows = max(CHUNK // count, 1)
        self.segments = cut_segments(panel.unit_start, panel.panel_start, rows).tolist()
        self.scores = np.zeros((panel.n_units, len(model.names) + parameters))
        self.metric = panel.n_rows / model.scale**2 * np.eye(self.scores.shape[1])
        self.metric[: len(model.names), : len(model.names)] = model.metric

    def points(self, gamma: Floats, first: int, end: int) -> Points:
        """For the units first:end, when the distribution has the parameters gamma."""
        raise NotImplementedError

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its Hessian. The units' scores go to `scores`."""
        model, size, own = self.model, len(theta), len(self.model.names)
        linear, value, hessian = model.linear(theta), 0.0, np.zeros((size, size))
        scratch = np.empty((size + 2, self.count))
        for segment in self.segments:
            first, end = segment[FIRST_UNIT], segment[END_UNIT]
            low, high = segment[FIRST_ROW], segment[END_ROW]
            points = self.points(theta[own:], first, end)
            data = model.data.unweighted().take(slice(low, high)).repeat(self.count)
            shifted = (linear[low:high, None] + points.shift).ravel()
            d = data.derivatives(shifted, model.phi(theta, len(data)))
            d = d.reshape(*d.shape[:2], high - low, self.count)
            start = model.panel.unit_start[first : end + 1] - low
            x, posterior = np.ascontiguousarray(model.x[:, low:high]), points.log_weight.copy()
            weights, scores = self.unit_weights[first:end], self.scores[first:end]
            value += _integrate(
                d, x, points.slopes, start, weights, posterior, scores, hessian, scratch
            )
            for (m, n), curve in points.curves.items():
                hessian[own + m, own + n] += np.vdot(
                    posterior[owners(start)] * d[IN_INDEX, SCORE], curve
                )
        return value, self.scores.sum(axis=0), hessian

    def covariance(self, problem: Problem, best: Maximum) -> Floats:
        """At the maximum, which must be where the likelihood was last evaluated."""
        return integral_covariance(problem, best, self.scores, coefficients=self.model.k)


class Adaptive(Protocol):
    """An integral whose points can follow the units' posteriors."""

    metric: Floats

    def adapt(self, theta: Floats) -> None:
        """Place the points for these parameters."""

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its Hessian."""


def maximise_adapting(
    integral: Adaptive, theta: Floats, solver: Solver, names: tuple[str, ...]
) -> Maximum:
    """The nodes stay put during a step, so that its value and derivatives are of one function."""
    one_step, iterations = replace(solver, max_iterations=1), 0
    while True:
        integral.adapt(theta)
        best = maximise_one(integral, theta, metric=integral.metric, solver=one_step, names=names)
        theta, iterations = best.theta, iterations + 1
        if best.failure != Failure(Reason.ITERATION_LIMIT) or iterations == solver.limit:
            return replace(best, iterations=iterations)


def integral_covariance(
    problem: Problem, best: Maximum, scores: Floats, coefficients: int
) -> Floats:
    """From the units' scores, (units, K). Of the K, so many are coefficients."""
    by_unit = Scores.by_unit(problem.panel, scores.T)
    return covariance(
        problem.covariance(Covariance.OBSERVED),
        problem.panel,
        bread=inverse(best.information),
        scores=lambda: replace(by_unit, coefficients=np.array([coefficients])),
    )


@kernel
def _integrate(
    d: Floats,
    x: Floats,
    slopes: Floats,
    start: Integers,
    unit_weights: Floats,
    weights: Floats,
    scores: Floats,
    hessian: Floats,
    scratch: Floats,
) -> float:
    """Turn log prior `weights` into posterior ones, which add up to the unit's own weight.

    A unit's score is then the posterior mean of the points' scores, and its Hessian their mean
    Hessian plus the scores' covariance.
    """
    size, k, value = len(hessian), len(x), 0.0
    p = size - k - len(slopes)
    each, ones, product = scratch[:size], scratch[size], scratch[size + 1]
    fill(ones, 1.0)
    for i in range(len(start) - 1):
        posterior = weights[i]
        for t in range(start[i], start[i + 1]):
            add_product(posterior, 1.0, d[IN_INDEX, VALUE, t], ones)
        value += unit_weights[i] * _normalise(posterior, unit_weights[i])
        for j in range(size):
            fill(each[j], 0.0)
        for t in range(start[i], start[i + 1]):
            for r in range(len(posterior)):
                if posterior[r] == 0:  # far out its derivatives may have overflowed
                    for variant in range(len(d)):
                        for order in (VALUE, SCORE, CURVATURE):
                            d[variant, order, t, r] = 0
            for j in range(k):
                add_product(each[j], x[j, t], d[IN_INDEX, SCORE, t], ones)
            for f in range(p):
                add_product(each[k + f], 1.0, d[1 + f, VALUE, t], ones)
            for m in range(len(slopes)):
                add_product(each[k + p + m], 1.0, d[IN_INDEX, SCORE, t], slopes[m, t])
            _add_row_hessian(d, x, slopes, t, posterior, hessian, product)
        for j in range(size):
            scores[i, j] = dot(posterior, each[j])
            add_product(each[j], -scores[i, j] / unit_weights[i], ones, ones)
            multiply(product, posterior, each[j])
            for other in range(j + 1):
                hessian[other, j] += dot(product, each[other])
    return value


@helper
def _normalise(weights: Floats, whole: float) -> float:
    """From logs to shares of `whole`; returns the log of the total."""
    largest, total = -math.inf, 0.0
    for r in range(len(weights)):
        largest = max(largest, weights[r])
    for r in range(len(weights)):
        weights[r] = 0.0 if weights[r] < largest - 50 else math.exp(weights[r] - largest)
        total += weights[r]
    for r in range(len(weights)):
        weights[r] /= total / whole
    return largest + math.log(total)


@helper
def _add_row_hessian(
    d: Floats,
    x: Floats,
    slopes: Floats,
    t: int,
    posterior: Floats,
    hessian: Floats,
    product: Floats,
) -> None:
    """The posterior mean of row t's Hessian, into the upper triangle."""
    k = len(x)
    p, variant = len(hessian) - k - len(slopes), 0
    curvature = dot(posterior, d[IN_INDEX, CURVATURE, t])
    for j in range(k):
        for other in range(j + 1):
            hessian[other, j] += curvature * x[other, t] * x[j, t]
    for f in range(p):
        cross = dot(posterior, d[1 + f, SCORE, t])
        for j in range(k):
            hessian[j, k + f] += cross * x[j, t]
        for g in range(f + 1):
            hessian[k + g, k + f] += dot(posterior, d[1 + p + variant, VALUE, t])
            variant += 1
    for m in range(len(slopes)):
        multiply(product, posterior, slopes[m, t])
        for f in range(p):
            hessian[k + f, k + p + m] += dot(product, d[1 + f, SCORE, t])
        cross = dot(product, d[IN_INDEX, CURVATURE, t])
        for j in range(k):
            hessian[j, k + p + m] += cross * x[j, t]
        multiply(product, product, d[IN_INDEX, CURVATURE, t])
        for other in range(m + 1):
            hessian[k + p + other, k + p + m] += dot(product, slopes[other, t])
