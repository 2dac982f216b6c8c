"""The jackknife of the estimates, and what DJ says of itself."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.panel import is_nested
from hospido_mc.estimators.base import LR, Estimates, Problem
from hospido_mc.estimators.caveats import overshoots_with_three_sets
from hospido_mc.estimators.description import NEEDS_TIME, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed import mle
from hospido_mc.estimators.fixed.inference import summarise, unless_impossible
from hospido_mc.estimators.fixed.jackknife.fitted import (
    all_fits,
    period_fits,
    shared_split,
    unidentified,
    with_half_failures,
)
from hospido_mc.estimators.fixed.jackknife.jackknifed_margins import jackknifed_effects
from hospido_mc.estimators.fixed.jackknife.likelihood import maximise_jackknifed
from hospido_mc.estimators.fixed.jackknife.spread import restricted, spread, validity
from hospido_mc.estimators.several import or_several
from hospido_mc.failures import no_failures, succeeded
from hospido_mc.inference.reference import t_freedom, uses_students_t
from hospido_mc.options import Option
from hospido_mc.solvers.matrices import invert

VALIDITY = "validity"  # the name of the test that the halves agree
_NO_HALF = (
    "a half-panel has no MLE, so the halves give no standard errors. The option covariance=full "
    "takes them from the whole panel, though its intervals cover less."
)


class Jackknifed(StrEnum):
    """What the halves are combined in."""

    ESTIMATE = "estimate"
    LIKELIHOOD = "likelihood"


class Information(StrEnum):
    """Which panels the covariance comes from."""

    HALVES = "halves"
    FULL = "full"


def estimate(problem: Problem, jackknife: str, covariance: str) -> Estimates:
    """Twice the MLE, less the mean of the halves'; see `split` for further sets of effects."""
    (full, _), halves = mle.shared_mle(problem), period_fits(problem)
    spreads, known = spread(problem, full, halves), ~unidentified(halves)
    tested = known & (np.arange(known.shape[1]) < full.k)  # the coefficients
    gap, gap_vcov = halves[0].theta - halves[1].theta, spreads.of_gap
    if jackknife == Jackknifed.ESTIMATE:
        result = _jackknife_estimates(problem)
        if problem.null:  # it maximises nothing, so it has no ratio
            result = replace(result, p_values={LR: np.full(result.theta.shape, np.nan)})
    else:
        result, score_gap = maximise_jackknifed(problem)
        if not result.covariance.is_robust:
            # A half's score at the MLE is the information times its distance from the MLE.
            information = invert(restricted(spreads.of_mean, tested))
            gap = score_gap * problem.panel.mean_weight[:, None]
            gap_vcov = information @ restricted(gap_vcov, tested) @ information
    is_f_test = uses_students_t(problem.panel, result.covariance)
    t_df = t_freedom(problem.panel, full.rows) if is_f_test else None
    test, p_values = validity(gap, gap_vcov, tested, t_df)
    if covariance == Information.HALVES:
        both = known[:, :, None] & known[:, None, :]
        lacks_half = ~succeeded(with_half_failures(no_failures(len(both)), halves))
        result = replace(
            result,
            vcov=np.where(both, spreads.of_mean, result.vcov),
            cautions=np.array([_NO_HALF if each else None for each in lacks_half], dtype=object),
        )
    return replace(result, tests={VALIDITY: test}, p_values={**result.p_values, VALIDITY: p_values})


def _jackknife_estimates(problem: Problem) -> Estimates:
    full = summarise(problem, *mle.shared_mle(problem))
    halves, family = all_fits(problem), problem.family
    mean = np.sum([half.weighted(half.theta) for half in halves], axis=0)
    uncorrected, whole = unidentified(halves), shared_split(problem).whole[:, None]
    corrected = np.where(uncorrected, full.theta, whole * full.theta - mean)
    phi = family.internal(corrected[:, len(problem.panel.x) :])
    failure = unless_impossible(family, phi, with_half_failures(full.failure, halves))
    return replace(
        full,
        theta=corrected,
        failure=failure,
        loglik=np.full(len(mean), np.nan),
        iterations=full.iterations + sum(half.solution.iterations for half in halves),
        uncorrected=uncorrected & ~np.isnan(full.theta),
    )


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.timed:
        return NEEDS_TIME
    if setting.family.multi_index and options["jackknife"] == Jackknifed.LIKELIHOOD:
        return "with several indices, only the estimates can be jackknifed."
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
    or_several(estimate, "jackknife"),
    {
        "jackknife": Option("choice", "estimate", tuple(each.value for each in Jackknifed)),
        "covariance": Option(
            "choice", "halves", tuple(each.value for each in Information), late=True
        ),
    },
    _objection,
    revision=2,
    corrects_mle=True,
    caveat=overshoots_with_three_sets,
    average_effects=jackknifed_effects,
    takes_if_multi_index=Feature.BY_ROW,
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
