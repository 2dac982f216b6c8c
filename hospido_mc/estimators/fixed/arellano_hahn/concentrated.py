"""The Arellano-Hahn corrected likelihood, with the effects held at their ML values."""

from functools import partial

import numpy as np

from hospido_mc.estimators.base import Estimates, Estimator, Problem
from hospido_mc.estimators.fixed.arellano_hahn.joint import OPTIONS, choose_bandwidth, has_bandwidth
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised, lag_weights
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import Array, earlier_rows, group_sums, owners
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.roots import find_root


def linked_rows(sample: Sample, bandwidth: int, kind: str) -> list[tuple[Array, Array, Array]]:
    """For each lag: the sample's rows that have an informative row that far back in their
    unit, those earlier rows, and the weights."""
    source, links = sample.source, []
    position = np.full(source.n_rows + 1, -1)
    position[sample.rows] = np.arange(len(sample.rows))
    for lag in range(1, bandwidth + 1):
        earlier = position[earlier_rows(source.unit_start, source.time, lag)[sample.rows]]
        later = np.flatnonzero(earlier >= 0)
        periods = sample.periods[sample.unit[later]]
        weight = lag_weights(kind, np.full(len(later), lag), periods, bandwidth)
        links.append((later, earlier[later], weight))
    return links


class InterceptPenalised(Likelihood):
    """The value and gradient, but not the Hessian, of l + beta with scalar H and U.

    They are summed over whole units, across cells, which is why `Penalised` cannot serve.
    """

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = linked_rows(sample, bandwidth, weights)
        self.start = sample.unit_start[sample.parent_start]
        self.owner = owners(self.start)

    def evaluate(self, theta: Array, alpha: Array, panels: Array, outer: bool = False) -> None:
        d = self.sample.derivatives(theta, alpha, order=4)
        s = d[0, 1].copy()
        r = s.copy()
        for later, earlier, weight in self.links:
            r[later] += weight * s[earlier]
            r[earlier] += weight * s[later]
        h = np.maximum(-group_sums(d[0, 2], self.start), FLAT)
        a, b = r / h[self.owner], (group_sums(s * r, self.start) / h / h)[self.owner]
        d[0, 0] -= s * a / 2
        d[0, 1] -= a * d[0, 2] + b * d[0, 3] / 2
        phi = d[1 : 1 + len(self.sample.family.ancillary)]
        phi[:, 0] -= a * phi[:, 1] + b * phi[:, 2] / 2
        self.from_rows(d)


def estimate(
    problem: Problem,
    bandwidth: int | None,
    weights: str,
    penalised: type[Penalised | InterceptPenalised],
) -> Estimates:
    sample, mle = shared_mle(problem)
    objective = penalised(sample, choose_bandwidth(problem, bandwidth), weights)
    profile = Profile(sample, mle.theta, mle.alpha, problem.solver)

    def score(theta: Array, panels: Array) -> Array:
        profile.move(theta, panels)
        objective.evaluate(profile.theta, profile.alpha, panels)
        return profile.slope(objective.blocks)

    root = find_root(score, mle.theta, mle.information, problem.solver, mle.failure)
    solution = profile.solution(mle, root.theta, root.iterations, root.failure)
    return summarise(problem, sample, solution)


AH_CONCENTRATED = Estimator(
    "Arellano-Hahn corrected likelihood at the ML effects",
    partial(estimate, penalised=Penalised),
    OPTIONS,
    links_periods=has_bandwidth,
    sturdier=("CML", "PS2"),
)
AH_INTERCEPT = Estimator(
    "AH-concentrated with the bias term of the intercept alone",
    partial(estimate, penalised=InterceptPenalised),
    OPTIONS,
    links_periods=has_bandwidth,
    sturdier=("CML", "PS2"),
)
