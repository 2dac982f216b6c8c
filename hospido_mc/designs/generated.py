"""Panels from a user's generator function, checked and laid out like any other design's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray, Integers
from hospido_mc.core.panel import offsets
from hospido_mc.designs.columns import DrawnColumns
from hospido_mc.designs.design import Design
from hospido_mc.designs.scope import Generators
from hospido_mc.formula.columns import Columns


class GeneratorError(Exception):
    """The error for a generator that failed, or returned unusable data, in some replication."""


def generate(
    function: Callable[..., Any], design: Design, generators: Generators, names: Sequence[str]
) -> Columns:
    """Return the columns `names` of a batch, calling `function` once with each of `generators`."""
    aliases = {"t": "t", "i": "i", **design.aliases}
    try:
        panels = [
            _with_aliases(function(rng, design.n, design.T, **design.parameters), names, aliases)
            for rng in generators
        ]
    except (Exception, SystemExit) as error:
        raise GeneratorError from error
    sizes = [np.unique(data["unit"], return_counts=True)[1] for data in panels]
    return DrawnColumns(
        {name: np.concatenate([data[name] for data in panels]).astype(float) for name in names},
        unit_start=offsets(np.concatenate(sizes)),
        time=np.concatenate([data["period"] for data in panels]),
        panel_start=offsets(np.array([len(each) for each in sizes])),
    )


def _with_aliases(
    data: Any, names: Sequence[str], aliases: Mapping[str, str]
) -> dict[str, AnyArray]:
    """Return the columns `names` of a generator's `data`, with the unit's and the period's.

    `aliases` maps each name for the unit or the period to "i" or "t". A column that the generator
    returns under such a name takes precedence.
    """
    returned = [name for name in names if name not in aliases or _is_returned(name, data)]
    flat = _flatten(data, returned)
    values = {"i": flat["unit"], "t": flat["period"]}
    return {name: values[meaning] for name, meaning in aliases.items()} | flat


def _is_returned(name: str, data: Any) -> bool:
    return name in data and name not in ("unit", "period")


def _has_repeats(unit: Integers, period: AnyArray) -> bool:
    """Return whether two of these sorted rows have the same unit and period."""
    return bool(((np.diff(unit) == 0) & (np.diff(period) == 0)).any())


def _flatten(data: Any, names: Sequence[str]) -> dict[str, AnyArray]:
    """Return a generator's `data` as flat columns, sorted by unit and period.

    `data` has either arrays of shape (n, T), or flat columns in any order with `unit` and `period`.
    """
    for name in names:
        if name not in data:
            raise ValueError(f"the generator must return a dict that has '{name}'")
    columns = {name: np.asarray(data[name], dtype=float) for name in names}
    if "unit" in data and "period" in data:
        unit, period = np.asarray(data["unit"]), np.asarray(data["period"])
    elif all(column.ndim == 2 for column in columns.values()):
        columns = dict(zip(names, np.broadcast_arrays(*columns.values()), strict=True))
        grid = np.indices(columns[names[0]].shape) + 1
        unit, period = np.asarray(grid[0]), np.asarray(grid[1])
    else:
        raise ValueError(
            "the generator must return arrays of shape (n, T), or flat ones with "
            "'unit' and 'period'"
        )
    if any(column.shape != unit.shape for column in (*columns.values(), period)):
        raise ValueError("the generator's columns differ in length, but must all have one shape")
    unit, period = np.unique(unit.ravel(), return_inverse=True)[1], period.ravel()
    order = np.lexsort((period, unit))
    unit, period = unit[order], period[order]
    if (period % 1 != 0).any() or _has_repeats(unit, period):
        raise ValueError("periods must be whole numbers, each at most once for a unit")
    flat = {name: column.ravel()[order] for name, column in columns.items()}
    return flat | {"unit": unit + 1, "period": period.astype(np.int64)}
