"""DJ: the Dhaene-Jochmans half-panel jackknife."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from hospido_mc.arrays import Floats, Integers, Mask, Objects
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import NEEDS_TIME, Estimator, Options, Setting, plug_in
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed import mle
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.estimators.fixed.jackknife.halves import Half, Split, split
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.fixed_effects.maximum import solve
from hospido_mc.fixed_effects.point import Point, with_saturated
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import Sample, prepare
from hospido_mc.moves import Move
from hospido_mc.options import Option
from hospido_mc.panel import is_nested
from hospido_mc.postestimation.identification import is_identified
from hospido_mc.postestimation.partial_effects import AverageEffects, Correction, averages
from hospido_mc.solvers.newton import Solution
from hospido_mc.solvers.roots import find_root


class Jackknifed(StrEnum):
    """What the halves are combined in."""

    ESTIMATE = "estimate"
    LIKELIHOOD = "likelihood"


@dataclass(frozen=True)
class FittedHalf:
    """A half, and its maximum likelihood estimates."""

    sample: Sample
    solution: Solution
    weight: Floats

    def weighted(self, values: Floats) -> Floats:
        """Its share of the mean of these values, (panels, m), which may be NaN where it is none."""
        return np.where(self.weight[:, None] != 0, self.weight[:, None] * values, 0)


def _split(problem: Problem) -> Split:
    return problem.shared("split", lambda: split(problem.panel, problem.seeds))


def _fitted_halves(problem: Problem) -> list[FittedHalf]:
    full, _ = mle.shared_mle(problem)
    halves = _split(problem).halves

    def fit(half: Half) -> FittedHalf:
        sample = prepare(
            problem.panel,
            problem.family,
            window=half.window,
            omit=full.omitted,
            threads=full.threads,
        )
        return FittedHalf(sample, solve(sample, problem.solver), half.weight)

    return problem.shared("halves", lambda: [fit(half) for half in halves])


def _jackknife_likelihood(problem: Problem) -> Estimates:
    """Maximise twice the profile likelihood per row, less the weighted mean of the halves'."""
    full, start = mle.shared_mle(problem)
    whole, total = Profile(full, start.theta, start.alpha, problem.solver), problem.panel.panel_rows
    parts: list[tuple[Profile, Floats]] = [(whole, _split(problem).whole)]
    for half in _split(problem).halves:
        sample = prepare(
            problem.panel, problem.family, window=half.window, omit=full.omitted, screen=False
        )
        profile = Profile(sample, sample.theta, sample.alpha, problem.solver)
        parts.append((profile, -half.weight * total / np.maximum(half.rows, 1)))

    def score(theta: Floats, panels: Integers) -> Floats:
        for profile, _ in parts:
            profile.move(theta, panels)
        return np.sum([factor[:, None] * p.slope() for p, factor in parts], axis=0)

    root = find_root(
        score,
        start.theta,
        information=start.information,
        solver=problem.solver,
        failure=start.failure,
    )
    return summarise(problem, full, whole.solution(start, root))


def _with_half_failures(failure: Objects, halves: list[FittedHalf]) -> Objects:
    failure = failure.copy()
    for half in halves:
        own = half.solution.failure
        for panel in np.flatnonzero(succeeded(failure) & (half.weight != 0) & ~succeeded(own)):
            failure[panel] = own[panel].adding("in a half-panel")
    return failure


def _unidentified(halves: list[FittedHalf]) -> Mask:
    """The terms that some half cannot estimate, (panels, K)."""
    return np.any([half.sample.entangled & (half.weight != 0)[:, None] for half in halves], axis=0)


def estimate(problem: Problem, jackknife: str) -> Estimates:
    """Twice the MLE, less the mean of the halves'; see `split` for further sets of effects."""
    if jackknife == Jackknifed.LIKELIHOOD:
        return _jackknife_likelihood(problem)
    full, halves, family = mle.estimate(problem), _fitted_halves(problem), problem.family
    k, mean = len(problem.panel.x), np.zeros_like(full.theta)
    for half in halves:
        theta = half.solution.theta.copy()
        theta[:, k:] = family.natural(theta[:, k:])[0]
        mean += half.weighted(theta)
    uncorrected, whole = _unidentified(halves), _split(problem).whole[:, None]
    corrected = np.where(uncorrected, full.theta, whole * full.theta - mean)
    failure = _with_half_failures(full.failure, halves)
    impossible = np.isnan(family.internal(corrected[:, k:]))
    for panel in np.flatnonzero(succeeded(failure) & impossible.any(axis=1)):
        failure[panel] = Failure.of_terms(Reason.OUT_OF_RANGE, family.ancillary, impossible[panel])
    return replace(
        full,
        theta=corrected,
        failure=failure,
        loglik=np.full(len(mean), np.nan),
        iterations=full.iterations + sum(half.solution.iterations for half in halves),
        uncorrected=uncorrected & ~np.isnan(full.theta),
    )


def _average_effects(
    problem: Problem, point: Point, moves: Sequence[Move], options: Options
) -> AverageEffects:
    """The jackknife of the MLE's own average effects."""
    if options["jackknife"] == Jackknifed.LIKELIHOOD:
        return plug_in(problem, point, moves, options)
    whole, halves = with_saturated(Point.of(*mle.shared_mle(problem))), _fitted_halves(problem)
    plain = averages(whole, moves)
    mean = np.zeros_like(plain)
    for half in halves:
        own = with_saturated(Point.of(half.sample, half.solution))
        known = is_identified(own, moves, dropped=half.sample.omitted & ~whole.sample.omitted)
        mean += half.weighted(np.where(known, averages(own, moves), np.nan))
    passed_over = np.isnan(mean)
    correction = np.full(plain.shape, Correction.JACKKNIFE, dtype=object)
    correction[passed_over] = Correction.NONE
    corrected = _split(problem).whole[:, None] * plain - mean
    return AverageEffects(np.where(passed_over, plain, corrected), correction, whole)


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.timed:
        return NEEDS_TIME
    if setting.periods < 4:
        return (
            f"it needs at least 4 periods, 2 in each half-panel, and there are {setting.periods}. "
            "Raise T or leave DJ out."
        )
    panel = setting.panel
    for name, codes in panel.groups.items():
        if is_nested(codes, panel.unit) and not panel.is_constant_in_units(codes):
            return (
                f"each level of {name} lies within one unit, so no split halves its rows. "
                "Use AH-concentrated."
            )
    return None


DJ = Estimator(
    "Dhaene-Jochmans half-panel jackknife",
    estimate,
    {"jackknife": Option("choice", "estimate", tuple(each.value for each in Jackknifed))},
    _objection,
    sturdier=("CML", "PS2", "AH-concentrated"),
    average_effects=_average_effects,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
)
