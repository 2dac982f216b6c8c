"""Recognising tables that do not have one whole row for each unit and period."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hospido_mc.core.arrays import AnyArray, Mask
from hospido_mc.errors import InputError

_NUMBERED = (
    re.compile(r"\('(?P<stem>.+)', '?(?P<number>\d+)'?\)"),  # a data frame's columns in two levels
    re.compile(r"(?P<stem>.*?[^\W\d_].*?)[\s._-]*(?P<number>\d+)"),
    re.compile(r"(?P<number>\d{4})[\s._-]*(?P<stem>[^\W\d_].*)"),
)
_YEAR = re.compile(r"(1[89]|20)\d\d")
_YEAR_HEADING = re.compile(rf"{_YEAR.pattern}(\.0| \[YR\d+\]|[-qQmM]\d.*)?")  # as agencies write it
_RESHAPE = (
    "A panel needs one row for each unit and period: reshape it with Stata's reshape long, "
    "R's pivot_longer() or pandas' wide_to_long()."
)


def wide_layout_advice(absent: Sequence[str], header: Sequence[str], hint: str) -> str:
    """Return advice on the first of the `absent` columns, which mentions a wide layout if likely.

    `hint` is the usual advice. Numbered columns such as x1 and x2 are common in long tables too,
    so the hint is dropped only if their numbers are years, or several absent names share them.
    """
    years = [title for title in header if _YEAR_HEADING.fullmatch(title)]
    if len(years) > 1:
        return f"{hint} It {_looks_wide(years)}"
    numbers = [title for title in header if title.isdecimal()]
    if len(numbers) > max(1, len(header) / 2):
        return f"It {_looks_wide(numbers, each='period or unit')}"
    series = _numbered_columns(header)
    own = series.get(absent[0].casefold())
    if own is None:
        # The absent column may be that of the periods, which a wide table lacks.
        own = next((each for each in series.values() if _shares_its_numbers(each, series)), None)
        certain = False
    else:
        sought = {name.casefold() for name in absent}
        among_absent = {stem: each for stem, each in series.items() if stem in sought}
        certain = _shares_its_numbers(own, among_absent) or all(map(_YEAR.fullmatch, own))
    if own is None:
        return hint
    titles = list(own.values())
    if certain:
        return f"It {_looks_wide(titles)}"
    return (
        f"{hint} If {titles[0]} to {titles[-1]} hold one period each, the table is wide. {_RESHAPE}"
    )


def refuse_two_row_header(name: str, header: Sequence[str], second_row: Sequence[str]) -> None:
    """Refuse a table whose variables each head several columns, with the periods in a row below."""
    joined, variable = [], ""
    for title, period in itertools.zip_longest(header, second_row, fillvalue=""):
        variable = title or variable  # a merged cell has its text in the first column
        if variable and period.isdecimal():
            joined.append(f"{variable} {period}")
    if own := _series_of_periods(joined):
        raise InputError(f"{name} has a header of two rows. It {_looks_wide(own)}")


def single_row_warnings(name: str, unit: str, header: Sequence[str]) -> list[str]:
    """Return a warning for a table with one row for each unit, if its `header` suggests periods."""
    own = _series_of_periods(header)
    if not own:
        return []
    return [f"{name} has one row for each {unit}, and {_looks_wide(own)}"]


def _series_of_periods(header: Sequence[str]) -> list[str]:
    """Return the column titles of the first variable that seems to have a column for each period.

    Its titles are numbered by years, or have the same numbers as those of another variable.
    """
    series = _numbered_columns(header)
    for own in series.values():
        if _shares_its_numbers(own, series) or all(map(_YEAR.fullmatch, own)):
            return list(own.values())
    return []


def _numbered_columns(header: Sequence[str]) -> dict[str, dict[str, str]]:
    """Group titles such as wage1 and wage2 by their stem, and within it by their number."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for title in header:
        matches = (pattern.fullmatch(title) for pattern in _NUMBERED)
        if match := next(filter(None, matches), None):
            series[match["stem"].casefold()][match["number"]] = title
    return {stem: own for stem, own in series.items() if len(own) > 1}


def _shares_its_numbers(own: dict[str, str], series: dict[str, dict[str, str]]) -> bool:
    """Return whether another variable in `series` has columns with the same numbers as `own`."""
    return any(other is not own and other.keys() == own.keys() for other in series.values())


def _looks_wide(titles: Sequence[str], each: str = "period") -> str:
    """Return the end of a sentence that says the table is wide, followed by the remedy."""
    return f"looks wide, with a column for each {each} ({titles[0]} to {titles[-1]}). {_RESHAPE}"


def is_written_once(values: AnyArray, known: Mask) -> bool:
    """Return whether each id is written only in the first of its rows, as in a printed table."""
    if known.all() or not known[0]:
        return False
    written = values[known]
    heads_a_gap = known[:-1] & ~known[1:]
    is_the_rule = heads_a_gap.sum() > max(1, len(written) / 2)
    return bool(is_the_rule and len(np.unique(written)) == len(written))
