"""A tile's outcome sequences at one theta: their index, and their scores at any effects."""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE
from hospido_mc.estimators.fixed.profile_score.tiled.tile import (
    IN_SLOPE,
    Parameters,
    Regressors,
    Tile,
)
from hospido_mc.kernels.compiled import formula, helper, kernel


class Sequences:
    """The outcomes `y`, (periods, units, sequences), and what `follow` derives from them."""

    def __init__(self, tile: Tile, at: Parameters, y: Floats) -> None:
        self.tile, self.at, self.y = tile, at, y
        self.common = np.empty(y.shape)  # the index without the effects
        self.in_second = np.empty(y.shape, dtype=bool)  # the rows of the second cell

    def follow(self, first: int = 0, end: int | None = None) -> "Sequences":
        """Update the rows first:end, from the outcomes before them."""
        regressors, theta, y = self.tile.regressors, self.at.theta, self.y
        _follow(regressors, theta, y, first, end or len(y), self.common, self.in_second)
        return self

    def by_cell(self, values: Floats) -> Floats:
        """Sum the rows' values within each cell, (cells, units, sequences)."""
        sums = np.empty((self.tile.cells, *self.y.shape[1:]))
        sum_cells(flat(values), flat(self.in_second), flat(sums))
        return sums

    def scores(self, d: Floats, weight: Floats, step: Floats) -> Floats:
        """Return each sequence's score in theta, (K, units, sequences).

        It is the total over the cells of `weight` times the score, plus `step` times the score's
        derivative in the cell's effect. d has the rows' derivatives, (variants, orders, periods,
        units * sequences).
        """
        totals, row = np.zeros((self.at.theta.shape[1], *self.y.shape[1:])), np.empty(d.shape[-1])
        regressors, in_second = self.tile.regressors, flat(self.in_second)
        _scores(regressors, self.y, in_second, d, flat(weight), flat(step), flat(totals), row)
        return totals


def flat(values: np.ndarray) -> np.ndarray:
    """Return a view with the sequences of all the units end to end, (any, units * sequences)."""
    return values.reshape(len(values), values.shape[1] * values.shape[2])


@formula
def _add_multiple(out: Floats, factor: float, values: Floats) -> None:
    for s in range(len(out)):
        out[s] += factor * values[s]


@kernel
def _follow(
    regressors: Regressors,
    theta: Floats,
    y: Floats,
    first: int,
    end: int,
    common: Floats,
    in_second: Mask,
) -> None:
    x, offset, given_cell, lag_column, lag_source = regressors
    for t in range(first, end):
        for i in range(y.shape[1]):
            shared, index, cell, second = (
                offset[t, i],
                common[t, i],
                in_second[t, i],
                given_cell[t, i],
            )
            for j in range(len(x)):
                shared += theta[i, j] * x[j, t, i]
            for s in range(len(index)):
                index[s], cell[s] = shared, second
            for lag in range(len(lag_column)):
                if lag_source[lag, t, i] >= 0:
                    lagged = y[lag_source[lag, t, i], i]
                    if lag_column[lag] == IN_SLOPE:
                        for s in range(len(cell)):
                            cell[s] = lagged[s] == 1
                    else:
                        _add_multiple(index, theta[i, lag_column[lag]], lagged)


@kernel
def add_effects(common: Floats, in_second: Mask, alpha: Floats, eta: Floats) -> None:
    """Set `eta` to the index of each row, from `flat` arrays."""
    first, second = alpha[0], alpha[len(alpha) - 1]
    for t in range(len(common)):
        shared, is_second, index = common[t], in_second[t], eta[t]
        for s in range(len(first)):
            of_first, of_second = first[s], second[s]
            index[s] = shared[s] + (of_second if is_second[s] else of_first)


@kernel
def sum_cells(values: Floats, in_second: Mask, sums: Floats) -> None:
    """Set `sums` to each cell's sum over its rows, from `flat` arrays."""
    for cell in range(len(sums)):
        total = sums[cell]
        for s in range(len(total)):
            total[s] = 0
        for t in range(len(values)):
            row, is_second = values[t], in_second[t]
            for s in range(len(total)):
                value = row[s]
                total[s] += value if is_second[s] == (cell == 1) else 0.0


@helper
def _combine(
    score: Floats, slope: Floats, in_second: Mask, weight: Floats, step: Floats, out: Floats
) -> None:
    """Set `out` to weight * score + step * slope in one period, by each row's own cell."""
    for cell in range(len(weight)):
        own_weight, own_step = weight[cell], step[cell]
        for s in range(len(out)):
            value, before = own_weight[s] * score[s] + own_step[s] * slope[s], out[s]
            out[s] = value if in_second[s] == (cell == 1) else before


@kernel
def _scores(
    regressors: Regressors,
    y: Floats,
    in_second: Mask,
    d: Floats,
    weight: Floats,
    step: Floats,
    totals: Floats,
    row: Floats,
) -> None:
    x, _, _, lag_column, lag_source = regressors
    periods, units, width = y.shape
    for t in range(periods):
        _combine(d[IN_INDEX, SCORE, t], d[IN_INDEX, CURVATURE, t], in_second[t], weight, step, row)
        for i in range(units):
            low, high = i * width, (i + 1) * width
            score = row[low:high]
            for j in range(len(x)):
                _add_multiple(totals[j, low:high], x[j, t, i], score)
            for lag in range(len(lag_column)):
                if lag_source[lag, t, i] >= 0 and lag_column[lag] != IN_SLOPE:
                    total, lagged = totals[lag_column[lag], low:high], y[lag_source[lag, t, i], i]
                    for s in range(width):
                        total[s] += lagged[s] * score[s]
        for f in range(len(totals) - len(x)):  # the ancillary parameters
            _combine(d[1 + f, VALUE, t], d[1 + f, SCORE, t], in_second[t], weight, step, row)
            _add_multiple(totals[len(x) + f], 1.0, row)
