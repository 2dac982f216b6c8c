"""The static logit's likelihood, conditional on each unit's number of ones."""

import math
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_scores, unit_weights
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.estimators.likelihood_ratio import Restriction, height, with_ratio_tests
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.kernels.compiled import kernel
from hospido_mc.likelihood.maximum import name_runaways
from hospido_mc.likelihood.sample import prepare
from hospido_mc.solvers.common import maximise_common
from hospido_mc.solvers.matrices import invert


@kernel
def _conditional(
    y: Floats,
    x: Floats,
    eta: Floats,
    start: Integers,
    weights: Floats,
    scores: Floats,
    information: Floats,
    log_total: Floats,
    mean: Floats,
    covariance: Floats,
) -> float:
    """Return the conditional log likelihood, and fill in the scores and the information.

    `scores` is (k, units), and `information` is added to. All three are multiplied by the units'
    weights.

    After each row, entry j of the last three arrays describes the sequences so far that have j
    ones: the log of their total odds, and the mean and covariance of sum(y x) over them.
    """
    value, k = 0.0, len(x)
    for i in range(len(start) - 1):
        ones = 0
        for t in range(start[i], start[i + 1]):
            ones += int(y[t])
        for j in range(ones + 1):
            log_total[j] = -math.inf if j else 0.0
        for t in range(start[i], start[i + 1]):
            fewest = max(1, ones - (start[i + 1] - 1 - t))
            for j in range(min(ones, t - start[i] + 1), fewest - 1, -1):
                added = log_total[j - 1] + eta[t]
                odds = math.exp(-abs(added - log_total[j]))
                p = (1 if added > log_total[j] else odds) / (1 + odds)  # that row t is a one
                # Until the end of the unit, its score holds the gap between the two ways' means.
                log_total[j] = max(added, log_total[j]) + math.log1p(odds)
                for a in range(k):
                    scores[a, i] = mean[j - 1, a] + x[a, t] - mean[j, a]
                for a in range(k):
                    mean[j, a] += p * scores[a, i]
                    for b in range(k):
                        mixed = (1 - p) * covariance[j, a, b] + p * covariance[j - 1, a, b]
                        covariance[j, a, b] = mixed + p * (1 - p) * scores[a, i] * scores[b, i]
        value -= weights[i] * log_total[ones]
        for a in range(k):
            scores[a, i] = -weights[i] * mean[ones, a]
            for b in range(k):
                information[a, b] += weights[i] * covariance[ones, a, b]
        for t in range(start[i], start[i + 1]):
            value += weights[i] * y[t] * eta[t]
            for a in range(k):
                scores[a, i] += weights[i] * y[t] * x[a, t]
    return value


def estimate(problem: Problem) -> Estimates:
    """Maximise the conditional likelihoods of all the batch's panels at once."""
    sample = prepare(problem.panel, problem.family)
    k, longest = sample.k, np.diff(sample.cell_start).max(initial=0)
    scores = np.zeros((k, len(sample.cell_unit)))
    weights = unit_weights(problem.panel)[sample.cell_unit]

    def evaluate(theta: Floats, panel: int) -> tuple[float, Floats, Floats]:
        first, end = sample.panel_start[panel : panel + 2]
        start = sample.cell_start[first : end + 1]
        rows = slice(start[0], start[-1])
        data, x = sample.data.take(rows), np.ascontiguousarray(sample.x[:, rows])
        own, information = np.empty((k, end - first)), np.zeros((k, k))
        scratch = np.zeros(longest), np.zeros((longest, k)), np.zeros((longest, k, k))
        eta = data.index(theta @ x)
        value = _conditional(
            data.y, x, eta, start - start[0], weights[first:end], own, information, *scratch
        )
        scores[:, first:end] = own
        return value, own.sum(axis=1), -information

    maximise = partial(maximise_common, evaluate, metric=sample.metric, solver=problem.solver)
    # The start values are for the MLE, which is up to twice as large.
    solution = maximise(sample.theta / 2, failure=sample.failure, pinned=sample.pinned)
    vcov = covariance(
        problem.covariance(Covariance.OBSERVED),
        problem.panel,
        bread=invert(solution.information),
        scores=lambda: unit_scores(sample, scores),
    )

    def fall(term: int, value: float) -> Floats:
        null = Restriction.of(sample, solution, term, value)
        held = maximise(null.theta, failure=null.failure, pinned=null.pinned)
        return solution.value - height(held)

    estimates = summarise(problem, sample, name_runaways(sample, solution), vcov)
    return with_ratio_tests(problem, estimates, fall)
