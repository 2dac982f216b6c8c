"""The key `where`, which restricts a part of a config to some of the designs."""

from collections.abc import Mapping
from typing import Any

from hospido_mc.errors import suggest
from hospido_mc.study.config.design import KEYS as DESIGN_KEYS
from hospido_mc.study.config.entries import Entry


def read_where(entry: Entry | None) -> dict[str, list[str]]:
    """Read a filter on designs, which gives for some design keys the values that pass."""
    if entry is None:
        return {}
    known = {name.lower(): name for name in DESIGN_KEYS}
    where = {}
    for key, values in entry.mapping().items():
        if key.lower() not in known and not key.startswith(("parameters.", "null.", "indices.")):
            raise values.error(f"'{key}' is not a design key. {suggest(key, DESIGN_KEYS)}")
        where[known.get(key.lower(), key)] = [item.text() for item in values.items()]
    return where


def same_value(a: Any, b: Any) -> bool:
    """Say whether two values are equal as numbers, or else as text in any letter case."""
    try:
        return float(a) == float(b)
    except (TypeError, ValueError):
        return str(a).strip().lower() == str(b).strip().lower()


def matches(where: Mapping[str, list[str]], settings: Mapping[str, Any]) -> bool:
    """Say whether each key of the filter has one of the values that pass."""
    return all(any(same_value(v, settings.get(k)) for v in values) for k, values in where.items())
