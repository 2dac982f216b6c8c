"""The Arellano-Hahn corrected likelihood, with the effects held at their ML values."""

from functools import partial

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.derivatives import CURVATURE, IN_INDEX, SCORE, THIRD, VALUE
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.estimators.fixed.arellano_hahn.lags import (
    OPTIONS,
    choose_bandwidth,
    has_bandwidth,
    linked_rows,
)
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import group_sums, owners
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.roots import find_root


class InterceptPenalised(Likelihood):
    """The value and gradient, but not the Hessian, of l + beta with scalar H and U.

    They are summed over whole units, across cells, which is why `Penalised` cannot serve. The
    symbols are those of `penalty`.
    """

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = linked_rows(sample, bandwidth, weights)
        self.unit_start = sample.cell_start[sample.unit_cells]
        self.unit = owners(self.unit_start)

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        d = self.sample.derivatives(theta, alpha, order=4)
        in_index = d[IN_INDEX]
        s = in_index[SCORE].copy()
        r = s.copy()
        for later, earlier, weight in self.links:
            r[later] += weight * s[earlier]
            r[earlier] += weight * s[later]
        h = np.maximum(-group_sums(in_index[CURVATURE], self.unit_start), FLAT)
        ar, b = r / h[self.unit], (group_sums(s * r, self.unit_start) / h / h)[self.unit]
        in_index[VALUE] -= s * ar / 2
        in_index[SCORE] -= ar * in_index[CURVATURE] + b * in_index[THIRD] / 2
        in_phi = partial(self.sample.data.in_phi, d)
        in_phi(VALUE)[:] -= ar * in_phi(SCORE) + b * in_phi(CURVATURE) / 2
        self.from_rows(d)


def estimate(
    problem: Problem,
    bandwidth: int | None,
    weights: str,
    penalised: type[Penalised | InterceptPenalised],
) -> Estimates:
    """The root of the penalised objective's slope along the profile."""
    sample, mle = shared_mle(problem)
    objective = penalised(sample, choose_bandwidth(problem.panel, bandwidth), weights)
    profile = Profile(sample, mle.theta, mle.alpha, problem.solver)

    def score(theta: Floats, panels: Integers) -> Floats:
        profile.move(theta, panels)
        objective.evaluate(profile.theta, profile.alpha, panels)
        return profile.slope(objective.blocks)

    root = find_root(
        score, mle.theta, information=mle.information, solver=problem.solver, failure=mle.failure
    )
    return summarise(problem, sample, profile.solution(mle, root))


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
