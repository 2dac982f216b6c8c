"""A batch at given common parameters, with the effects that maximise its likelihood there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.core.derivatives import in_ancillary
from hospido_mc.core.panel import owners
from hospido_mc.failures import no_failures, succeeded
from hospido_mc.likelihood.crossed import likelihood_of
from hospido_mc.likelihood.curvature import Curvature
from hospido_mc.likelihood.profile import Profile
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.solvers.newton import Solution, maximise
from hospido_mc.solvers.settings import Solver

PRECISE = Solver(tolerance=1e-14)


@dataclass(frozen=True)
class Point:
    """A sample at some theta, (panels, K), with the ML effects for it; NaN if there are none."""

    sample: Sample
    theta: Floats
    alpha: Floats
    loglik: Floats  # (panels,)
    saturated: Mask | None = None  # the sample's rows that took no part in estimating theta

    @classmethod
    def of(cls, sample: Sample, solution: Solution) -> "Point":
        """Return the point at which the solver's iteration ended."""
        return cls(sample, solution.theta, solution.alpha, solution.value)

    @cached_property
    def linear(self) -> Floats:
        """Return z'alpha + x'theta, the parameters' part of the index, (rows,)."""
        return self.sample.linear(self.theta, self.alpha)

    @property
    def index(self) -> Floats:
        """Return the index eta, with any offset, (rows,)."""
        return self.sample.data.index(self.linear)

    @property
    def phi(self) -> Floats:
        """Return the ancillary parameters of each row, (p, rows)."""
        return self.sample.phi(self.theta)

    @cached_property
    def observed(self) -> Floats:
        """Return the rows' log likelihood derivatives, as far as they bear on the estimates."""
        return self._without_saturated(self.sample.data.derivatives(self.linear, self.phi))

    @cached_property
    def expected(self) -> Floats:
        """Return the expectations of the rows' derivatives under the model."""
        return self._without_saturated(self.sample.data.expected(self.linear, self.phi))

    def curvature(self, expected: bool) -> Curvature:
        """Return the likelihood's observed or expected second derivatives at this point."""
        return Curvature(self.sample, self.expected if expected else self.observed)

    def _without_saturated(self, d: Floats) -> Floats:
        if self.saturated is not None:
            d[in_ancillary(0) :, :, self.saturated] = 0
        return d


def move_to(start: Point, theta: Floats) -> Point:
    """Return the point at another theta, with the effects that maximise the likelihood there."""
    profile = Profile(start.sample, start.theta, start.alpha, PRECISE)
    profile.move(theta, np.arange(len(theta)))
    return _unless_failed(
        Point(start.sample, theta, profile.alpha, profile.blocks.value), profile.failure
    )


def refit(start: Point, free: Mask) -> Point:
    """Return the point that maximises the likelihood in the effects and the `free` parameters."""
    best = maximise(
        likelihood_of(start.sample),
        start.theta,
        start.alpha,
        solver=Solver(tolerance=1e-12),
        failure=no_failures(len(free)),
        pinned=~free,
    )
    return _unless_failed(Point.of(start.sample, best), best.failure)


def _unless_failed(point: Point, failure: Objects) -> Point:
    good = succeeded(failure)
    alpha = np.where(good[owners(point.sample.effect_start)], point.alpha, np.nan)
    return Point(point.sample, point.theta, alpha, np.where(good, point.loglik, np.nan))


def with_saturated(point: Point) -> Point:
    """Return the same point, with the units that have no more rows than effects put back.

    They say nothing about theta, but they have finite effects, predictions and partial effects.
    """
    sample = point.sample
    source, family = sample.source, sample.family
    finite = family.separation_sign(family.encode(source)) == 0
    if finite.sum() == finite[sample.rows].sum():
        return point
    whole = prepare(
        source, family, window=sample.window, omit=sample.omitted, screen=False, keep_saturated=True
    )
    moved = move_to(Point(whole, whole.theta, whole.alpha, point.loglik), point.theta)
    return Point(whole, point.theta, moved.alpha, point.loglik, ~np.isin(whole.rows, sample.rows))
