"""Intervals and p-values from the ranks of B draws, which agree with each other exactly.

Draws run along axis 1 and terms along axis 2. A draw that is NaN is left out.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers


def median(draws: Floats) -> Floats:
    """Return the median of the draws, (panels, terms), or NaN where there are none."""
    ordered, count = np.sort(draws, axis=1), _count(draws)
    return (_ranked(ordered, (count + 1) // 2) + _ranked(ordered, count // 2 + 1)) / 2


def tails(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the m-th smallest and largest draws, for m = (B + 1)(1 - level)/2 rounded down.

    With too few draws for this level, m is 0 and they are infinite.
    """
    ordered, count = np.sort(draws, axis=1), _count(draws)
    m = np.floor((count + 1) * (1 - level) / 2 + 1e-9).astype(np.int64)
    low, high = _ranked(ordered, m), _ranked(ordered, count + 1 - m)
    return np.where(m > 0, low, -np.inf), np.where(m > 0, high, np.inf)


def share_above(draws: Floats, observed: Floats) -> Floats:
    """Return the one-sided p-value, in which the observed value counts as one more draw."""
    count, above = _count(draws), (draws >= observed[:, None]).sum(axis=1)
    return np.where(np.isnan(observed) | (count == 0), np.nan, (above + 1) / (count + 1))


def two_sided(draws: Floats, observed: Floats) -> Floats:
    """Return the p-value that is at most 1 - level just when `observed` is beyond `tails`."""
    return np.minimum(
        2 * np.minimum(share_above(draws, observed), share_above(-draws, -observed)), 1
    )


def _count(draws: Floats) -> Integers:
    return (~np.isnan(draws)).sum(axis=1)


def _ranked(ordered: Floats, rank: Integers) -> Floats:
    """Return the draws of this rank, which counts from 1. NaN sorts last."""
    position = np.clip(rank - 1, 0, ordered.shape[1] - 1)
    return np.take_along_axis(ordered, position[:, None], axis=1)[:, 0]
