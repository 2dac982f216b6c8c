"""Average partial effects of the model's columns on the mean outcome.

A 0/1 column changes from 0 to 1; any other is differentiated, on its own. The average is over
all rows, and a row that its unit's effects predict perfectly counts as zero.
"""

from collections.abc import Iterator

import numpy as np

from hospido_mc.estimators.fixed.fv import bias_weights
from hospido_mc.estimators.fixed.inference import invert, unit_sums
from hospido_mc.fixed_effects.likelihood import Likelihood, profile_scores, responses, solve_units
from hospido_mc.fixed_effects.point import Point
from hospido_mc.fixed_effects.profile import profile_information
from hospido_mc.panel import Array, group_sums


def _row_effects(point: Point, theta: Array) -> Iterator[tuple[Array, Array]]:
    """For each column: its effect in each row with two derivatives in the index, (3, rows), and
    its derivative in the column's own coefficient at a fixed index, (rows,)."""
    sample = point.sample
    eta, phi = sample.index(point.theta, point.alpha), sample.by_row(theta[:, sample.k :])
    here = sample.family.response(eta, phi)
    for column, beta in zip(sample.source.x, theta[0], strict=False):
        if ((column == 0) | (column == 1)).all():
            x = column[sample.rows]
            on, off = (sample.family.response(eta + (to - x) * beta, phi) for to in (1, 0))
            yield (on - off)[:3], on[1] * (1 - x) + off[1] * x
        else:
            yield beta * here[1:], here[1]


def totals(point: Point, theta: Array | None = None) -> Array:
    """The sums over rows of the partial effects, (k,)."""
    theta = point.theta if theta is None else theta
    return np.array([effect[0].sum() for effect, _ in _row_effects(point, theta)])


def standard_errors(point: Point, clustered: bool) -> Array:
    """Of the totals, by the delta method in theta and the effects, given the regressors.

    Each row's score is carried through to the totals, and these influences are squared.
    """
    sample, k, q = point.sample, point.sample.k, point.sample.q
    observed = point.derivatives()
    blocks = Likelihood(sample).from_rows(point.derivatives(sample.family.has_expected_information))
    moved = invert(profile_information(sample, blocks))[0] @ profile_scores(
        sample, observed, blocks
    )
    steps = 1e-5 * np.eye(point.theta.shape[1])[k:]
    in_phi = [
        (totals(point, point.theta + h) - totals(point, point.theta - h)) / 2e-5 for h in steps
    ]
    z, response, errors = sample.columns[:q], responses(blocks), []
    for j, (effect, own) in enumerate(_row_effects(point, point.theta)):
        in_alpha = group_sums(z * effect[1], sample.unit_start)
        in_theta = np.r_[sample.columns[q:] @ effect[1], [slope[j] for slope in in_phi]]
        in_theta[j] += own.sum()
        in_theta -= np.einsum("aji,ai->j", response, in_alpha)
        loading = -solve_units(blocks, in_alpha[:, None])[:, 0, sample.unit]
        influence = in_theta @ moved + observed[0, 1] * (loading * z).sum(axis=0)
        errors.append(np.linalg.norm(unit_sums(sample, influence) if clustered else influence))
    return np.array(errors)


def analytical_bias(point: Point, bandwidth: int) -> Array:
    """What the noise in the effects adds to the totals (Fernández-Val 2009), (k,)."""
    sample = point.sample
    weight, total, b = bias_weights(sample, point.theta, point.alpha, bandwidth)
    static = bias_weights(sample, point.theta, point.alpha, 0)[2]
    bias = []
    for (_, slope, curve), _ in _row_effects(point, point.theta):
        projected = weight * group_sums(slope, sample.unit_start)[sample.unit] / total
        bias.append(((curve / 2 + slope * (b - static) - projected * b) / total).sum())
    return np.array(bias)
