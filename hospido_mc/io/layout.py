"""Recognising tables that do not have one whole row for each unit and period."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hospido_mc.arrays import AnyArray, Mask

_NUMBERED = re.compile(r"(.*?[^\W\d_].*?)[\s._-]*(\d+)|(\d{4})[\s._-]*([^\W\d_].*)")
_YEAR = re.compile(r"(1[89]|20)\d\d")
_YEAR_HEADING = re.compile(rf"{_YEAR.pattern}(\.0| \[YR\d+\]|[-qQmM]\d.*)?")  # as agencies write it
_RESHAPE = (
    "A panel needs one row for each unit and period: reshape it with Stata's reshape long, "
    "R's pivot_longer() or pandas' wide_to_long()."
)


def about_wide_layout(absent: Sequence[str], header: Sequence[str], hint: str) -> str:
    """Explain why the first of the `absent` names is not a column, if the table may be wide.

    `hint` is what to say otherwise. Numbered columns such as x1 and x2 are common in long tables
    too, so it is dropped only if their numbers are years, or several absent names share them.
    """
    years = [title for title in header if _YEAR_HEADING.fullmatch(title)]
    if len(years) > 1:
        return f"It looks wide, with a column for each period ({_span(years)}). {_RESHAPE}"
    series = _numbered_columns(header)
    own = series.get(absent[0].casefold())
    if own is None:
        # The absent column may be that of the periods, which a wide table lacks.
        own = next((each for each in series.values() if _has_twin(each, series)), None)
        certain = False
    else:
        sought = {name.casefold() for name in absent}
        among_absent = {stem: each for stem, each in series.items() if stem in sought}
        certain = _has_twin(own, among_absent) or all(map(_YEAR.fullmatch, own))
    if own is None:
        return hint
    titles = _span(list(own.values()))
    if certain:
        return f"It looks wide, with a column for each period ({titles}). {_RESHAPE}"
    return f"{hint} If {titles} hold one period each, the table is wide. {_RESHAPE}"


def about_single_rows(name: str, unit: str, header: Sequence[str]) -> list[str]:
    """Warn about a table with just one row for each unit, if its columns suggest periods."""
    series = _numbered_columns(header)
    for own in series.values():
        if _has_twin(own, series) or all(map(_YEAR.fullmatch, own)):
            return [
                f"{name} has one row for each {unit}, and looks wide, with a column for each "
                f"period ({_span(list(own.values()))}). {_RESHAPE}"
            ]
    return []


def _numbered_columns(header: Sequence[str]) -> dict[str, dict[str, str]]:
    """Group titles such as wage1 and wage2 by their stem, and within it by their number."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for title in header:
        if match := _NUMBERED.fullmatch(title):
            stem, number = match[1] or match[4], match[2] or match[3]
            series[stem.casefold()][number] = title
    return {stem: own for stem, own in series.items() if len(own) > 1}


def _has_twin(own: dict[str, str], series: dict[str, dict[str, str]]) -> bool:
    """Say whether another variable has columns with the same numbers."""
    return any(other is not own and other.keys() == own.keys() for other in series.values())


def _span(titles: Sequence[str]) -> str:
    return f"{titles[0]} to {titles[-1]}"


def is_written_once(values: AnyArray, known: Mask) -> bool:
    """Say whether each id stands only in the first of its rows, as in a printed table."""
    if known.all() or not known[0]:
        return False
    written = values[known]
    heads_a_gap = known[:-1] & ~known[1:]
    is_the_rule = heads_a_gap.sum() > max(1, len(written) / 2)
    return bool(is_the_rule and len(np.unique(written)) == len(written))
