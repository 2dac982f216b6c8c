"""Expanding the lists in a design section into a grid."""

import itertools
import math
from dataclasses import replace

from hospido_mc.study.config.entries import Entry


def _is_axis(entry: Entry) -> bool:
    # `cuts` is the one option whose value is itself a list.
    return isinstance(entry.value, list) and entry.key.lower() != "cuts"


def count_points(entry: Entry) -> int:
    if isinstance(entry.value, dict):
        return math.prod(map(count_points, entry.value.values()))
    return sum(map(count_points, entry.items())) if _is_axis(entry) else 1


def points(entry: Entry) -> list[Entry]:
    if isinstance(entry.value, dict):
        combinations = itertools.product(*map(points, entry.value.values()))
        keys = list(entry.value)
        return [replace(entry, value=dict(zip(keys, c, strict=True))) for c in combinations]
    return [p for item in entry.items() for p in points(item)] if _is_axis(entry) else [entry]
