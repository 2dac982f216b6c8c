"""Standard errors of average effects, by the delta method in theta and in the effects.

An average errs through theta, with the effects following it, and through the effects' own noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import IN_INDEX, SCORE
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.scores import clustered_products, independent_products, sample_scores
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.moved import Moved
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import Target, apply_move

STEP = 1e-5  # of the central differences in the ancillary parameters


@dataclass(frozen=True)
class Sensitivity:
    """How one average effect answers to the estimates, and they to the rows' scores."""

    moved: Moved
    values: Floats  # the effect in each of the move's rows
    in_theta: Floats  # its derivative when the effects follow theta, (panels, K)
    in_index: Floats  # its derivative in the index of each of the sample's rows
    in_score: Floats  # and in each one's score, through the effects


class DeltaMethod:
    """For any average effect at one point."""

    def __init__(self, point: Point, *, expected: bool) -> None:
        self.point, self.sample = point, point.sample
        self.curvature = point.curvature(expected=expected)
        self._index_in_theta = -self.curvature.absorbed
        self._index_in_theta[: self.sample.k] += self.sample.x
        self._profile_scores = self.curvature.profile_scores(point.observed)

    def sensitivity(self, move: Move) -> Sensitivity:
        """Of this move's average."""
        sample, moved = self.sample, apply_move(self.point, move)
        effect = moved.effect()
        gradient = moved.gradient(effect)
        in_theta = sample.by_panel(self._index_in_theta * gradient.in_index)
        in_theta[:, : sample.k] += gradient.in_coefficients
        phi = self.point.theta[:, sample.k :]
        for f, step in enumerate(STEP * np.eye(phi.shape[1]), start=sample.k):
            in_theta[:, f] += (moved.average(phi + step) - moved.average(phi - step)) / (2 * STEP)
        in_theta[sample.pinned] = 0
        in_score = self.curvature.project(gradient.in_index[None])[0]
        return Sensitivity(moved, effect.value, in_theta, gradient.in_index, in_score)

    def through_theta(self, average: Sensitivity) -> Floats:
        """What each of the sample's rows adds to the average's error by way of theta."""
        loading = np.einsum("pj,pjm->pm", average.in_theta, self.curvature.bread)
        return (self.sample.by_row(loading) * self._profile_scores).sum(axis=0)

    def through_effects(self, average: Sensitivity) -> Floats:
        """And by way of the effects."""
        return average.in_score * self.point.observed[IN_INDEX, SCORE]

    def influence(self, average: Sensitivity) -> Floats:
        """What each row of the source adds to the error in the population's average, (2, rows):
        by way of theta, and otherwise."""
        sample, moved = self.sample, average.moved
        parts = np.zeros((2, sample.source.n_rows))
        through_theta, otherwise = parts
        through_theta[sample.rows] = self.through_theta(average)
        otherwise[moved.rows] = average.values
        otherwise -= np.repeat(moved.mean(average.values), sample.source.panel_rows)
        otherwise *= moved.share
        otherwise[sample.rows] += self.through_effects(average)
        return parts


def errors_from_scores(
    point: Point, moves: Sequence[Move], *, clustered: bool, frequency_weights: bool
) -> Floats:
    """Return standard errors as R's bife has them, from each row's part in the error, squared.

    They are (panels, moves). With frequency weights, each repeat of a row has a part of its own.
    """
    sample = point.sample
    delta = DeltaMethod(point, expected=sample.family.has_expected_information)
    products = clustered_products if clustered else independent_products
    variance = np.empty((len(point.theta), len(moves)))
    for j, average in enumerate(map(delta.sensitivity, moves)):
        parts = delta.through_theta(average) + delta.through_effects(average)
        if frequency_weights and sample.source.weights is not None:
            parts /= np.sqrt(sample.source.weights[sample.rows])
        variance[:, j] = products(sample.source, sample_scores(sample, parts[None]))[:, 0, 0]
    return root(variance)


def errors_from_covariance(
    point: Point,
    moves: Sequence[Move],
    *,
    vcov: Floats,
    kind: Covariance,
    target: Target,
    dispersion: Floats,
) -> Floats:
    """Those that go with an estimator's own covariance of theta, (panels, moves).

    Args:
        vcov: On the internal scale, (panels, K, K).
        kind: Of `vcov`.
        target: Whose average effect they are for.
        dispersion: What multiplies the effects' variance under the model, (panels,).
    """
    sample, delta = point.sample, DeltaMethod(point, expected=kind is Covariance.EXPECTED)
    vcov = np.where(sample.pinned[:, :, None] | sample.pinned[:, None, :], 0, vcov)
    variance = np.empty((len(point.theta), len(moves)))
    for j, average in enumerate(map(delta.sensitivity, moves)):
        from_theta = np.einsum("pj,pjm,pm->p", average.in_theta, vcov, average.in_theta)
        if target is Target.POPULATION:
            variance[:, j] = _clustered_variance(delta, average, from_theta)
        else:
            from_effects = sample.by_panel((average.in_index * average.in_score)[None])[:, 0]
            variance[:, j] = from_theta + dispersion * from_effects / sample.source.mean_weight
    return root(variance)


def _clustered_variance(delta: DeltaMethod, average: Sensitivity, from_theta: Floats) -> Floats:
    """The sandwich of the average's equation stacked on the likelihood's, over all rows.

    A unit's scores sum to zero, so within a cluster the noise in its effects cancels. That noise
    shows in how its rows' effects depart from their average, together with the real differences
    among units, and the two cannot be told apart.
    """
    sample, source = delta.sample, delta.sample.source
    scores = replace(sample_scores(sample, delta.influence(average)), rows=np.arange(source.n_rows))
    (own, cross), (_, rest) = clustered_products(source, scores).transpose(1, 2, 0)
    # The likelihood's sandwich gives the correlation, and the estimator the size of theta's part.
    stretch = root(from_theta / np.where(own > 0, own, np.inf))
    return from_theta + 2 * stretch * cross + rest


def root(variance: Floats) -> Floats:
    """NaN where it is negative, as it can be with two-way clusters."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))
