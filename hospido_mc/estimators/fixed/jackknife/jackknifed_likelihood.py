"""The jackknife of the profile likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed.jackknife.fitted_halves import shared_split
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.estimators.likelihood_ratio import Restriction, with_ratio_tests
from hospido_mc.failures import succeeded
from hospido_mc.likelihood.profile import Profile
from hospido_mc.likelihood.sample import prepare
from hospido_mc.solvers.roots import Root, find_root

Part = Callable[[Profile, Floats, Integers], Floats]  # of one profile likelihood, at some theta


def maximise_jackknifed(problem: Problem) -> tuple[Estimates, Floats]:
    """Maximise twice the profile likelihood per row, less the weighted mean of the halves'.

    Return the estimates, and the gap between the first two halves' scores at the MLE, each scaled
    to the whole panel.
    """
    full, start = shared_mle(problem)
    split, total = shared_split(problem), problem.panel.panel_rows
    whole, parts = Profile(full, start.theta, start.alpha, problem.solver), []
    for half in split.halves:
        sample = prepare(
            problem.panel, problem.family, window=half.window, omit=full.omitted, screen=False
        )
        parts.append(Profile(sample, sample.theta, sample.alpha, problem.solver))
    scales = [(total / np.maximum(half.rows, 1))[:, None] for half in split.halves]

    def jackknifed(part: Part, theta: Floats, panels: Integers) -> Floats:
        result = split.whole[:, None] * part(whole, theta, panels)
        for half, profile, scale in zip(split.halves, parts, scales, strict=True):
            own = half.weight[:, None] * scale * part(profile, theta, panels)
            result -= np.where(half.weight[:, None] != 0, own, 0)
        return result

    def height(root: Root) -> Floats:
        found = succeeded(root.failure)
        return np.where(found, jackknifed(_value, root.theta, np.flatnonzero(found))[:, 0], np.nan)

    score = partial(jackknifed, _score)
    solved = np.flatnonzero(succeeded(start.failure))
    early, late = (scales[h] * _score(parts[h], start.theta, solved) for h in range(2))
    root = find_root(
        score,
        start.theta,
        information=start.information,
        solver=problem.solver,
        failure=start.failure,
    )
    solution = whole.solution(start, root)

    def fall(term: int, value: float) -> Floats:
        if problem.family.linear and term >= full.k:  # the variance has been profiled out
            return np.full(len(total), np.nan)
        null = Restriction.of(full, solution, term, value)
        return height(root) - height(null.find_root(score, start.information, problem.solver))

    return with_ratio_tests(problem, summarise(problem, full, solution), fall), early - late


def _value(profile: Profile, theta: Floats, panels: Integers) -> Floats:
    """Return the profile likelihood whose slope in the coefficients is `_score`, (panels, 1)."""
    profile.move(theta, panels)
    value = np.where(succeeded(profile.failure), profile.blocks.value, np.nan)
    if profile.sample.family.linear:
        gradient, curvature = profile.blocks.gradient[:, -1], profile.blocks.hessian[:, -1, -1]
        value += gradient + (curvature + gradient) * np.log(curvature / (curvature + gradient))
    return value[:, None]


def _score(profile: Profile, theta: Floats, panels: Integers) -> Floats:
    """Return the profile score, which in the linear model has the variance profiled out too.

    A half's residual variance is far from the whole's, so a common one would spoil the correction.
    """
    profile.move(theta, panels)
    score = profile.slope()
    if profile.sample.family.linear:
        # In the log variance, the gradient is (SSR / sigma2 - rows) / 2 and the curvature is
        # -SSR / (2 sigma2). The ratio is then sigma2 over this likelihood's own SSR / rows.
        gradient, curvature = profile.blocks.gradient[:, -1], profile.blocks.hessian[:, -1, -1]
        score[:, :-1] *= ((curvature + gradient) / curvature)[:, None]
    return score
