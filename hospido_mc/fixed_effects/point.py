"""One panel at given common parameters, with the effects that maximise its likelihood there."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.fixed_effects.likelihood import Likelihood
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import Sample, prepare
from hospido_mc.panel import Array
from hospido_mc.solvers.newton import Solver, maximise

PRECISE = Solver(tolerance=1e-14)
ONLY_PANEL = np.array([0])


@dataclass(frozen=True)
class Point:
    """One panel's sample at some theta, (1, K), with the ML effects for it."""

    sample: Sample
    theta: Array
    alpha: Array
    loglik: float = np.nan
    saturated: Array | None = None  # the sample's rows that took no part in estimating theta

    def derivatives(self, expected: bool = False) -> Array:
        """Of the rows, as far as they bear on the estimates."""
        d = self.sample.derivatives(self.theta, self.alpha, expected=expected)
        if self.saturated is not None:
            d[1:, :, self.saturated] = 0
        return d


def move_to(start: Point, theta: Array) -> Point:
    """The point at another theta. Its effects are NaN if they cannot be found."""
    profile = Profile(start.sample, start.theta, start.alpha, PRECISE)
    profile.move(theta, ONLY_PANEL)
    if profile.failure[0]:
        return Point(start.sample, theta, np.full_like(profile.alpha, np.nan))
    return Point(start.sample, theta, profile.alpha, float(profile.blocks.value[0]))


def refit(start: Point, free: Array) -> Point:
    """The point that maximises the likelihood in the effects and the `free` parameters, (1, K)."""
    sample, fresh = start.sample, np.array([""], dtype=object)
    best = maximise(
        Likelihood(sample), start.theta, start.alpha, Solver(tolerance=1e-12), fresh, ~free
    )
    if best.failure[0]:
        return Point(sample, start.theta, np.full_like(start.alpha, np.nan))
    return Point(sample, best.theta, best.alpha, float(best.value[0]))


def with_saturated(point: Point) -> Point:
    """The same point, with the units that have no more rows than effects put back.

    They say nothing about theta, but they have finite effects, predictions and partial effects.
    """
    sample = point.sample
    source, family = sample.source, sample.family
    finite = family.pull(family.encode(source)) == 0
    if finite.sum() == finite[sample.rows].sum():
        return point
    omit = sample.pinned[:, : sample.k]
    whole = prepare(source, family, sample.part, omit, screen=False, keep_saturated=True)
    moved = move_to(Point(whole, whole.theta, whole.alpha), point.theta)
    return Point(whole, point.theta, moved.alpha, point.loglik, ~np.isin(whole.rows, sample.rows))
