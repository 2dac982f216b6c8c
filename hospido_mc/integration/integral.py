"""A likelihood integrated over each unit's random terms, by a weighted sum over R points.

    L_i = sum_r w_ir prod_t f(y_it, eta_it + Z_it Gamma v_ir, phi)

A row may have any number of indices eta, and a unit's weight multiplies log L_i. Quadrature and
simulation differ only in the points v and their weights w.

The density's variables are its indices and then its ancillary parameters phi. Every parameter moves
exactly one of them, so one chain rule serves all. Units are taken a few at a time, so that memory
does not grow with rows times points.
"""

import math
from abc import ABC, abstractmethod
from itertools import pairwise, starmap
from typing import NamedTuple, Protocol

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, owners
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.kernels.compiled import helper, kernel, reduction
from hospido_mc.solvers.blocks import add_product, dot, fill

CHUNK = 30_000  # rows times points times indices
NEGLIGIBLE = 50  # a point counts for nothing if its log weight is so far below the largest


class Layout(NamedTuple):
    """The lines of an array that hold a log density's derivatives. Line 0 holds its value."""

    gradient: Integers  # (variables,)
    hessian: Integers  # (variables, variables)


class Integrand(Protocol):
    """One panel's model without its random terms. It has K parameters."""

    panel: Panel
    unit_weights: Floats
    metric: Floats  # see solvers.stepper.Objective, (K, K)
    scales: Floats  # the size of a moderate change in each index
    variable: Integers  # the variable of the density that each parameter moves, (K,)
    columns: Floats  # the derivative of that variable in the parameter, (K, rows)
    layout: Layout

    def at_points(self, theta: Floats, rows: slice, shift: Floats) -> Floats:
        """Return the unweighted log densities and their derivatives, (lines, rows, R).

        The `shift`, (indices, rows, R), is added to the indices of these rows.
        """


class Chunk(NamedTuple):
    """A few adjacent units, whose points are evaluated together."""

    units: slice
    rows: slice
    start: Integers  # the units' offsets among these rows
    owner: Integers  # each row's unit, counted from the first of the chunk


class Points(NamedTuple):
    """A chunk's points. They depend on the M parameters of the random terms' distribution."""

    weights: Floats  # the logs of the prior weights, until `_weigh_points`, (units, R)
    shift: Floats  # what the random terms add to the indices, (indices, rows, R)
    slopes: Floats  # each parameter's derivative of the one index that it moves, (M, rows, R)
    curves: dict[tuple[int, int], Floats]  # the second derivatives that are not zero


class Integral(ABC):
    """The parameters are the model's, Gamma's free entries, and any autocorrelation of each term.

    Attributes:
        scores: Each unit's scores at the parameters of the last call, (units, parameters).
    """

    def __init__(
        self, model: Integrand, terms: RandomTerms, count: int, autocorrelated: bool = False
    ) -> None:
        self.model, self.terms, self.count = model, terms, count
        self.chunks = self.cut(count)
        self.own = len(model.variable)  # how many parameters are the model's
        self.scale = terms.scale(model.scales)
        term = terms.spread.entries[0]
        self.z = terms.z[term]  # the variable that each entry of Gamma multiplies
        angles = terms.index if autocorrelated else terms.index[:0]
        self.variable = np.concatenate([model.variable, terms.index[term], angles])
        self.scores = np.zeros((model.panel.n_units, len(self.variable)))
        steps = np.concatenate([np.ones(self.own), self.scale[term], np.ones(len(angles))])
        self.metric = np.diag(model.panel.n_rows / steps**2)
        self.metric[: self.own, : self.own] = model.metric

    def cut(self, count: int) -> list[Chunk]:
        """Return chunks of the units that are small enough for `count` points each."""
        panel, chunks = self.model.panel, []
        most_rows = max(CHUNK // (count * len(self.model.scales)), 1)
        firsts = panel.unit_start.searchsorted(range(0, panel.n_rows, most_rows)).tolist()
        for units in starmap(slice, pairwise(sorted({*firsts, panel.n_units}))):
            start = panel.unit_start[units.start : units.stop + 1]
            rows, offsets = slice(start[0], start[-1]), start - start[0]
            chunks.append(Chunk(units, rows, offsets, owners(offsets)))
        return chunks

    @abstractmethod
    def points(self, gamma: Floats, chunk: Chunk) -> Points:
        """Return the chunk's points when the distribution has the parameters `gamma`."""

    def place(
        self, gamma: Floats, v: Floats, owner: Integers, rows: slice
    ) -> tuple[Floats, Floats]:
        """Return the `shift` and `slopes` of `Points` when the rows' random terms are Gamma v.

        Args:
            v: The sets of points, (q, sets, R).
            owner: The set that each row takes.
        """
        term, draw = self.terms.spread.entries
        shift = np.zeros((len(self.model.scales), len(owner), self.count))
        slopes = np.empty((len(term), len(owner), self.count))
        z, index = np.ascontiguousarray(self.z[:, rows]), self.variable[self.own :]
        _place(gamma, index, z, np.ascontiguousarray(v), draw, owner, shift, slopes)
        return shift, slopes

    def _weighed(self, theta: Floats, chunk: Chunk) -> tuple[float, Points, Floats]:
        """Return a chunk's log likelihood, its points with posterior weights, and its densities."""
        points = self.points(theta[self.own :], chunk)
        d = self.model.at_points(theta, chunk.rows, points.shift)
        weights = self.model.unit_weights[chunk.units]
        return _weigh_points(d[0], chunk.start, weights, points.weights), points, d

    def value(self, theta: Floats) -> float:
        """Return the log likelihood alone."""
        return sum(self._weighed(theta, chunk)[0] for chunk in self.chunks)

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, its gradient and its Hessian's upper triangle."""
        model, size, own = self.model, len(theta), self.own
        value, hessian = 0.0, np.zeros((size, size))
        scratch, means = np.empty((size + 1, self.count)), np.empty(model.layout.hessian.shape)
        for chunk in self.chunks:
            of_chunk, (posterior, _, slopes, curves), d = self._weighed(theta, chunk)
            value += of_chunk
            columns = np.ascontiguousarray(model.columns[:, chunk.rows])
            chain = ChainRule(self.variable, columns, slopes, *model.layout)
            weights, scores = model.unit_weights[chunk.units], self.scores[chunk.units]
            _derivatives(d, chain, chunk.start, weights, posterior, scores, hessian, scratch, means)
            for (m, n), curve in curves.items():
                in_index = d[model.layout.gradient[self.variable[own + m]]]
                hessian[own + m, own + n] += np.vdot(posterior[chunk.owner] * in_index, curve)
        return value, self.scores.sum(axis=0), hessian


class ChainRule(NamedTuple):
    """What carries a chunk's derivatives from the density's variables to the parameters."""

    variable: Integers  # the variable that each parameter moves
    columns: Floats  # by how much the model's parameters do so, (K, rows)
    slopes: Floats  # by how much the distribution's parameters do so, (M, rows, R)
    gradient: Integers  # this and the next are the fields of `Layout`
    hessian: Integers


@kernel
def _place(
    gamma: Floats,
    index: Integers,
    z: Floats,
    v: Floats,
    draw: Integers,
    owner: Integers,
    shift: Floats,
    slopes: Floats,
) -> None:
    """Set each entry's `slopes` to its z times its draw, and add the entry's part to `shift`."""
    for m in range(len(slopes)):
        for t in range(len(owner)):
            points, slope, total = v[draw[m], owner[t]], slopes[m, t], shift[index[m], t]
            for r in range(len(points)):
                slope[r] = z[m, t] * points[r]
                total[r] += gamma[m] * slope[r]


@kernel
def _weigh_points(
    log_densities: Floats, start: Integers, unit_weights: Floats, weights: Floats
) -> float:
    """Return a chunk's log likelihood, and turn its log prior `weights` into posterior weights.

    A unit's posterior weights add up to its own weight.
    """
    value = 0.0
    for i in range(len(start) - 1):
        posterior = weights[i]
        for t in range(start[i], start[i + 1]):
            for r in range(len(posterior)):
                posterior[r] += log_densities[t, r]
        largest, total = -math.inf, 0.0
        for r in range(len(posterior)):
            largest = max(largest, posterior[r])
        for r in range(len(posterior)):
            is_negligible = posterior[r] < largest - NEGLIGIBLE
            posterior[r] = 0.0 if is_negligible else math.exp(posterior[r] - largest)
            total += posterior[r]
        for r in range(len(posterior)):
            posterior[r] /= total / unit_weights[i]
        value += unit_weights[i] * (largest + math.log(total))
    return value


@kernel
def _derivatives(
    d: Floats,
    chain: ChainRule,
    start: Integers,
    unit_weights: Floats,
    weights: Floats,
    scores: Floats,
    hessian: Floats,
    scratch: Floats,
    means: Floats,
) -> None:
    """Set a chunk's units' `scores`, and add to the upper `hessian`, given the posterior `weights`.

    A unit's score is the posterior mean of the points' scores, and its Hessian is their mean
    Hessian plus the scores' covariance.
    """
    size, own = len(hessian), len(chain.columns)
    point_scores, ones = scratch[:size], scratch[size]
    fill(ones, 1.0)
    for i in range(len(start) - 1):
        posterior = weights[i]
        for j in range(size):
            fill(point_scores[j], 0.0)
        for r in range(len(posterior)):
            if posterior[r] == 0:  # so far out, the derivatives may have overflowed
                for line in range(len(d)):
                    for t in range(start[i], start[i + 1]):
                        d[line, t, r] = 0
        for t in range(start[i], start[i + 1]):
            for j in range(size):
                in_variable = d[chain.gradient[chain.variable[j]], t]
                if j < own:
                    add_product(point_scores[j], chain.columns[j, t], in_variable, ones)
                else:
                    add_product(point_scores[j], 1.0, in_variable, chain.slopes[j - own, t])
            _add_row_hessian(d, chain, t, posterior, hessian, means)
        for j in range(size):
            scores[i, j] = dot(posterior, point_scores[j])
            add_product(point_scores[j], -scores[i, j] / unit_weights[i], ones, ones)
            for other in range(j + 1):
                hessian[other, j] += _mean_product(posterior, point_scores[j], point_scores[other])


@helper
def _add_row_hessian(
    d: Floats,
    chain: ChainRule,
    t: int,
    posterior: Floats,
    hessian: Floats,
    means: Floats,
) -> None:
    """Add the posterior mean of row t's Hessian to the upper triangle of `hessian`."""
    variable, columns, slopes, own = chain.variable, chain.columns, chain.slopes, len(chain.columns)
    for b in range(len(means)):
        for a in range(b + 1):
            means[a, b] = means[b, a] = dot(posterior, d[chain.hessian[a, b], t])
    for j in range(own):
        for other in range(j + 1):
            curvature = means[variable[other], variable[j]]
            hessian[other, j] += curvature * columns[other, t] * columns[j, t]
    # A parameter of the distribution moves its index by a different amount at each point.
    cross = means[0]
    for j in range(own, len(hessian)):
        lines, slope = chain.hessian[variable[j]], slopes[j - own, t]
        for a in range(len(cross)):
            cross[a] = _mean_product(posterior, slope, d[lines[a], t])
        for other in range(own):
            hessian[other, j] += cross[variable[other]] * columns[other, t]
        for other in range(own, j + 1):
            in_indices, other_slope = d[lines[variable[other]], t], slopes[other - own, t]
            hessian[other, j] += _mean_form(posterior, slope, in_indices, other_slope)


@reduction
def _mean_product(weights: Floats, u: Floats, v: Floats) -> float:
    """Return the weighted sum of u * v."""
    total = 0.0
    for r in range(len(weights)):
        total += weights[r] * u[r] * v[r]
    return total


@reduction
def _mean_form(weights: Floats, u: Floats, curvature: Floats, v: Floats) -> float:
    """Return the weighted sum of u * curvature * v."""
    total = 0.0
    for r in range(len(weights)):
        total += weights[r] * u[r] * curvature[r] * v[r]
    return total
