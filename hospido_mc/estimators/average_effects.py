"""Any estimator's margins and partial effects for a batch, by the rule that it declares."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Effects, Estimator, MarginRequest, MarginRule
from hospido_mc.estimators.fixed.effect_rules import AtEffects, WithinUnits, with_delta_method
from hospido_mc.estimators.fixed.mle import fit_model
from hospido_mc.estimators.margin_rules import OverRows, OwnMargins
from hospido_mc.estimators.resampling import resampled_covariance
from hospido_mc.failures import succeeded
from hospido_mc.families import Family
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.row_effects import reported_outcomes
from hospido_mc.margins.variance import DeltaMethod

BOOTSTRAPPED_MARGINS_REVISION = 2
ORIGIN = "(row before resampling)"  # the column by which each row of a resample finds its moves


def margin_rule(estimator: Estimator, family: Family) -> MarginRule:
    """Return the rule that the estimator declares for this family, or the usual one of its kind."""
    declared = estimator.margins_if_multi_index if family.multi_index else estimator.margins
    if declared is not None:
        return declared
    if estimator.kind is not Effects.FIXED:
        return WithinUnits() if estimator.kind is Effects.ELIMINATED else OverRows()
    return OwnMargins(_at_maximum) if family.multi_index else AtEffects()


def _at_maximum(request: MarginRequest) -> Margins:
    """Return the MLE's margins in any family, with the clustered covariance of their influences."""
    model = fit_model(request.problem)
    return model.as_margins(model.average_effects(request.moves, model), Correction.NONE)


def why_no_margins(estimator: Estimator, problem: Problem, names: Sequence[str]) -> str | None:
    """Say why an estimator with these parameters has no margins in this model, if it has none."""
    if estimator.kind is Effects.UNKNOWN:
        return "a plain function does not say what model its coefficients belong to."
    reason = margin_rule(estimator, problem.family).why_not(problem, names)
    if not reason and not reported_outcomes(problem.family, problem.panel):
        return f"the {problem.family.name} family has none."
    return reason


def margins(request: MarginRequest) -> Margins:
    """Return the margins, with the estimator's own correction. Ask `why_no_margins` first."""
    rule = margin_rule(request.estimator, request.problem.family)
    found, resampling = rule.estimate(request), request.estimates.resampling
    if resampling is None:
        return found
    # The delta method carries the coefficients' bootstrap over to a function of them. It cannot do
    # so for a jackknife that lacks some term's variance.
    if resampling.kind is Covariance.BOOTSTRAP and rule.follows_from_coefficients:
        return found
    return _with_resampled_covariance(request, found)


@np.errstate(all="ignore")  # infinite effects are expected here
def partial_effects(request: MarginRequest, point: Point) -> Margins:
    """Return the average effects of single columns, with standard errors as R's bife has them.

    They are those of margins instead under resampling, where the estimator says whose average
    they are for, and where bife's would be too small: its squared scores ignore a linear
    model's degrees of freedom, and its clustered ones the noise in a Poisson mean outcome.
    """
    problem, family = request.problem, request.problem.family
    rule = margin_rule(request.estimator, family)
    if not isinstance(rule, AtEffects):
        return margins(request)
    found, clustered = rule.correct(request, point), request.estimates.covariance.is_robust
    if request.estimates.resampling is not None:
        return _with_resampled_covariance(request, found)
    if found.target is not None or family.linear or (clustered and family.exponential_score):
        return with_delta_method(request, point, found)
    delta = DeltaMethod(point, request.moves, expected=family.has_expected_information)
    vcov = delta.from_scores(clustered=clustered, frequency_weights=problem.has_frequency_weights)
    kind = problem.reported_kind(Covariance.CLUSTER) if clustered else Covariance.WHITE
    return replace(found, vcov=vcov, target=Target.SAMPLE, covariance=kind)


def _with_resampled_covariance(request: MarginRequest, found: Margins) -> Margins:
    """Return the margins with their covariance over the estimates' own resamples."""
    batch = request.problem.panel
    numbered = replace(batch, extra={**batch.extra, ORIGIN: np.arange(batch.n_rows, dtype=float)})
    problem, again = replace(request.problem, panel=numbered), partial(_in_resamples, request)
    vcov = resampled_covariance(problem, request.estimates, found.estimate, again)
    return replace(found, vcov=vcov, target=Target.POPULATION, covariance=None)


def _in_resamples(request: MarginRequest, number: int, resamples: Problem) -> Floats:
    """Return the margins in resamples of the panel with this number, NaN where there are none."""
    estimator, origin = request.estimator, resamples.panel.extra[ORIGIN].astype(np.int64)
    estimates = estimator.estimate(resamples, **request.options)
    moves = [move.take(origin) for move in request.moves]
    own = MarginRequest(estimator, request.options, resamples, estimates, moves)
    was_dropped = np.isnan(request.estimates.theta[number])
    values = margin_rule(estimator, resamples.family).in_resamples(own, was_dropped)
    return np.where(succeeded(estimates.failure)[:, None], values, np.nan)
