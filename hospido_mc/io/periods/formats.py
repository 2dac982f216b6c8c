"""What all the formats of periods share.

A format converts each written period to a whole number of its unit of time, such as months, from an
arbitrary origin. That number is the period's count. The format is recognised once, from all the
values of a column, and can then read any one value.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import Integers

ADVICE = "Write periods as whole numbers, 2001Q1, 2001-03 or dates like 2001-03-31."
_LAST_LIKELY_YEAR = 2049  # for a column of two-digit years


class PeriodFormat(Protocol):
    """One way of writing periods."""

    @property
    def unit(self) -> str:
        """Return the unit of time that is counted, such as "month", or "" for plain numbers."""

    def count(self, text: str) -> int:
        """Return the count of the period `text`, or raise a ValueError if it has another format."""


class Unreadable(Exception):
    """The error for a value `text` that is no period. `problem` ends the sentence that says why."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(text, problem)
        self.text, self.problem = text, problem


class UnclearSpacing(Unreadable):
    """The error for periods whose order is clear, but not which of them are adjacent."""

    def __init__(self, text: str, problem: str, in_order: Sequence[str]) -> None:
        super().__init__(text, problem)
        self.in_order = tuple(in_order)


def reads(form: PeriodFormat, texts: Sequence[str]) -> bool:
    """Return whether `form` can read every one of `texts`."""
    try:
        for text in texts:
            form.count(text)
    except ValueError:
        return False
    return True


def common_step(counts: Sequence[int] | Integers) -> int:
    """Return the greatest common divisor of the differences between the counts, or 1 if none."""
    return int(np.gcd.reduce(np.subtract(counts, min(counts)))) or 1


def steps_from_first(counts: Sequence[int] | Integers) -> Integers:
    """Return each count's distance from the earliest, in multiples of their common step."""
    return np.subtract(counts, min(counts)) // common_step(counts)


def same_spacing(one: Sequence[int], other: Sequence[int]) -> bool:
    """Return whether two lists of counts give the periods the same order and the same gaps."""
    return np.array_equal(steps_from_first(one), steps_from_first(other))


def share_filled(counts: Sequence[int]) -> float:
    """Return the share of the steps from the first count to the last that occur: 1 with no gap."""
    return len(set(counts)) / (int(steps_from_first(counts).max()) + 1)


def century_start(short_years: Iterable[int]) -> int:
    """Return the first of the hundred years that the two-digit `short_years` stand for.

    The data are taken to begin after their longest gap, and to lie mid-way through the century.
    """
    years = sorted(set(short_years))
    gaps = np.diff(years, prepend=years[-1] - 100)
    first = 2000 + years[int(np.argmax(gaps))]
    length = 100 - int(gaps.max())
    while first + length > _LAST_LIKELY_YEAR:
        first -= 100
    return first - (99 - length) // 2


def full_year(digits: str, start: int | None) -> int:
    """Return the year that four `digits` spell, or that two mean in the century from `start`."""
    if len(digits) == 4:
        return int(digits)
    if start is None or len(digits) > 2:
        raise ValueError(digits)
    return start + (int(digits) - start) % 100
