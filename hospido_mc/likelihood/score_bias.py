"""The leading bias of the profile score, effect by effect (Hahn and Newey 2004).

A row's log likelihood l depends on V variables: its I indices, and then the ancillary parameters.
The noise in the estimated effects gives the row's derivative in variable v the mean

    E[l_va * (the noise in index a)] + 1/2 E[l_vab] cov(the noise in indices a and b).

In a dynamic model the noise that earlier rows cause counts too (Hahn and Kuersteiner 2011).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import group_sums, owners
from hospido_mc.solvers.blocks import FLAT


class Moments(NamedTuple):
    """The rows' derivatives and their products, as observed or as expected."""

    cross: Floats  # l_va, (V, I, rows)
    third: Floats  # l_vab, (V, I, I, rows)
    cross_by_score: Floats  # l_va l_b, (V, I, I, rows)
    score_by_score: Floats  # l_a l_b, (I, I, rows)

    @classmethod
    def observed(cls, score: Floats, cross: Floats, third: Floats) -> "Moments":
        """Form the products from the derivatives in the indices, `score`, (I, rows)."""
        return cls(cross, third, cross[:, :, None] * score, score[:, None] * score)

    @classmethod
    def expected(cls, by_outcome: Sequence["Moments"], probabilities: Floats) -> "Moments":
        """Average the moments of every possible outcome, with these (outcomes, rows)."""
        means = [np.zeros_like(moment) for moment in by_outcome[0]]
        for moments, probability in zip(by_outcome, probabilities, strict=True):
            for mean, moment in zip(means, moments, strict=True):
                mean += np.where(probability > 0, probability * moment, 0)
        return cls(*means)


class Lag(NamedTuple):
    """Pairs of rows that share their effects and are the same number of periods apart."""

    later: Integers
    earlier: Integers
    weight: Floats


class Levels(NamedTuple):
    """Runs of rows, such as the units', each of which has q effects of its own."""

    start: Integers  # offsets in rows, (levels + 1,)
    loadings: Floats  # how each effect moves each index, (q, I, rows)
    columns: Floats  # how each of the K common parameters moves its variable, (K, rows)
    variable: Integers  # which variable that is, (K,)


def score_bias(levels: Levels, moments: Moments, score: Floats, lags: Sequence[Lag]) -> Floats:
    """Return each level's part of the bias in the profile score, (K, levels).

    `score` has the observed derivatives in the indices, (I, rows), which only the lags use.
    """
    loadings, start, level = levels.loadings, levels.start, owners(levels.start)
    indices = loadings.shape[1]

    def in_effects(by_index: Floats) -> Floats:
        return group_sums(np.einsum("jat,abt,kbt->jkt", loadings, by_index, loadings), start)

    def in_indices(by_effect: Floats) -> Floats:
        return np.einsum("jat,jkt,kbt->abt", loadings, by_effect[:, :, level], loadings)

    inverse = _inverses(in_effects(-moments.cross[:indices]))
    variance = np.einsum("ijg,jkg,klg->ilg", inverse, in_effects(moments.score_by_score), inverse)
    by_row = np.einsum("vabt,abt->vt", moments.cross_by_score, in_indices(inverse))
    by_row += np.einsum("vabt,abt->vt", moments.third, in_indices(variance)) / 2

    if lags:
        # Each row's score moves its level's effects by this much.
        noise = np.einsum("jkt,kat,at->jt", inverse[:, :, level], loadings, score)
        earlier_noise = np.zeros_like(noise)
        for later, earlier, weight in lags:
            earlier_noise[:, later] += weight * noise[:, earlier]
        by_row += np.einsum("vat,jat,jt->vt", moments.cross, loadings, earlier_noise)

    direct = group_sums(levels.columns * by_row[levels.variable], start)
    effects_bias = np.einsum(
        "jkg,kg->jg", inverse, group_sums((loadings * by_row[:indices]).sum(axis=1), start)
    )
    through_effects = np.einsum("vat,jat,jt->vt", moments.cross, loadings, effects_bias[:, level])
    return direct + group_sums(levels.columns * through_effects[levels.variable], start)


def _inverses(matrices: Floats) -> Floats:
    """Invert each level's matrix, (q, q, levels). An effect without curvature gets zeros."""
    if len(matrices) == 1:
        return np.divide(1, matrices, out=np.zeros_like(matrices), where=matrices > FLAT)
    by_level = np.nan_to_num(matrices.transpose(2, 0, 1))
    return np.linalg.pinv(by_level, hermitian=True).transpose(1, 2, 0)
