"""What all ways of writing periods share.

A form turns each written period into ticks: a whole number of its unit of time, from any origin.
It is recognised once, from all the values of a column, and then reads any value by itself.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import Integers

ADVICE = "Write periods as whole numbers, 2001Q1, 2001-03 or dates like 2001-03-31."
_LAST_LIKELY_YEAR = 2049  # for a column of two-digit years


class Form(Protocol):
    """One way of writing periods."""

    @property
    def unit(self) -> str:
        """What one tick is, such as 'month'; '' for plain numbers."""

    def tick(self, text: str) -> int:
        """The period's place in time. Raises ValueError if it is not in this form."""


class Unreadable(Exception):
    """A value that cannot be read as a period, and the rest of a sentence that says why."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(text, problem)
        self.text, self.problem = text, problem


class UnclearSpacing(Unreadable):
    """Periods whose readings agree on their order, but not on which of them are adjacent."""

    def __init__(self, text: str, problem: str, in_order: Sequence[str]) -> None:
        super().__init__(text, problem)
        self.in_order = tuple(in_order)


def reads(form: Form, texts: Sequence[str]) -> bool:
    """Whether all the values are in this form."""
    try:
        for text in texts:
            form.tick(text)
    except ValueError:
        return False
    return True


def common_step(ticks: Sequence[int] | Integers) -> int:
    """The greatest step on which all the ticks lie."""
    return int(np.gcd.reduce(np.subtract(ticks, min(ticks)))) or 1


def steps_from_first(ticks: Sequence[int] | Integers) -> Integers:
    """How many common steps each tick is from the earliest."""
    return np.subtract(ticks, min(ticks)) // common_step(ticks)


def same_spacing(one: Sequence[int], other: Sequence[int]) -> bool:
    """Whether two readings give the same order and adjacency, so that either will do."""
    return np.array_equal(steps_from_first(one), steps_from_first(other))


def share_filled(ticks: Sequence[int]) -> float:
    """The share of the steps from the first tick to the last that are taken: 1 if even."""
    return len(set(ticks)) / (int(steps_from_first(ticks).max()) + 1)


def century_start(short_years: Iterable[int]) -> int:
    """The first of the hundred years that two-digit years stand for.

    The data begin after their longest hole, and lie in the middle of those hundred years.
    """
    years = sorted(set(short_years))
    holes = np.diff(years, prepend=years[-1] - 100)
    first = 2000 + years[int(np.argmax(holes))]
    length = 100 - int(holes.max())
    while first + length > _LAST_LIKELY_YEAR:
        first -= 100
    return first - (99 - length) // 2


def full_year(digits: str, start: int | None) -> int:
    """The year that four digits spell, or that two stand for in the century from `start`."""
    if len(digits) == 4:
        return int(digits)
    if start is None or len(digits) > 2:
        raise ValueError(digits)
    return start + (int(digits) - start) % 100
