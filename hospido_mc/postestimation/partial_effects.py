"""Average partial effects of the model's columns on the mean outcome, for a batch.

A 0/1 column changes from 0 to 1; any other is differentiated, on its own. The average is over
all rows, by their weights, and a row whose effects are infinite counts as zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hospido_mc.arrays import Floats, Objects
from hospido_mc.derivatives import IN_INDEX, SCORE
from hospido_mc.fixed_effects.point import Point
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import group_sums, offsets, ranges
from hospido_mc.postestimation.scores import clustered_products, independent_products, sample_scores

STEP = 1e-5  # of the central differences in the ancillary parameters


class Correction(StrEnum):
    """What was done about an average effect's bias, as outputs name it."""

    NONE = "none"
    PLUG_IN = "plug-in"  # the coefficients are corrected, but not the noise in the effects
    ANALYTICAL = "analytical"
    JACKKNIFE = "jackknife"


@dataclass(frozen=True)
class AverageEffects:
    """One for each panel and regressor."""

    estimate: Floats  # (panels, k)
    correction: Objects  # (panels, k)
    point: Point  # at which their standard errors are evaluated

    @classmethod
    def at(cls, point: Point, correction: Correction) -> "AverageEffects":
        """The averages as they are at this point."""
        estimate = averages(point)
        return cls(estimate, np.full(estimate.shape, correction, dtype=object), point)


@dataclass(frozen=True)
class RowEffect:
    """One column's partial effect in each row of a sample. All are (rows,)."""

    value: Floats
    slope: Floats  # its derivative in the index
    curve: Floats  # and its second derivative
    in_coefficient: Floats  # its derivative in the column's own coefficient, at a fixed index


def row_effects(point: Point, phi: Floats | None = None) -> Iterator[RowEffect]:
    """For each column in turn; with `phi`, at those ancillary parameters."""
    sample, eta = point.sample, point.index
    phi = point.phi if phi is None else phi
    observed = sample.family.response(eta, phi)
    _, first, second, third = observed
    coefficients = sample.by_row(point.theta[:, : sample.k])
    for column, beta in zip(sample.source.x, coefficients, strict=True):
        if not ((column == 0) | (column == 1)).all():
            yield RowEffect(beta * first, beta * second, beta * third, first)
            continue
        is_on = column[sample.rows] == 1
        switched = sample.family.response(np.where(is_on, eta - beta, eta + beta), phi)
        value, slope, curve, _ = np.where(is_on, observed - switched, switched - observed)
        _, switched_slope, _, _ = switched
        yield RowEffect(value, slope, curve, switched_slope)


def total_weight(sample: Sample) -> Floats:
    """What an average divides by: each panel's rows before any drops, weighted, (panels,)."""
    source = sample.source
    first, end = sample.window or (source.unit_start[:-1], source.unit_start[1:])
    by_unit: Floats = (end - first).astype(float)
    if source.relative_weights is not None:
        by_unit = group_sums(
            source.relative_weights[ranges(first, end - first)], offsets(end - first)
        )
    total = group_sums(by_unit, source.panel_start)
    return np.where(total > 0, total, 1)


def mean_over_rows(point: Point, values: Floats) -> Floats:
    """From (m, the sample's rows) to (panels, m), counting the rows that were dropped as zero."""
    sample = point.sample
    return sample.by_panel(sample.data.weighted(values)) / total_weight(sample)[:, None]


def averages(point: Point, phi: Floats | None = None) -> Floats:
    """The average partial effects, (panels, k)."""
    values = np.array([effect.value for effect in row_effects(point, phi)])
    return mean_over_rows(point, values.reshape(point.sample.k, len(point.sample.rows)))


def standard_errors(point: Point, clustered: bool) -> Floats:
    """By the delta method in theta and the effects, given the regressors, (panels, k).

    Each row's score is carried through to the averages, and these influences are squared.
    """
    sample, source = point.sample, point.sample.source
    curvature = point.curvature(expected=sample.family.has_expected_information)
    profile_scores, score = (
        curvature.profile_scores(point.observed),
        point.observed[IN_INDEX, SCORE],
    )
    in_phi = _derivatives_in_phi(point)
    divisor = sample.by_row(total_weight(sample)[:, None])[0]
    influence = np.zeros((sample.k, len(sample.rows)))
    for j, effect in enumerate(row_effects(point)):
        # The average's derivative in theta, when the effects follow theta.
        moves = -curvature.absorbed * effect.slope
        moves[: sample.k] += sample.x * effect.slope
        moves[j] += effect.in_coefficient
        in_theta = mean_over_rows(point, moves)
        in_theta[:, sample.k :] += in_phi[:, j]
        loading = np.einsum("pj,pjm->pm", in_theta, curvature.bread)
        through_theta = (sample.by_row(loading) * profile_scores).sum(axis=0)
        through_effects = score * curvature.project(sample.data.weighted(effect.slope)[None])[0]
        influence[j] = through_theta + through_effects / divisor
    products = clustered_products if clustered else independent_products
    return np.sqrt(
        np.diagonal(products(source, sample_scores(sample, influence)), axis1=1, axis2=2)
    )


def _derivatives_in_phi(point: Point) -> Floats:
    """Of the averages, at a fixed index, (panels, k, p)."""
    phi = point.phi
    result = np.zeros((len(point.theta), point.sample.k, len(phi)))
    for f, step in enumerate(STEP * np.eye(len(phi))[:, :, None]):
        result[:, :, f] = (averages(point, phi + step) - averages(point, phi - step)) / (2 * STEP)
    return result
