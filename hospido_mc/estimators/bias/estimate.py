"""Estimate the bias of the MLE, and of least squares with a lagged outcome, in one panel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.bias.row_moments import (
    lagged_rows,
    multi_index_moments,
    one_index_moments,
)
from hospido_mc.estimators.bias.sampled_effects import SampledSet, on_sampled_units, sampled_sets
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.families import Family
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.score_bias import Levels, score_bias
from hospido_mc.solvers.matrices import invert

MOST_PERSISTENCE = 0.99


class Bias(NamedTuple):
    """The estimated bias of one parameter, on the scale on which it is reported."""

    size: float
    std_error: float  # of that estimate


class _Maximum(NamedTuple):
    """The maximum of one panel's likelihood, on the scale on which it is found."""

    family: Family
    names: Sequence[str]
    theta: Floats  # (K,)
    bread: Floats  # the inverse of the profile information, (K, K)
    is_lag: Mask  # which parameters multiply a function of past outcomes, (K,)


def mle_bias(problem: Problem, estimates: Estimates) -> dict[str, Bias]:
    """Estimate the bias of each of the MLE's parameters, by name."""
    if not problem.family.multi_index:
        return _one_index_bias(problem)
    # A sample of the units may have no maximum, as when a dummy is rare.
    return _multi_index_bias(on_sampled_units(problem)) or _multi_index_bias(problem)


def within_bias(problem: Problem, estimates: Estimates) -> dict[str, Bias]:
    """Estimate Nickell's bias in the within estimator, whose coefficients are the MLE's."""
    if not problem.panel.outcome_lags:
        return {}
    biases = _one_index_bias(on_sampled_units(problem))
    return {name: bias for name, bias in biases.items() if name in estimates.names}


def differences_bias(problem: Problem, estimates: Estimates) -> dict[str, Bias]:
    """Estimate the bias of first differences by their distance from the corrected MLE.

    A lagged outcome's difference shares an error with the outcome's, however long the panel is.
    """
    if not problem.panel.outcome_lags:
        return {}
    sampled = on_sampled_units(problem)
    in_mle, (_, mle), found = _one_index_bias(sampled), shared_mle(sampled), {}
    variances = np.diagonal(invert(mle.information)[0])
    for j, name in enumerate(estimates.names):
        if name in in_mle and name in problem.panel.outcome_lags:
            corrected = mle.theta[0, j] - in_mle[name].size
            found[name] = Bias(estimates.theta[0, j] - corrected, np.sqrt(variances[j]))
    return found


class BiasCheck(NamedTuple):
    """The function that estimates an estimator's bias, and the cause of that bias."""

    estimate: Callable[[Problem, Estimates], dict[str, Bias]]
    cause: str  # in words that follow "because"


BIAS_CHECKS = {
    "MLE": BiasCheck(mle_bias, "each fixed effect is estimated from few rows"),
    "within": BiasCheck(within_bias, "a lagged outcome is correlated with its unit's mean error"),
    "FD": BiasCheck(differences_bias, "a differenced lag is correlated with the differenced error"),
}


def _one_index_bias(problem: Problem) -> dict[str, Bias]:
    sample, mle = shared_mle(problem)
    if mle.failure[0]:
        return {}
    point, names = Point.of(sample, mle), problem.names
    is_lag = np.array([name in problem.panel.outcome_lags for name in names])
    maximum = _Maximum(problem.family, names, mle.theta[0], invert(mle.information)[0], is_lag)
    x = sample.x
    if mle.responses is not None:  # each set's formula takes out its own effects, and no others
        x = x - sample.in_rows(mle.responses[:, : sample.k])
    by_set = [(_score_bias_of_set(point, x, each), each.levels) for each in sampled_sets(sample)]
    return _as_reported(maximum, by_set)


def _score_bias_of_set(point: Point, x: Floats, sampled: SampledSet) -> Floats:
    """Return each sampled level's part of the bias in the profile score, (K, levels)."""
    sample, rows, k = point.sample, sampled.rows, point.sample.k
    data, linear = sample.data.take(rows), point.linear[rows]
    phi = np.repeat(point.theta[0, k:, None], len(rows), axis=1)
    score, moments = one_index_moments(data, linear, phi)
    levels = Levels(
        start=sampled.start,
        loadings=sample.z[: sample.q if sampled.is_units else 1, None, rows],
        columns=np.vstack([x[:, rows], np.ones_like(phi)]),
        variable=np.concatenate([np.zeros(k, dtype=int), 1 + np.arange(len(phi))]),
    )
    lags = []
    if sampled.is_units and sample.source.outcome_lags:
        persistence = _persistence(point, data.index(linear), phi, data.y * score[0])
        lags = lagged_rows(sample.source, sample.rows[rows], sampled.start, persistence)
    by_level = score_bias(levels, moments, score, lags)
    if sample.family.outcomes is None:
        # Observed scores are too small, as residuals are, since the effects were fitted to them.
        sizes = np.diff(sampled.start)
        by_level *= sizes / np.maximum(sizes - len(levels.loadings), 1)
    return by_level


def _persistence(point: Point, index: Floats, phi: Floats, y_times_score: Floats) -> float:
    """Return the average effect of the plain lagged outcomes on the mean outcome."""
    panel = point.sample.source
    is_plain_lag = [bool(panel.outcome_lags.get(name)) for name in panel.x_names]
    coefficient = point.theta[0, : point.sample.k][is_plain_lag].sum()
    try:
        slope = point.sample.family.response(index, phi)[1].mean()
    except InputError:  # a user's family may lack a mean, whose slope is E[y * score]
        slope = y_times_score.mean()
    return float(np.clip(np.nan_to_num(coefficient * slope), 0, MOST_PERSISTENCE))


def _multi_index_bias(problem: Problem) -> dict[str, Bias]:
    from hospido_mc.estimators.fixed.multi_index import MultiIndexFit  # few models need it

    best = MultiIndexFit.of(problem).maxima.get(0)
    if best is None:
        return {}
    likelihood, model, panel = best.likelihood, best.model, problem.panel
    linear, phi = likelihood.linear(best.theta, best.alpha), best.theta[model.bounds[-1] :]
    score, moments = multi_index_moments(model.data, linear, phi)
    is_free = np.repeat(likelihood.free, np.diff(model.unit_start), axis=1)
    loadings = np.eye(len(linear))[:, :, None] * is_free[:, None]
    levels = Levels(model.unit_start, loadings, likelihood.columns, likelihood.variable)
    lags = lagged_rows(panel, model.rows, model.unit_start, persistence=0)
    is_lag = np.array([name.endswith(tuple(panel.outcome_lags)) for name in model.names])
    maximum = _Maximum(model.family, model.names, best.theta, best.bread, is_lag)
    return _as_reported(maximum, [(score_bias(levels, moments, score, lags), len(model.units))])


def _as_reported(maximum: _Maximum, by_set: Sequence[tuple[Floats, int]]) -> dict[str, Bias]:
    """Add up each set's sampled levels, given with the number of levels in the whole set."""
    size, variance = np.zeros((2, len(maximum.theta)))
    for by_level, levels in by_set:
        moves = maximum.bread @ by_level
        size += levels * moves.mean(axis=1)
        variance += levels**2 * moves.var(axis=1) / max(moves.shape[1] - 1, 1)

    estimate, slope = maximum.theta.copy(), np.ones(len(size))
    k = len(size) - len(maximum.family.ancillary)
    estimate[k:], slope[k:] = maximum.family.natural(estimate[k:])
    size, variance = size * slope, variance * slope**2

    # But for a lagged outcome's, an estimate that is too far from zero is so by a share of itself.
    # The share applies to the true value, not to the estimate, and passes on the estimate's noise.
    is_inflated = (size * estimate > 0) & ~maximum.is_lag
    share = np.divide(size, estimate, out=np.zeros(len(size)), where=is_inflated)
    variance += (share * slope) ** 2 * np.diagonal(maximum.bread)
    size, std_error = size / (1 + share), np.sqrt(variance) / (1 + share)
    return {name: Bias(size[j], std_error[j]) for j, name in enumerate(maximum.names)}
