"""Regressors less their cells' means, for the usual model without unit slopes.

This is quicker than the general kernel `orthogonalise`, both to compile and to run.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.kernels.compiled import kernel
from hospido_mc.solvers.blocks import dot, fill, spread, unit_dots
from hospido_mc.solvers.segments import END_ROW, END_UNIT, FIRST_ROW, FIRST_UNIT, NUMBER


@kernel
def centre(
    segments: Integers,
    rows: Integers,
    unit_start: Integers,
    x: Floats,
    working: Floats,
    columns: Floats,
    alpha: Floats,
    gram: Floats,
    scratch: Floats,
) -> None:
    """Take each cell's means out of x and `working`, with arguments as in `orthogonalise`.

    `working` comes last, so its means are those that stay in `alpha`.
    """
    k = len(x)
    for n in range(len(segments)):
        first, end = segments[n, FIRST_UNIT], segments[n, END_UNIT]
        low, high = segments[n, FIRST_ROW], segments[n, END_ROW]
        start, means = unit_start[first : end + 1], alpha[0, first:end]
        raw, by_row = scratch[0, : high - low], scratch[1, : high - low]
        cross = gram[segments[n, NUMBER]]
        ones = columns[0, low:high]
        fill(ones, 1.0)
        for j in range(k + 1):
            if j < k:
                column, source, own = columns[1 + j, low:high], x[j], rows[low:high]
                for t in range(len(raw)):
                    raw[t] = source[np.uint64(own[t])]
            else:
                column = working[low:high]
                for t in range(len(raw)):
                    raw[t] = column[t]
            cross[k + 1, j] = dot(raw, raw)
            unit_dots(means, raw, ones, start)
            for i in range(len(means)):
                means[i] /= start[i + 1] - start[i]
            spread(by_row, means, start)
            for t in range(len(column)):
                column[t] = raw[t] - by_row[t]
            for m in range(j + 1):
                other = columns[1 + m, low:high] if m < j else column
                cross[m, j] = cross[j, m] = dot(column, other)
