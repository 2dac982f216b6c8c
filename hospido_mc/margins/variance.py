"""The variance step: the joint covariance of average effects, (panels, moves, moves).

An average errs through theta, through the noise in any estimated effects, and, if it stands for the
population's average, through the sampling of its rows.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import IN_INDEX, SCORE
from hospido_mc.core.panel import Panel, group_sums, owners
from hospido_mc.inference.scores import (
    Scores,
    clustered_products,
    independent_products,
    sample_scores,
)
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.estimated_effects import effects_at
from hospido_mc.margins.moves import Move


class Linearised(NamedTuple):
    """Average effects, with what each row adds to their error as estimates for the population."""

    estimate: Floats  # (panels, moves)
    influence: Floats  # (moves, the batch's rows)


def from_influence(panel: Panel, influence: Floats, coefficients: Integers) -> Floats:
    """Return the clustered covariance of the rows' influences in a model with unit effects.

    `coefficients` counts each panel's coefficients, for the small-sample factor.
    """
    scores = Scores(influence, np.arange(panel.n_rows), absorbed=True, coefficients=coefficients)
    return clustered_products(panel, scores)


def from_unit_effects(
    panel: Panel, parts: Floats, shares: Floats, through_theta: Floats, coefficients: Integers
) -> tuple[Floats, Floats]:
    """Return the population's average effects and their covariance from each unit's own effects.

    The first three arrays are (moves, units).

    Args:
        parts: Each unit's average effect times its share.
        shares: Each unit's weight in its panel's average.
        through_theta: What each unit adds to the average's error by way of the common parameters.
        coefficients: Each panel's number of coefficients, for the small-sample factor.
    """
    estimate = group_sums(parts, panel.panel_start)
    influence = parts - shares * estimate[:, owners(panel.panel_start)] + through_theta
    scores = replace(Scores.by_unit(panel, influence), coefficients=coefficients)
    return estimate.T, clustered_products(panel, scores)


def from_draws(errors: Floats) -> Floats:
    """Return the covariance over draws, (panels, draws, moves), from those that each pair has."""
    is_known = np.isfinite(errors).astype(float)
    errors, pairs = np.where(is_known, errors, 0), is_known.mT @ is_known
    mean = errors.sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    centred = (errors - mean) * is_known
    return centred.mT @ centred / np.where(pairs > 1, pairs - 1, np.nan)


class DeltaMethod:
    """The derivatives of some average effects at one point of a single-index fixed-effects model.

    Attributes:
        estimate: The average effects, (panels, moves).
        in_theta: Their gradients when the effects follow theta, (panels, moves, K).
        deviations: See `AverageEffect.deviations`, (moves, the batch's rows).
    """

    def __init__(self, point: Point, moves: Sequence[Move], *, expected: bool) -> None:
        sample, panels = point.sample, len(point.theta)
        self.point, self.sample, self.curvature = point, sample, point.curvature(expected=expected)
        self.coefficients = (~sample.omitted).sum(axis=1)
        self.estimate = np.empty((panels, len(moves)))
        self.in_theta = np.empty((panels, len(moves), point.theta.shape[1]))
        self.deviations = np.empty((len(moves), sample.source.n_rows))
        # The gradients in the index of the sample's rows, and through the effects in their scores.
        self._in_index, self._in_score = np.empty((2, len(moves), len(sample.rows)))
        for j, average in enumerate(effects_at(point, moves)):
            self.estimate[:, j], self.deviations[j] = average.estimate, average.deviations()
            self.in_theta[:, j], self._in_index[j] = average.in_theta(), average.in_index[0]
            self._in_score[j] = self.curvature.project(average.in_index)[0]
        index_in_theta = -self.curvature.absorbed
        index_in_theta[: sample.k] += sample.x
        self.in_theta += self._cross_products(self._in_index, index_in_theta)
        self.in_theta = np.where(sample.pinned[:, None], 0, self.in_theta)

    def linearised(self) -> Linearised:
        """Return the averages, with the influences that they have at the MLE."""
        through_theta, otherwise = self._influences()
        return Linearised(self.estimate, through_theta + otherwise)

    def for_sample(self, vcov: Floats, dispersion: Floats) -> Floats:
        """Return the covariance given the regressors, from that of theta on its internal scale.

        `dispersion`, (panels,), multiplies the variance that the model gives the effects.
        """
        scale = dispersion / self.sample.source.mean_weight
        from_effects = scale[:, None, None] * self._cross_products(self._in_index, self._in_score)
        return self._from_theta(vcov) + from_effects

    def for_population(self, vcov: Floats) -> Floats:
        """Return the sandwich of the averages' equations stacked on the likelihood's.

        A unit's scores sum to zero, so within a cluster the noise in its effects cancels. That
        noise shows in how its rows' effects depart from their average, together with the real
        differences among units, and the two cannot be told apart.
        """
        size, from_theta = len(self.deviations), self._from_theta(vcov)
        both = from_influence(self.sample.source, np.vstack(self._influences()), self.coefficients)
        # The likelihood's sandwich gives the correlations, and `vcov` the size of theta's part.
        own = np.diagonal(both, axis1=1, axis2=2)[:, :size]
        ratio = np.diagonal(from_theta, axis1=1, axis2=2) / np.where(own > 0, own, np.inf)
        cross = np.sqrt(np.where(ratio >= 0, ratio, np.nan))[:, :, None] * both[:, :size, size:]
        return from_theta + cross + cross.mT + both[:, size:, size:]

    def from_scores(self, *, clustered: bool, frequency_weights: bool) -> Floats:
        """Return the covariance as R's bife has it, from the rows' scores given the regressors.

        With frequency weights, each repeat of a row has a score of its own.
        """
        sample, panel = self.sample, self.sample.source
        parts = self._through_theta() + self._in_score * self.point.observed[IN_INDEX, SCORE]
        if frequency_weights and panel.weights is not None:
            parts /= np.sqrt(panel.weights[sample.rows])
        products = clustered_products if clustered else independent_products
        return products(panel, sample_scores(sample, parts))

    def _from_theta(self, vcov: Floats) -> Floats:
        pinned = self.sample.pinned
        vcov = np.where(pinned[:, :, None] | pinned[:, None, :], 0, vcov)
        return self.in_theta @ vcov @ self.in_theta.mT

    def _through_theta(self) -> Floats:
        """Return what each of the sample's rows adds to the averages' errors by way of theta."""
        scores = self.curvature.profile_scores(self.point.observed)
        loadings = self.in_theta @ self.curvature.bread
        return np.hstack(list(map(np.matmul, loadings, self._by_panel(scores))))

    def _influences(self) -> tuple[Floats, Floats]:
        """Return each of the batch's rows' influence by way of theta, and its other influence."""
        through_theta, otherwise = np.zeros(self.deviations.shape), self.deviations.copy()
        through_theta[:, self.sample.rows] = self._through_theta()
        otherwise[:, self.sample.rows] += self._in_score * self.point.observed[IN_INDEX, SCORE]
        return through_theta, otherwise

    def _cross_products(self, left: Floats, right: Floats) -> Floats:
        """Return left @ right.T over each panel's rows in the sample."""
        pairs = zip(self._by_panel(left), self._by_panel(right), strict=True)
        return np.stack([a @ b.T for a, b in pairs])

    def _by_panel(self, values: Floats) -> list[Floats]:
        """Return each panel's rows as a copy, so that its batch does not affect the rounding."""
        runs = itertools.pairwise(self.sample.row_start.tolist())
        return [np.ascontiguousarray(values[:, first:end]) for first, end in runs]
