"""Lists of names, as the sentences of warnings and notes give them."""

from collections.abc import Sequence

MOST_LISTED = 12
MOST_NAMED = 3  # in a warning, which must stay short


def in_words(names: Sequence[str]) -> str:
    """Return the names as a sentence lists them, such as 'x, d and alpha'."""
    if len(names) > MOST_LISTED:
        names = [*names[: MOST_LISTED - 1], f"{len(names) - MOST_LISTED + 1:,} others"]
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def few(names: Sequence[str]) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
