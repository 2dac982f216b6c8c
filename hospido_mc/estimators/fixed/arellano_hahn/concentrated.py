"""The Arellano-Hahn corrected likelihood, with the effects held at their ML values."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, THIRD, VALUE
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.arellano_hahn.analytical_margins import ANALYTICAL_MARGINS
from hospido_mc.estimators.fixed.arellano_hahn.lags import (
    OPTIONS,
    Link,
    choose_bandwidth,
    has_bandwidth,
    linked_rows,
    smoothed,
)
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.estimators.fixed.three_sets import misses_three_way_bias
from hospido_mc.estimators.likelihood_ratio import Restriction, with_ratio_tests
from hospido_mc.failures import succeeded
from hospido_mc.likelihood.objective import Likelihood
from hospido_mc.likelihood.profile import Profile
from hospido_mc.likelihood.sample import Sample
from hospido_mc.likelihood.sets import EffectSet, effect_sets
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.roots import Root, find_root


def scalar_penalty(sample: Sample, d: Floats, effects: EffectSet, links: list[Link]) -> Floats:
    """Return each row's part of one set of intercepts' beta and its derivatives, (2 + p, rows).

    The first derivative is in the index and the others in phi. The symbols are those of `penalty`,
    but H and U are scalars.
    """
    s, in_phi = d[IN_INDEX, SCORE], partial(sample.data.in_phi, d)
    r = smoothed(s, effects, links)
    h = np.maximum(-effects.totals(d[IN_INDEX, CURVATURE]), FLAT)
    ar, b = r * effects.in_rows(1 / h), effects.in_rows(effects.totals(s * r) / h / h)
    once = np.vstack([d[IN_INDEX, CURVATURE], in_phi(SCORE)])
    twice = np.vstack([d[IN_INDEX, THIRD], in_phi(CURVATURE)])
    return -np.vstack([s * ar / 2, ar * once + b * twice / 2])


def _add_penalty(sample: Sample, d: Floats, penalty: Floats) -> None:
    value, in_index, *_ = penalty
    d[IN_INDEX, VALUE] += value
    d[IN_INDEX, SCORE] += in_index
    sample.data.in_phi(d, VALUE)[:] += penalty[2:]


class InterceptPenalised(Likelihood):
    """The value and gradient of l + beta, with beta for the intercept only.

    It is summed over whole units, across cells, which is why `Penalised` cannot serve.
    """

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = linked_rows(sample, bandwidth, weights)
        self.units = EffectSet.of_runs(sample.cell_start[sample.unit_cells])

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        d = self.sample.derivatives(theta, alpha, order=4)
        _add_penalty(self.sample, d, scalar_penalty(self.sample, d, self.units, self.links))
        self.from_rows(d)


class CrossedPenalty:
    """The units' beta, and a scalar one for each group of every further set."""

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        self.sample, self.penalised = sample, Penalised(sample, bandwidth, weights)
        self.links = linked_rows(sample, bandwidth, weights)
        self.cells, *self.further = effect_sets(sample)

    def along(self, profile: Profile) -> tuple[Floats, Floats]:
        """Return l + beta, (panels,), and its slope along the profile, (panels, K)."""
        sample = self.sample
        d = sample.derivatives(profile.theta, profile.alpha, order=4)
        added = np.sum([scalar_penalty(sample, d, each, self.links) for each in self.further], 0)
        if self.cells.counts is not None:  # a finer set has counted these units' intercepts
            counted = replace(self.cells, counts=~self.cells.counts)
            added -= scalar_penalty(sample, d, counted, self.links)
        self.penalised.fold_into(d)
        _add_penalty(sample, d, added)
        absorbed = sample.in_rows(profile.likelihood.responses())
        by_row = sample.data.scores(d, sample.x) - d[IN_INDEX, SCORE] * absorbed
        value = sample.by_panel(d[IN_INDEX, VALUE][None])[:, 0]
        return value, profile.where_defined(sample.by_panel(by_row))


class PenalisedProfile:
    """The penalised objective along the profile, which it moves to each theta."""

    def __init__(
        self,
        problem: Problem,
        profile: Profile,
        *,
        bandwidth: int | None,
        weights: str,
        penalised: type[Penalised | InterceptPenalised] = Penalised,
    ) -> None:
        self.profile, sample = profile, profile.sample
        kind = penalised if sample.crossing is None else CrossedPenalty
        self.objective = kind(sample, choose_bandwidth(problem.panel, bandwidth), weights)

    def slope(self, theta: Floats, panels: Integers) -> Floats:
        """Return the objective's slope along the profile for these panels, (all panels, K)."""
        return self._at(theta, panels)[1]

    def height(self, root: Root) -> Floats:
        """Return the objective's value at the root, (panels,), or NaN where there is none."""
        found = succeeded(root.failure)
        value, _ = self._at(root.theta, np.flatnonzero(found))
        return np.where(found & succeeded(self.profile.failure), value, np.nan)

    def _at(self, theta: Floats, panels: Integers) -> tuple[Floats, Floats]:
        profile, objective = self.profile, self.objective
        profile.move(theta, panels)
        if isinstance(objective, CrossedPenalty):
            return objective.along(profile)
        objective.evaluate(profile.theta, profile.alpha, panels)
        return objective.blocks.value, profile.slope(objective.blocks)


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Find the root of the penalised objective's slope along the profile likelihood."""
    (sample, mle), solver = shared_mle(problem), problem.solver
    profile = Profile(sample, mle.theta, mle.alpha, solver)
    objective = PenalisedProfile(problem, profile, **options)
    root = find_root(
        objective.slope, mle.theta, information=mle.information, solver=solver, failure=mle.failure
    )
    solution = profile.solution(mle, root)

    def fall(term: int, value: float) -> Floats:
        null = Restriction.of(sample, solution, term, value)
        held = null.find_root(objective.slope, mle.information, solver)
        return objective.height(root) - objective.height(held)

    return with_ratio_tests(problem, summarise(problem, sample, solution), fall)


AH_CONCENTRATED = Estimator(
    "Arellano-Hahn corrected likelihood at the ML effects",
    estimate,
    OPTIONS,
    links_periods=has_bandwidth,
    margins=ANALYTICAL_MARGINS,
    corrects_mle=True,
    caveat=misses_three_way_bias,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
AH_INTERCEPT = Estimator(
    "AH-concentrated with the bias term of the intercept alone",
    partial(estimate, penalised=InterceptPenalised),
    OPTIONS,
    links_periods=has_bandwidth,
    margins=ANALYTICAL_MARGINS,
    corrects_mle=True,
    takes=Feature.BY_ROW,
    likelihood_ratio=True,
)
