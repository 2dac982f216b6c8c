"""The parametric bootstrap's estimates, intervals and tests, and the description of PB.

The MLE errs in the draws as it does in the data, bias included. So the quantiles of the draws'
errors give intervals that need no other correction.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Objects
from hospido_mc.estimators.base import LR, OF_ZERO, Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.mle import fit_model
from hospido_mc.estimators.fixed.one_index import OneIndexFit
from hospido_mc.estimators.fixed.parametric_bootstrap import ranks
from hospido_mc.estimators.fixed.parametric_bootstrap.bootstrapped_margins import (
    bootstrapped_margins,
)
from hospido_mc.estimators.fixed.parametric_bootstrap.draws import Refitted, over_draws
from hospido_mc.estimators.fixed.parametric_bootstrap.options import MOST_FAILED, OPTIONS, Interval
from hospido_mc.estimators.fixed.redraw import about_redrawing
from hospido_mc.estimators.fixed.reporting import unless_impossible
from hospido_mc.estimators.likelihood_ratio import tested_terms
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.families import Family
from hospido_mc.inference.covariance import Covariance, from_resamples


class Draws(NamedTuple):
    """The results of the draws, each (panels, draws, K) as reported, and NaN where one failed."""

    error: Floats  # the draw's MLE less the panel's
    std_error: Floats
    fall: Floats  # in the draw's likelihood, when a tested term is held at the panel's MLE


def estimate(problem: Problem, draws: int, interval: str) -> Estimates:
    """Return the MLE less the median of the draws' estimation errors."""
    model, family = fit_model(problem), problem.family
    mle, k = model.estimates(), len(problem.panel.x)
    found = problem.shared(
        ("parametric bootstrap", draws),
        partial(_draw, problem, mle, draws),
    )
    theta = mle.theta - ranks.median(found.error)
    vcov, failed = map(np.array, zip(*map(from_resamples, mle.theta, found.error), strict=True))
    failure = _unless_many_failed(mle.failure, failed, draws)

    pivots: Floats
    if interval == Interval.STUDENTISED:
        result, scale, pivots = mle, mle.std_error, found.error / found.std_error
    else:
        result = replace(mle, vcov=vcov, covariance=Covariance.PARAMETRIC, residual_df=None)
        scale, pivots = np.ones(theta.shape), found.error
    low, high = ranks.tails(pivots, problem.level)
    ends = np.stack([mle.theta - scale * high, mle.theta - scale * low], axis=2)
    ends[:, k:] = np.clip(ends[:, k:], *_ancillary_range(family))

    p_values = {OF_ZERO: ranks.two_sided(pivots, mle.theta / scale)}
    if problem.null:
        observed = np.full(theta.shape, np.nan)
        for term, value in tested_terms(problem, problem.names).items():
            observed[:, term] = model.likelihood_fall(term, value)
        p_values[LR] = ranks.share_above(found.fall, observed)
    counts = {"bootstrap_draws": np.full(len(theta), draws), "bootstrap_failures": failed}
    return replace(
        result,
        theta=theta,
        failure=unless_impossible(family, family.internal(theta[:, k:]), failure),
        loglik=np.full(len(theta), np.nan),
        interval=ends,
        p_values=p_values,
        details={**mle.details, **counts},
    )


def _draw(problem: Problem, mle: Estimates, draws: int) -> Draws:
    tested = tested_terms(problem, problem.names)

    def measure(part: Refitted) -> Floats:
        # The draws' standard errors must follow the same rules as the panel's.
        drawn = replace(part.problem, is_checked=problem.is_checked)
        model = OneIndexFit.of(drawn, part.sample, part.solution)
        own, truth = model.estimates(), mle.theta[part.world.number]
        fall = np.full(own.theta.shape, np.nan)
        for term in tested:
            if np.isfinite(truth[term]):
                fall[:, term] = model.likelihood_fall(term, truth[term])
        measured = Draws(own.theta - truth, own.std_error, fall)
        return np.array([part.unless_failed(each) for each in measured])

    result = np.full((len(Draws._fields), len(mle.theta), draws, len(mle.names)), np.nan)
    solved = np.flatnonzero(succeeded(mle.failure))
    for p, parts in over_draws(problem, solved, draws, measure).items():
        result[:, p] = np.concatenate(parts, axis=1)
    return Draws(*result)


def _unless_many_failed(failure: Objects, failed: Integers, draws: int) -> Objects:
    failure = failure.copy()
    for p in np.flatnonzero(succeeded(failure) & (failed > MOST_FAILED * draws)):
        failure[p] = Failure(Reason.FAILED_DRAWS, detail=f"over {MOST_FAILED:.0%}")
    return failure


def _ancillary_range(family: Family) -> tuple[Floats, Floats]:
    """Return the two edges of the reported ancillary parameters' range, each (p, 1)."""
    lowest, highest = family.natural(np.outer([-np.inf, np.inf], np.ones(len(family.ancillary))))[0]
    if family.ordinal:  # its cuts lie above the first, which is 0
        lowest = np.zeros_like(lowest)
    return lowest[:, None], highest[:, None]


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.panel.weights is not None or setting.panel.clusters:
        return (
            "it draws every outcome from the model, independently, so it has no use for weights "
            "or clusters. Use AH-concentrated or DJ."
        )
    if Covariance(setting.family.default_vcov).is_robust:
        return "this outcome is not of the kind that the family draws. Use AH-concentrated or DJ."
    return about_redrawing(setting)


PB = Estimator(
    "parametric bootstrap of the MLE, for intervals and bias",
    estimate,
    OPTIONS,
    _objection,
    cost=1000,
    solvers=False,
    corrects_mle=True,
    margins=AtEffects(bootstrapped_margins),
    takes=Feature.OFFSET | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
    bootstraps=True,
)
