"""The units' weights and scores, for estimators whose criterion is a sum over whole units."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.inference.scores import Scores, sample_scores
from hospido_mc.likelihood.sample import Sample


def row_weights(panel: Panel) -> Floats:
    """Return each row's relative weight, which is 1 if the panel has no weights, (rows,)."""
    weights = panel.relative_weights
    return np.ones(panel.n_rows) if weights is None else weights


def unit_weights(panel: Panel) -> Floats:
    """Return each unit's relative weight, where weights are constant within units, (units,)."""
    return row_weights(panel)[panel.unit_start[:-1]]


def unit_scores(sample: Sample, values: Floats) -> Scores:
    """Return scores from one term for each unit that has rows in the sample, (K, those units).

    Each is put in its unit's first row, so that the small-sample factor counts the rows used.
    """
    by_row = np.zeros((len(values), len(sample.rows)))
    by_row[:, sample.cell_start[sample.unit_cells[:-1]]] = values
    return sample_scores(sample, by_row)
