"""Average effects at the estimated unit effects of a single-index model, for a batch.

A row whose effects are infinite counts in the average, with an effect of zero.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hospido_mc.core.arrays import Mask
from hospido_mc.core.panel import ranges
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.average_effect import AverageEffect
from hospido_mc.margins.identification import ambiguity_at
from hospido_mc.margins.index_model import IndexModel
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins
from hospido_mc.margins.unit_slopes import SlopesEffect


def model_at(point: Point) -> IndexModel:
    """Return the model at this point. If it was fitted to a window, only those rows count."""
    sample, panel, window = point.sample, point.sample.source, point.sample.window
    counted = np.full(panel.n_rows, window is None)
    if window is not None:
        counted[ranges(window.first, window.end - window.first)] = True
    index = point.index[None]
    return IndexModel(panel, sample.family, panel.x_names, point.theta, sample.rows, index, counted)


def effects_at(point: Point, moves: Sequence[Move]) -> Iterator[AverageEffect]:
    """Yield the average effect of each move at this point."""
    model = model_at(point)
    for move in moves:
        yield SlopesEffect(model, move, point) if move.moves_slopes else AverageEffect(model, move)


def margins_at(point: Point, moves: Sequence[Move], label: Correction = Correction.NONE) -> Margins:
    """Return the average effects as they are at this point, without their covariance."""
    estimate = np.empty((len(point.theta), len(moves)))
    for j, average in enumerate(effects_at(point, moves)):
        estimate[:, j] = average.estimate
    return Margins.of(estimate, label)


def is_identified(point: Point, moves: Sequence[Move], ignored: Mask | None = None) -> Mask:
    """Mark the moves whose effect the dropping of columns does not leave open, (panels, moves).

    The dropping of the `ignored` columns, (panels, k), is not held against a move.
    """
    dropped = point.sample.omitted if ignored is None else point.sample.omitted & ~ignored
    result = np.ones((len(dropped), len(moves)), dtype=bool)
    if dropped.any():
        ambiguity = ambiguity_at(point, dropped)
        for j, average in enumerate(effects_at(point, moves)):
            result[:, j] = average.is_identified(ambiguity)
    return result
