"""Expanding the lists in a design's section into a grid.

Every list is an axis of the grid, but for `margins` and a family's option that takes a list.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

from hospido_mc.errors import InputError
from hospido_mc.families import Family, family_class
from hospido_mc.study.config.entries import Entry, Keys

FAMILY_KEYS = ("family", "fit_family")
OwnFamilies = Mapping[str, type[Family]]  # the user's, by name


def count_points(entry: Entry, own: OwnFamilies) -> int:
    """Count the points of a grid without building them."""
    if isinstance(entry.value, dict):
        whole = _options_with_lists(entry.key, entry.value, own)
        axes = [member for key, member in entry.value.items() if key.lower() not in whole]
        return math.prod(count_points(axis, own) for axis in axes)
    if isinstance(entry.value, list):
        return sum(count_points(item, own) for item in entry.items())
    return 1


def points(entry: Entry, own: OwnFamilies) -> list[Entry]:
    """Return the entry once for every combination of the values on its axes."""
    if isinstance(entry.value, dict):
        whole = _options_with_lists(entry.key, entry.value, own)
        choices = {
            key: [member] if key.lower() in whole else points(member, own)
            for key, member in entry.value.items()
        }
        return [
            replace(entry, value=dict(zip(choices, combination, strict=True)))
            for combination in itertools.product(*choices.values())
        ]
    if isinstance(entry.value, list):
        return [point for item in entry.items() for point in points(item, own)]
    return [entry]


def _options_with_lists(key: str, members: Keys, own: OwnFamilies) -> set[str]:
    """Return the keys of this mapping whose list is one value, and not an axis of the grid."""
    if key.lower() == "design":
        return {"margins"}
    if key.lower() not in FAMILY_KEYS:
        return set()
    names = [name for k, entry in members.items() if k.lower() == "name" for name in entry.items()]
    found: set[str] = set()
    for name in names:
        with contextlib.suppress(InputError):  # a wrong name is reported when the design is read
            options = family_class(name.text(), own).options
            found |= {option.lower() for option in options if options[option].many}
    return found
