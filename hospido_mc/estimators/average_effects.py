"""Any estimator's margins, with their standard errors, for a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Mask, Objects
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options
from hospido_mc.estimators.fixed.mle import point_of, shared_mle
from hospido_mc.estimators.resampling import Fitted, resampled_std_errors
from hospido_mc.failures import succeeded
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import Covariance, to_internal
from hospido_mc.inference.dispersion import unbiased_dispersion
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.margins.common_margins import CommonModel, index_columns
from hospido_mc.margins.effect_errors import errors_from_covariance, root
from hospido_mc.margins.identification import is_identified
from hospido_mc.margins.moves import Move, for_outcomes
from hospido_mc.margins.partial_effects import AverageEffects, Correction, Target
from hospido_mc.margins.row_effects import reported_outcomes
from hospido_mc.margins.stated_margins import StatedModel

BOOTSTRAPPED_MARGINS_REVISION = 2
ORIGIN = "(row before resampling)"  # the column by which each row of a resample finds its moves


@dataclass(frozen=True)
class Margins:
    """The arrays are (panels, moves). An effect that is not identified is NaN."""

    estimate: Floats
    std_error: Floats
    correction: Objects
    target: Target = Target.SAMPLE  # of the intervals
    covariance: Covariance | None = None  # of the standard errors, if not the coefficients' kind

    def only(self, known: Mask) -> "Margins":
        """With NaN for the others."""
        estimate, std_error = np.where(known, [self.estimate, self.std_error], np.nan)
        return replace(self, estimate=estimate, std_error=std_error)


def why_no_margins(estimator: Estimator, problem: Problem, estimates: Estimates) -> str | None:
    """Why the estimator has no margins in this model, if it has none."""
    if estimator.kind is Effects.UNKNOWN:
        return "a plain function does not say what model its coefficients belong to."
    if isinstance(problem.family, Joint):
        if estimator.kind is Effects.ELIMINATED:
            return "it does not estimate the unit effects, on which they depend."
        if not problem.family.quantities(problem.panel):
            return f"the {problem.family.name} family has none."
        return None
    if estimator.kind is Effects.FIXED or estimator.expectation:
        return None
    if estimator.kind is Effects.ELIMINATED and (estimator.own_mean or not problem.family.linear):
        return "it does not estimate the unit effects, on which they depend."
    intercept = estimator.random_intercept
    understood = {*index_columns(problem.panel, intercept), *problem.family.ancillary}
    if set(estimates.names) - understood - {intercept.sd if intercept else None}:
        return "its coefficients vary among units."
    return None


def margins(
    estimator: Estimator,
    problem: Problem,
    estimates: Estimates,
    moves: Sequence[Move],
    options: Options,
    point: Point | None = None,
) -> Margins:
    """With the correction that the estimator has for them. See first `why_no_margins`.

    `point` spares a fixed-effects estimator the search for its effects, if they are at hand.
    """
    found = _by_delta_method(estimator, problem, estimates, moves, options, point)
    if estimates.resampling is None:
        return found
    # Without unit effects a margin is a function of the coefficients, and the delta method carries
    # their bootstrap over to it. It cannot do so for a jackknife that lacks some term's variance.
    if estimates.resampling.kind is Covariance.BOOTSTRAP and estimator.kind is not Effects.FIXED:
        return found
    return with_resampled_errors(Fitted(estimator, options, estimates), problem, moves, found)


def with_resampled_errors(
    fit: Fitted, problem: Problem, moves: Sequence[Move], found: Margins
) -> Margins:
    """Return the margins with standard errors from recomputing them in each of the resamples."""
    batch = problem.panel
    numbered = replace(batch, extra={**batch.extra, ORIGIN: np.arange(batch.n_rows, dtype=float)})
    errors = resampled_std_errors(
        replace(problem, panel=numbered),
        fit.estimates,
        found.estimate,
        lambda number: partial(_in_resamples, fit, moves, number),
    )
    return replace(found, std_error=errors, target=Target.POPULATION, covariance=None)


def _in_resamples(fit: Fitted, moves: Sequence[Move], number: int, resamples: Problem) -> Floats:
    """Return the margins in resamples of the panel with this number, NaN where there are none."""
    estimator, origin = fit.estimator, resamples.panel.extra[ORIGIN].astype(np.int64)
    own = [move.take(origin) for move in moves]
    estimates = estimator.estimate(resamples, **fit.options)
    if estimator.kind is not Effects.FIXED or resamples.family.multi_index:
        values = _by_delta_method(estimator, resamples, estimates, own, fit.options).estimate
    else:
        point = with_saturated(point_of(resamples, estimates))
        values = estimator.average_effects(resamples, point, own, fit.options).estimate
        newly_dropped = point.sample.omitted & np.isfinite(
            fit.estimates.theta[number, : point.sample.k]
        )
        values = np.where(is_identified(point, own, newly_dropped), values, np.nan)
    return np.where(succeeded(estimates.failure)[:, None], values, np.nan)


def _by_delta_method(
    estimator: Estimator,
    problem: Problem,
    estimates: Estimates,
    moves: Sequence[Move],
    options: Options,
    point: Point | None = None,
) -> Margins:
    if problem.family.multi_index:
        return _with_several(estimator, problem, estimates, moves, options)
    if estimator.kind is not Effects.FIXED:
        found = _without_effects(estimator, problem, estimates, moves)
        if estimator.kind is Effects.ELIMINATED:
            return found.only(_is_identified_within_units(problem, estimates, moves))
        return found
    point = point or with_saturated(point_of(problem, estimates))
    effects = estimator.average_effects(problem, point, moves, options)
    known = is_identified(point, moves) & np.isfinite(effects.estimate)
    return with_errors(problem, effects, estimates, moves).only(known)


def for_reported_outcomes(problem: Problem, moves: Sequence[Move]) -> list[Move]:
    """Each move, once for everything that margins are about and that it bears on."""
    family, panel = problem.family, problem.panel
    if not isinstance(family, Joint):
        return for_outcomes(moves, reported_outcomes(family))
    from hospido_mc.estimators.several.moved import moves_quantity

    indices, quantities = family.indices(panel), family.quantities(panel)
    return [
        move
        for move in for_outcomes(moves, quantities)
        if moves_quantity(panel, indices, move, quantities[str(move.outcome)])
    ]


def _with_several(
    estimator: Estimator,
    problem: Problem,
    estimates: Estimates,
    moves: Sequence[Move],
    options: Options,
) -> Margins:
    from hospido_mc.estimators.several.margins import joint_margins

    estimate, variance, correction = joint_margins(estimator, problem, estimates, moves, options)
    corrections = np.full(estimate.shape, correction, dtype=object)
    found = Margins(estimate, root(variance), corrections)
    if estimator.kind is Effects.FIXED:
        found = replace(found, target=Target.POPULATION, covariance=Covariance.CLUSTER)
    return found.only(np.isfinite(estimate))


def effects_dispersion(problem: Problem, point: Point) -> Floats:
    """Return what multiplies the variance that the likelihood gives the effects, (panels,).

    In a fit of the linear model it makes up for the effects' degrees of freedom. Elsewhere it is 1.
    """
    if not (problem.as_in_fits and problem.family.linear):
        return np.ones(len(point.theta))
    return unbiased_dispersion(point, frequency_weights=problem.has_frequency_weights).ratio


def with_errors(
    problem: Problem, effects: AverageEffects, estimates: Estimates, moves: Sequence[Move]
) -> Margins:
    """Fixed-effects averages, with their own standard errors or else the delta method's."""
    kind, errors = estimates.covariance, effects.std_error
    target = effects.target or (Target.POPULATION if kind.is_robust else Target.SAMPLE)
    if errors is None or np.isnan(errors).any():
        _, vcov = to_internal(effects.point.sample.family, estimates.theta, estimates.vcov)
        delta = errors_from_covariance(
            effects.point,
            moves,
            vcov=vcov,
            kind=kind,
            target=target,
            dispersion=effects_dispersion(problem, effects.point),
        )
        errors = delta if errors is None else np.where(np.isnan(errors), delta, errors)
    own_kind = None
    if effects.std_error is not None and np.isfinite(effects.std_error).any():
        # An estimator's own are a sandwich over clusters, or the spread over draws from the model.
        own_kind = Covariance.CLUSTER if target is Target.POPULATION else Covariance.PARAMETRIC
    return Margins(effects.estimate, errors, effects.correction, target, own_kind)


def _without_effects(
    estimator: Estimator, problem: Problem, estimates: Estimates, moves: Sequence[Move]
) -> Margins:
    batch = problem.panel
    estimate, variance = np.full((2, batch.n_panels, len(moves)), np.nan)
    for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
        values = dict(zip(estimates.names, estimates.theta[p], strict=True))
        vcov_root = estimates.root_of_vcov(p)
        common = CommonModel(
            batch.single(p), problem.family, values, vcov_root, estimator.random_intercept
        )
        model = StatedModel(common, estimator.expectation) if estimator.expectation else common
        for j, move in enumerate(moves):
            own = move.take(slice(*batch.row_start[p : p + 2]))
            if estimator.kind is Effects.ELIMINATED or model.is_identified(own):
                estimate[p, j], variance[p, j] = model.margin(own)
    return Margins(estimate, root(variance), np.full(estimate.shape, Correction.NONE, dtype=object))


def _is_identified_within_units(
    problem: Problem, estimates: Estimates, moves: Sequence[Move]
) -> Mask:
    """For an estimator that transforms the effects away, and so has no unit's slopes."""
    names = problem.panel.x_names
    dropped = np.isnan(estimates.theta[:, [estimates.names.index(name) for name in names]])
    known = np.ones((len(dropped), len(moves)), dtype=bool)
    if dropped.any():
        point = Point.of(*shared_mle(problem))
        known = is_identified(point, moves)
        dropped &= ~point.sample.omitted  # what is left, the transformation itself has lost
    for j, move in enumerate(moves):
        known[:, j] &= ~(dropped[:, list(move.step.x)].any(axis=1) | move.moves_slopes)
    return known
