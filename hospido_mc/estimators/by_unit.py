"""For estimators whose criterion is a sum over whole units: each unit's weight and its scores."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.inference.scores import Scores, sample_scores
from hospido_mc.likelihood.sample import Sample


def row_weights(panel: Panel) -> Floats:
    """The relative weights, or ones, (rows,)."""
    weights = panel.relative_weights
    return np.ones(panel.n_rows) if weights is None else weights


def unit_weights(panel: Panel) -> Floats:
    """The same for weights that are constant within units, (units,)."""
    return row_weights(panel)[panel.unit_start[:-1]]


def unit_scores(sample: Sample, values: Floats) -> Scores:
    """From one term for each unit that has rows in the sample, (K, those units).

    Each is put in its unit's first row, so that the small-sample factor counts the rows used.
    """
    by_row = np.zeros((len(values), len(sample.rows)))
    by_row[:, sample.cell_start[sample.unit_cells[:-1]]] = values
    return sample_scores(sample, by_row)
