"""One move at one point of a fixed-effects model: its effect by row, its average and gradient."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import group_sums, ranges
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sample import Sample
from hospido_mc.margins.moves import Change, Move
from hospido_mc.margins.row_effects import (
    Response,
    RowEffect,
    contrast_effect,
    derivative_effect,
    response_of,
)


def rows_in_window(sample: Sample) -> Mask:
    """The source's rows that the sample was drawn from, before any drops."""
    source = sample.source
    if sample.window is None:
        return np.ones(source.n_rows, dtype=bool)
    inside = np.zeros(source.n_rows, dtype=bool)
    inside[ranges(sample.window.first, sample.window.end - sample.window.first)] = True
    return inside


def shares(sample: Sample, counted: Mask) -> Floats:
    """Each source row's weight in its panel's average over the `counted` rows."""
    source = sample.source
    weights = np.where(counted, 1.0 if source.weights is None else source.weights, 0.0)
    total = group_sums(weights, source.row_start)
    return weights / np.repeat(np.where(total > 0, total, 1), source.panel_rows)


@dataclass(frozen=True)
class Gradient:
    """Of each panel's average effect."""

    in_coefficients: Floats  # with the index of the sample's rows held fixed, (panels, k)
    in_index: Floats  # of each of those rows, (the sample's rows,)


class Moved:
    """A move of common columns and the offset. It leaves an infinite index infinite, so only the
    sample's rows have an effect."""

    def __init__(self, point: Point, move: Move) -> None:
        self.point, self.move, self.sample = point, move, point.sample
        self.rows: Integers = self.sample.rows  # of the source; those that may have an effect
        self.share = shares(self.sample, rows_in_window(self.sample))  # (the source's rows,)

    def effect(self, phi: Floats | None = None) -> RowEffect:
        """In each of `rows`; with `phi`, (panels, p), at those ancillary parameters."""
        theta, response = self.point.theta, self._response(phi)
        step = self.shift(self.move.step, theta)
        if self.move.start is None:
            return derivative_effect(response, self.point.index, step)
        before = self.point.index + self.shift(self.move.start, theta)
        return contrast_effect(response, before, before + step)

    def mean(self, values: Floats) -> Floats:
        """From a value for each of `rows` to each panel's average, (panels,)."""
        return group_sums(values * self.share[self.rows], self._row_start)

    def average(self, phi: Floats | None = None) -> Floats:
        """The average effect, (panels,)."""
        return self.mean(self.effect(phi).value)

    def gradient(self, effect: RowEffect) -> Gradient:
        """Of the average, given the move's `effect`."""
        return Gradient(self._through_changes(effect), effect.slope * self.share[self.rows])

    def shift(self, change: Change, theta: Floats, with_offset: bool = True) -> Floats:
        """What the change in x, and in the offset, adds to the index in each of `rows`."""
        total, sizes = np.zeros(len(self.rows)), np.diff(self._row_start)
        for j, column in change.x.items():
            total += np.repeat(theta[:, j], sizes) * column[self.rows]
        if with_offset and change.offset is not None:
            total += change.offset[self.rows]
        return total

    def unseen_shift(self, change: Change, direction: Floats, in_effects: Floats) -> Floats:
        """What the change adds to the index of the sample's rows at the coefficients `direction`,
        when the effects make up `in_effects` of that index."""
        return self.shift(change, direction, with_offset=False)

    @property
    def _row_start(self) -> Integers:
        return np.searchsorted(self.rows, self.sample.source.row_start)

    def _response(self, phi: Floats | None) -> Response:
        phi = self.point.theta[:, self.sample.k :] if phi is None else phi
        by_row = np.repeat(phi.T, np.diff(self._row_start), axis=1)
        return response_of(self.sample.family, self.move.outcome, by_row)

    def _through_changes(self, effect: RowEffect) -> Floats:
        """The average's derivative in the coefficients of the columns that move, (panels, k)."""
        result = np.zeros((len(self.point.theta), self.sample.k))
        for change, in_shift in zip(
            self.move.changes, (effect.in_step, effect.slope), strict=False
        ):
            for j, column in change.x.items():
                result[:, j] += self.mean(in_shift * column[self.rows])
        return result
