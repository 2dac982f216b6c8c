"""The rules for the margins of estimators that estimate or eliminate fixed effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest, MarginRule
from hospido_mc.estimators.fixed.one_index import point_of, shared_mle
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.inference.covariance import Covariance, to_internal
from hospido_mc.inference.dispersion import unbiased_dispersion
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.margins.estimated_effects import is_identified, margins_at
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.variance import DeltaMethod

NEEDS_EFFECTS = "it does not estimate the unit effects, on which they depend."


def plug_in(request: MarginRequest, point: Point) -> Margins:
    """Return the average effects at the estimator's coefficients, with no further correction."""
    return margins_at(point, request.moves, Correction.PLUG_IN)


@dataclass(frozen=True)
class AtEffects(MarginRule):
    """Margins at the unit effects that maximise a single-index likelihood, given the estimates.

    Attributes:
        correct: Returns the average effects at that point, with the estimator's correction. The
            delta method supplies any covariance that it leaves NaN.
    """

    correct: Callable[[MarginRequest, Point], Margins] = plug_in

    def estimate(self, request: MarginRequest) -> Margins:
        point = request.point or with_saturated(point_of(request.problem, request.estimates))
        found = with_delta_method(request, point, self.correct(request, point))
        return found.only(is_identified(point, request.moves))

    def in_resamples(self, request: MarginRequest, was_dropped: Mask) -> Floats:
        point = with_saturated(point_of(request.problem, request.estimates))
        known = is_identified(point, request.moves, ignored=was_dropped[: point.sample.k])
        return np.where(known, self.correct(request, point).estimate, np.nan)


def with_delta_method(request: MarginRequest, point: Point, found: Margins) -> Margins:
    """Return fixed-effects margins with the delta method's covariance where they have none."""
    problem, estimates, moves = request.problem, request.estimates, request.moves
    kind, lacking = estimates.covariance, np.isnan(found.std_error)
    target = found.target or (Target.POPULATION if kind.is_robust else Target.SAMPLE)
    found = replace(found, target=target, covariance=None if lacking.all() else found.covariance)
    if lacking.any():
        _, vcov = to_internal(problem.family, estimates.theta, estimates.vcov)
        delta = DeltaMethod(point, moves, expected=kind is Covariance.EXPECTED)
        if target is Target.POPULATION:
            vcov = delta.for_population(vcov)
        else:
            vcov = delta.for_sample(vcov, effects_dispersion(problem, point))
        found.vcov = np.where(lacking[:, :, None] & lacking[:, None, :], vcov, found.vcov)
    return found


def effects_dispersion(problem: Problem, point: Point) -> Floats:
    """Return what multiplies the variance that the likelihood gives the effects, (panels,).

    In a fit of the linear model it makes up for the effects' degrees of freedom. Elsewhere it is 1.
    """
    if not (problem.as_in_fits and problem.family.linear):
        return np.ones(len(point.theta))
    return unbiased_dispersion(point, frequency_weights=problem.has_frequency_weights).ratio


@dataclass(frozen=True)
class WithinUnits(MarginRule):
    """Margins of an estimator that eliminates the effects, which only a linear mean allows.

    Attributes:
        fits_family_mean: False if the estimator may fit another mean than the family's.
    """

    fits_family_mean: bool = True
    follows_from_coefficients = True

    def why_not(self, problem: Problem, names: Sequence[str]) -> str | None:
        return None if self.fits_family_mean and problem.family.linear else NEEDS_EFFECTS

    def applies_to(self, move: Move) -> bool:
        """Refuse a probability, which depends on the effects, and a variable with unit slopes."""
        return move.outcome is None and not move.moves_slopes

    def estimate(self, request: MarginRequest) -> Margins:
        problem, estimates, moves = request.problem, request.estimates, request.moves
        columns = [estimates.names.index(name) for name in problem.panel.x_names]
        dropped = np.isnan(estimates.theta[:, columns])
        known = np.ones((len(dropped), len(moves)), dtype=bool)
        if dropped.any():
            point = Point.of(*shared_mle(problem))
            known = is_identified(point, moves)
            dropped &= ~point.sample.omitted  # the transformation itself has lost the rest
        for j, move in enumerate(moves):
            known[:, j] &= self.applies_to(move) & ~dropped[:, list(move.step.x)].any(axis=1)
        return OverRows().estimate(request, check_identified=False).only(known)
