"""CML for unordered outcomes: the likelihood given how often a unit picks each category.

With S = sum_t x_t'beta_{y_t}, a unit contributes exp(S) over the sum of exp(S) over the distinct
reorderings of its outcomes (Chamberlain 1980). A reordering is a path through the count vectors,
from zeros to the unit's own counts, on which row t adds one to a category. The sum over paths
takes one pass over those vectors, and the derivatives take one pass back.
"""

import math
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.fixed.cml.conditional_likelihood import maximise_each
from hospido_mc.failures import Failed, Reason
from hospido_mc.families import Family
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.likelihood.joint_model import all_names, joint_model

MAX_VECTORS = 100_000  # of one unit


def count_vectors(counts: Floats | Integers) -> Floats:
    """Return each unit's number of count vectors, from its counts, (categories, units)."""
    return (counts + 1.0).prod(axis=0)


class Reorderings:
    """The `ConditionalLikelihood` of one panel, whose spells are its informative units."""

    def __init__(self, family: Family, panel: Panel) -> None:
        model = joint_model(family, panel, with_effects=True)
        if not model.names:
            raise Failed(Reason.NOT_IDENTIFIED)
        self.names, self.metric, self.bounds = model.names, model.metric, model.bounds
        self.start: Floats = model.start / 2  # the MLE is up to twice as large
        self.rows, self.spell_start, k = model.rows, model.unit_start, len(model.names)
        self.x = np.vstack([part.x[:, model.rows] for part in model.parts])
        chosen = model.data.y[0] == np.arange(len(model.parts))[:, None]
        self.counts = group_sums(chosen, self.spell_start).astype(np.int64)
        self.observed = group_sums(self.x * chosen[owners(model.bounds)], self.spell_start)
        self.weights = unit_weights(model.panel)[model.units]
        self.scores: Floats = np.zeros_like(self.observed)
        most = int(count_vectors(self.counts).max())
        self.scratch = np.empty((most, len(chosen))), np.empty((most, k)), np.empty((2, most))

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        bounds, weights = self.bounds, self.weights
        eta = np.ascontiguousarray(group_sums(self.x.T * theta, bounds).T)
        expected, half = np.empty_like(self.observed), np.zeros((len(theta), len(theta)))
        units = self.spell_start, self.counts, weights
        total = _over_reorderings(self.x, eta, bounds, *units, expected, half, *self.scratch)
        self.scores = (self.observed - expected) * weights
        hessian = expected * weights @ expected.T - half - half.T
        return theta @ self.observed @ weights - total, self.scores.sum(axis=1), hessian


@kernel
def _over_reorderings(
    x: Floats,
    eta: Floats,
    bounds: Integers,
    start: Integers,
    counts: Integers,
    weights: Floats,
    expected: Floats,
    half: Floats,
    share: Floats,
    mean: Floats,
    work: Floats,
) -> float:
    """Return the weighted sum of the logs of the units' denominators.

    With D the derivative of S, it puts each unit's mean of D in `expected`, and adds to `half` a
    matrix that with its transpose makes the weighted mean of DD'. A count vector's number has the
    counts as its digits, so that one more of category j adds that digit's `stride`.
    """
    total, log_total, reach = 0.0, work[0], work[1]
    for i in range(len(start) - 1):
        own, last = counts[:, i], 0
        for count in own:
            last = last * (count + 1) + count
        _forward(x, eta, bounds, start[i], own, last, share, mean, log_total)
        total += weights[i] * log_total[last]
        for a in range(len(x)):
            expected[a, i] = mean[last, a]
        for vector in range(last):
            reach[vector] = 0.0
        reach[last] = weights[i]
        _backward(x, bounds, start[i], own, last, share, mean, reach, half)
    return total


@helper
def _rows_counted(vector: int, counts: Integers) -> int:
    """Return the sum of a count vector's entries."""
    rows = 0
    for count in counts:
        rows, vector = rows + vector % (count + 1), vector // (count + 1)
    return rows


@helper
def _forward(
    x: Floats,
    eta: Floats,
    bounds: Integers,
    first: int,
    counts: Integers,
    last: int,
    share: Floats,
    mean: Floats,
    log_total: Floats,
) -> None:
    """Summarise the paths that lead to each count vector of one unit.

    For each vector it fills in the log of the paths' total, the share of those that end with each
    category, and their mean of D.
    """
    log_total[0] = 0.0
    for a in range(len(x)):
        mean[0, a] = 0.0
    for vector in range(1, last + 1):
        t, ways = first + _rows_counted(vector, counts) - 1, share[vector]
        stride, largest, total = 1, -math.inf, 0.0
        for j in range(len(counts)):
            has_one = vector // stride % (counts[j] + 1) > 0
            ways[j] = log_total[vector - stride] + eta[j, t] if has_one else -math.inf
            stride, largest = stride * (counts[j] + 1), max(largest, ways[j])
        for j in range(len(counts)):
            ways[j] = math.exp(ways[j] - largest)
            total += ways[j]
        log_total[vector], stride = largest + math.log(total), 1
        for a in range(len(x)):
            mean[vector, a] = 0.0
        for j in range(len(counts)):
            ways[j] /= total
            if ways[j] > 0:
                for a in range(len(x)):
                    mean[vector, a] += ways[j] * mean[vector - stride, a]
                for a in range(bounds[j], bounds[j + 1]):
                    mean[vector, a] += ways[j] * x[a, t]
            stride *= counts[j] + 1


@helper
def _backward(
    x: Floats,
    bounds: Integers,
    first: int,
    counts: Integers,
    last: int,
    share: Floats,
    mean: Floats,
    reach: Floats,
    half: Floats,
) -> None:
    """Add one unit's part to `half`, going back through its count vectors.

    `reach` becomes the weight of the whole paths through each vector. Each step adds the product of
    its part of D with the earlier parts, and half of its product with itself.
    """
    for vector in range(last, 0, -1):
        t, stride = first + _rows_counted(vector, counts) - 1, 1
        for j in range(len(counts)):
            weight = reach[vector] * share[vector, j]
            if weight > 0:
                reach[vector - stride] += weight
                for a in range(bounds[j], bounds[j + 1]):
                    for b in range(len(x)):
                        half[a, b] += weight * x[a, t] * mean[vector - stride, b]
                    for b in range(bounds[j], bounds[j + 1]):
                        half[a, b] += weight * x[a, t] * x[b, t] / 2
            stride *= counts[j] + 1


def estimate(problem: Problem) -> Estimates:
    """Maximise each panel's conditional likelihood in the categories' coefficients."""
    names = all_names(problem.family, problem.panel, with_effects=True)
    return maximise_each(problem, partial(Reorderings, problem.family), names)


def objection(setting: Setting) -> str | None:
    """Refuse a dynamic model, and one in which a unit has or could have too many count vectors."""
    if setting.outcome_lags:
        return "it needs a static model with unit intercepts only. Try DJ."
    panel, categories = setting.panel, np.arange(setting.family.outcomes or 0)[:, None]
    if setting.drawn:  # equal counts give the most
        counts = np.floor((setting.periods + categories) / len(categories))
    else:
        counts = group_sums(panel.y == categories, panel.unit_start)
    if (most := count_vectors(counts).max(initial=0)) > MAX_VECTORS:
        return (
            f"a unit's counts of the categories, each plus one, multiply to {most:,.0f}, and the "
            f"limit is {MAX_VECTORS:,}. Use DJ, or merge categories."
        )
    return None
