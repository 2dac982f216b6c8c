"""Estimating a large batch a part at a time, which bounds the memory that it takes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import ChiSquared, Estimates, Problem


def part_bounds(batch: Panel, rows: int) -> list[tuple[int, int]]:
    """Return the first panel and the end of each part, which has about this many rows."""
    size = max(1, rows * batch.n_panels // max(batch.n_rows, 1))
    return [(at, min(at + size, batch.n_panels)) for at in range(0, batch.n_panels, size)]


def in_parts(problem: Problem, rows: int, estimate: Callable[[Problem], Estimates]) -> Estimates:
    """Estimate about so many rows' worth of the batch at a time."""
    bounds = part_bounds(problem.panel, rows)
    if len(bounds) == 1:
        return estimate(problem)
    parts = [estimate(problem.part(*each)) for each in bounds]
    joined = {name: _joined([getattr(part, name) for part in parts]) for name in vars(parts[0])}
    return replace(parts[0], **joined)


def _joined(parts: list[Any]) -> Any:
    """Join one field of the parts' estimates end to end, if it has an entry for each panel."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, Mapping):
        return {key: _joined([part[key] for part in parts]) for key in first}
    if isinstance(first, ChiSquared):
        return ChiSquared(*(_joined(list(each)) for each in zip(*parts, strict=True)))
    return first
