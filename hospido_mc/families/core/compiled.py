"""Each family's derivatives as machine code, made from its log density when first needed."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.kernels.traced.loops import Formula, RowLoop

_LOOPS: dict[Hashable, RowLoop | None] = {}


def compiled_loop(
    family: Any, formula: Formula, lines: Sequence[int], name: Hashable
) -> RowLoop | None:
    """The formula compiled, or None if it needs whole arrays, as a quadrature does.

    `name` tells it from the family's other formulas.
    """
    key = (family.__class__, repr(family.settings), *lines, name)
    if key not in _LOOPS:
        try:
            _LOOPS[key] = RowLoop(formula, lines)
        except TypeError:  # NotTraceable, or Python's own; a true fault shows again with arrays
            _LOOPS[key] = None
    return _LOOPS[key]


def fill(
    family: Any, formula: Formula, inputs: Sequence[Floats], out: Floats, name: Hashable
) -> None:
    """Fill the formula's lines of `out`, by machine code or else, far more slowly, by NumPy."""
    if loop := compiled_loop(family, formula, [len(table) for table in inputs], name):
        loop(inputs, out)
        return
    with np.errstate(all="ignore"):  # both sides of a `where` are computed
        for line, values in formula(*inputs).items():
            out[line] = values
