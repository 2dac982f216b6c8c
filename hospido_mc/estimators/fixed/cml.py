"""CML: the logit's likelihood conditional on each unit's number of ones."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.fixed.inference import invert, outer_sums, summarise
from hospido_mc.estimators.fixed.mle import name_runaways
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.kernels.compiled import kernel
from hospido_mc.panel import Array, group_sums
from hospido_mc.solvers.common import maximise_common


@kernel
def _conditional(
    y: Array,
    x: Array,
    eta: Array,
    start: Array,
    scores: Array,
    information: Array,
    log_total: Array,
    mean: Array,
    covariance: Array,
) -> float:
    """The log likelihood; fills each unit's score, (k, units), and adds to the information.

    After each row, entry j of the last three arrays describes the sequences so far that have
    j ones: the log of their total weight, and the mean and covariance of sum(y x) over them.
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
                log_total[j] = max(added, log_total[j]) + math.log1p(odds)
                for a in range(k):
                    scores[a, i] = mean[j - 1, a] + x[a, t] - mean[j, a]
                for a in range(k):
                    mean[j, a] += p * scores[a, i]
                    for b in range(k):
                        mixed = (1 - p) * covariance[j, a, b] + p * covariance[j - 1, a, b]
                        covariance[j, a, b] = mixed + p * (1 - p) * scores[a, i] * scores[b, i]
        value -= log_total[ones]
        for a in range(k):
            scores[a, i] = -mean[ones, a]
            for b in range(k):
                information[a, b] += covariance[ones, a, b]
        for t in range(start[i], start[i + 1]):
            value += y[t] * eta[t]
            for a in range(k):
                scores[a, i] += y[t] * x[a, t]
    return value


def estimate(problem: Problem) -> Estimates:
    sample = prepare(problem.panel, problem.family)
    x, k = sample.columns[1:], sample.k
    scores, longest = np.zeros((k, len(sample.parent))), np.diff(sample.unit_start).max(initial=0)

    def evaluate(theta: Array, panel: int) -> tuple[float, Array, Array]:
        first, end = sample.panel_start[panel : panel + 2]
        start = sample.unit_start[first : end + 1]
        rows, own, information = (
            slice(start[0], start[-1]),
            np.empty((k, end - first)),
            np.zeros((k, k)),
        )
        own_x = np.ascontiguousarray(x[:, rows])
        scratch = (np.zeros((longest, *[k] * depth)) for depth in range(3))
        value = _conditional(
            sample.y[rows], own_x, theta @ own_x, start - start[0], own, information, *scratch
        )
        scores[:, first:end] = own
        return value, own.sum(axis=1), -information

    solution = maximise_common(
        evaluate, sample.theta / 2, sample.metric, problem.solver, sample.failure, sample.pinned
    )
    vcov = invert(solution.information)
    if problem.vcov == "cluster":
        vcov = (
            vcov
            @ outer_sums(group_sums(scores, sample.parent_start), sample.parent_panel_start)
            @ vcov
        )
    return summarise(problem, sample, name_runaways(sample, solution), vcov)


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if setting.family.name != "logit":
        return "only the logit has a statistic that removes the effects. Try PS2."
    if setting.outcome_lags or setting.slopes:
        return "it needs a static model with unit intercepts only. Try PS2."
    return None


CML = Estimator(
    "conditional logit", estimate, objection=objection, cost=10, solvers=False, kind="eliminated"
)
