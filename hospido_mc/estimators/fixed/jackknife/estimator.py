"""The jackknife of the estimates or of the likelihood, and the description of DJ."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.panel import is_nested
from hospido_mc.estimators.base import LR, Estimates, Problem
from hospido_mc.estimators.description import NEEDS_TIME, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.jackknife.fitted_halves import (
    all_fits,
    period_fits,
    shared_split,
    unidentified,
    with_half_failures,
)
from hospido_mc.estimators.fixed.jackknife.half_covariance import restricted, spread, validity
from hospido_mc.estimators.fixed.jackknife.halves import HalfUnits
from hospido_mc.estimators.fixed.jackknife.jackknifed_likelihood import maximise_jackknifed
from hospido_mc.estimators.fixed.jackknife.jackknifed_margins import jackknifed_margins
from hospido_mc.estimators.fixed.mle import fit_model
from hospido_mc.estimators.fixed.reporting import unless_impossible
from hospido_mc.estimators.fixed.three_sets import overshoots_with_three_sets
from hospido_mc.estimators.margin_rules import OwnMargins
from hospido_mc.inference.reference import t_freedom, uses_students_t
from hospido_mc.options import Option
from hospido_mc.solvers.matrices import invert

VALIDITY = "validity"  # the name of the test that the halves agree
_NO_HALF = (
    "a half-panel has no MLE, so the halves give no standard errors. The option covariance=full "
    "takes them from the whole panel, though its intervals cover less."
)


class Jackknifed(StrEnum):
    """The quantities to which the jackknife can be applied."""

    ESTIMATE = "estimate"
    LIKELIHOOD = "likelihood"


class Information(StrEnum):
    """The panels from which the covariance can be estimated."""

    HALVES = "halves"
    FULL = "full"


def estimate(problem: Problem, jackknife: str, covariance: str, half_units: str) -> Estimates:
    """Return twice the MLE less the mean of the halves', or the like for the likelihood.

    `split` gives the weights when there are further sets of effects.
    """
    whole, halves = fit_model(problem), period_fits(problem, half_units)
    spreads, known = spread(whole, halves), ~unidentified(halves)
    tested = known & whole.is_coefficient
    gap, gap_vcov = halves[0].model.theta - halves[1].model.theta, spreads.of_gap
    if jackknife == Jackknifed.ESTIMATE:
        result = _jackknife_estimates(problem, whole, half_units)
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
    t_df = t_freedom(problem.panel, whole.rows) if is_f_test else None
    test, p_values = validity(gap, gap_vcov, tested, t_df)
    if covariance == Information.HALVES:
        both = known[:, :, None] & known[:, None, :]
        lacks_half = np.any([half.has_failed for half in halves], axis=0)
        result = replace(
            result,
            vcov=np.where(both, spreads.of_mean, result.vcov),
            cautions=np.array([_NO_HALF if each else None for each in lacks_half], dtype=object),
        )
    return replace(result, tests={VALIDITY: test}, p_values={**result.p_values, VALIDITY: p_values})


def _jackknife_estimates(problem: Problem, whole: FittedModel, half_units: str) -> Estimates:
    """Return the jackknife of a fitted model's estimates, with the whole panel's covariance."""
    full, halves, family = whole.estimates(), all_fits(problem, half_units), problem.family
    mean = np.sum([half.weighted(half.model.theta) for half in halves], axis=0)
    uncorrected, factor = unidentified(halves), shared_split(problem).whole[:, None]
    corrected = np.where(uncorrected, full.theta, factor * full.theta - mean)
    phi = family.internal(corrected[:, ~whole.is_coefficient])
    return replace(
        full,
        theta=corrected,
        failure=unless_impossible(family, phi, with_half_failures(full.failure, halves)),
        loglik=np.full(len(mean), np.nan),
        iterations=full.iterations + sum(half.model.iterations for half in halves),
        uncorrected=uncorrected & ~np.isnan(full.theta),
        by_unit={},  # these effects go with the MLE's coefficients
    )


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.timed:
        return NEEDS_TIME
    if setting.family.multi_index and options["jackknife"] == Jackknifed.LIKELIHOOD:
        return "with several indices, only the estimates can be jackknifed."
    if options["half_units"] == HalfUnits.VARYING and options["jackknife"] == Jackknifed.LIKELIHOOD:
        return (
            "half_units=varying is for the jackknife of the estimates, since the halves' "
            "likelihoods must have the same units as the whole panel's. Remove one of the options."
        )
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
    {
        "jackknife": Option("choice", "estimate", tuple(each.value for each in Jackknifed)),
        "covariance": Option(
            "choice", "halves", tuple(each.value for each in Information), late=True
        ),
        "half_units": Option("choice", "all", tuple(each.value for each in HalfUnits), late=True),
    },
    _objection,
    revision=2,
    corrects_mle=True,
    caveat=overshoots_with_three_sets,
    fits_multi_index=True,
    margins=AtEffects(lambda request, point: jackknifed_margins(request)),
    margins_if_multi_index=OwnMargins(jackknifed_margins),
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
