"""Wording that a study's warnings and its tables' notes share."""

from collections.abc import Sequence

MOST_LISTED = 12


def in_words(names: Sequence[str]) -> str:
    """Return the names as a sentence lists them, such as 'x, d and alpha'."""
    if len(names) > MOST_LISTED:
        names = [*names[: MOST_LISTED - 1], f"{len(names) - MOST_LISTED + 1:,} others"]
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
