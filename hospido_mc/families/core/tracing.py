"""A family's derivatives as machine code, which is made from its log density when first needed."""

import weakref
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.kernels.row_loop import Formula, RowLoop
from hospido_mc.kernels.traced.symbols import NotTraceable

_Loops = dict[Hashable, RowLoop | None]
# A built-in density depends only on the family's class and settings, so instances share its loops.
# A user's may also read attributes or global variables, so each instance is traced for itself.
_BUILT_IN: _Loops = {}
_BY_INSTANCE: weakref.WeakKeyDictionary[Any, _Loops] = weakref.WeakKeyDictionary()


def compiled_loop(
    family: Any, formula: Formula, lines: Sequence[int], name: Hashable
) -> RowLoop | None:
    """Return the formula compiled, or None if it needs whole arrays, as a quadrature does.

    `lines` has the number of lines in each input, and `name` tells the formula from the family's
    others. Any exception but NotTraceable is a fault in the formula, and is left to surface.
    """
    is_built_in = type(family).__module__.startswith("hospido_mc.")
    loops = _BUILT_IN if is_built_in else _BY_INSTANCE.setdefault(family, {})
    key: tuple[Any, ...] = (type(family), repr(family.settings), *lines, name)
    if key not in loops:
        try:
            loops[key] = RowLoop(formula, lines)
        except NotTraceable:
            loops[key] = None
    return loops[key]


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
