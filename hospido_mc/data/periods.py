"""Periods as people write them, turned into integers that differ by 1 between adjacent ones."""

import datetime
import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.data.model import Column, Labels
from hospido_mc.data.sheet import Sheet
from hospido_mc.data.values import (
    MISSING,
    as_floats,
    cell_error,
    distinct_text,
    is_numeric,
    read_column,
)
from hospido_mc.errors import InputError
from hospido_mc.panel import Array

_CLOCK = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?)?"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_FORMS = "Write periods as whole numbers, 2001Q1, 2001-03 or dates like 2001-03-31."
# (pattern, parts per year, name of a part)
_PARTS = (
    (r"(?P<year>\d{4})[-: /]?q(?P<part>[1-4])", 4, "quarter"),
    (r"q(?P<part>[1-4])[-: /]?(?P<year>\d{4})", 4, "quarter"),
    (r"(?P<year>\d{4})[-: /]?[hs](?P<part>[12])", 2, "half-year"),
    (r"(?P<year>\d{4})(?:[-/m]|-m)(?P<part>0?[1-9]|1[0-2])", 12, "month"),
    (r"(?P<part>0?[1-9]|1[0-2])[-/](?P<year>\d{4})", 12, "month"),
    (r"(?P<year>(?:19|20)\d\d)(?P<part>0[1-9]|1[0-2])", 12, "month"),
    (r"(?P<year>(?:19|20)\d\d)(?P<part>[1-4])", 4, "quarter"),
)


@dataclass(frozen=True)
class Calendar:
    """How a fit's periods were read, so that new data can be read in the same way."""

    unit: str
    origin: int
    step: int


@dataclass(frozen=True)
class Periods:
    index: Array  # steps from the calendar's first period, or -1 where missing, (rows,)
    known: Array  # whether the row has a period, (rows,)
    calendar: Calendar
    column: Column  # what a formula sees under the period's name
    step: str  # such as '2 years'; '' if it is simply 1


class _Unreadable(Exception):
    """Arguments: the position of a distinct value, and what is wrong with it."""


def read_periods(sheet: Sheet, name: str, calendar: Calendar | None = None) -> Periods:
    series = sheet.columns[name]
    codes, texts = distinct_text(series)
    known = [j for j, text in enumerate(texts) if text.lower() not in MISSING]
    if not known:
        raise InputError(f"{sheet.name}: the column '{name}' has no periods.")
    shown = [texts[j] for j in known]
    numeric = is_numeric(series) or all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) for text in shown)
    try:
        ticks, unit = _ticks(shown)
    except _Unreadable as error:
        raise cell_error(sheet, name, codes == known[error.args[0]], error.args[1]) from None
    if calendar is None:
        calendar = Calendar(unit, int(ticks.min()), int(np.gcd.reduce(ticks - ticks.min())) or 1)
    step = calendar.step
    off_grid = ((ticks - calendar.origin) % step != 0) | (unit != calendar.unit)
    if off_grid.any():
        rows = codes == known[int(np.argmax(off_grid))]
        raise cell_error(sheet, name, rows, "does not fit the periods of the fitted data.")
    has_period = np.isin(np.arange(len(texts)), known)
    index = np.full(len(texts), -1)
    index[known] = (ticks - calendar.origin) // step
    column: Column
    if is_numeric(series):
        column = as_floats(series)
    elif numeric:
        column = read_column(sheet, name)
    else:
        order, first = np.unique(index[known], return_index=True)
        position = np.where(has_period, np.searchsorted(order, index), np.nan)
        column = Labels(position[codes], tuple(shown[j].removesuffix(" 00:00:00") for j in first))
    if unit == "month" and step % 3 == 0:
        step, unit = (step // 12, "year") if step % 12 == 0 else (step // 3, "quarter")
    described = f"{step} {unit}{'s' * (step > 1)}" if unit else str(step) * (step > 1)
    return Periods(index[codes], has_period[codes], calendar, column, described)


def _ticks(texts: Sequence[str]) -> tuple[Array, str]:
    """Whole numbers of some unit of time, and that unit's name."""
    seasons = [re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", text) for text in texts]
    if all(m and (int(m[1]) + 1 - int(m[2])) % 100 == 0 for m in seasons):  # such as 2001/02
        return np.array([int(text[:4]) for text in texts]), "year"
    for pattern, per_year, unit in _PARTS:
        parts = [m for text in texts if (m := re.fullmatch(pattern, text, re.I))]
        if len(parts) == len(texts):
            return np.array([int(m["year"]) * per_year + int(m["part"]) for m in parts]), unit
    if not all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) for text in texts):
        # Numbers, bare or after one word, as in wave3.
        counted = [
            re.fullmatch(r"(?:([^\W\d_]+)[ _]?)?([-+]?\d{1,15}(?:[.,]\d+)?)", t) for t in texts
        ]
        words = [m[1] and m[1].lower() for m in counted if m]
        if len(words) == len(texts) and len(set(words)) == 1:
            return _whole([float(m[2].replace(",", ".")) for m in counted if m])
        if counted[0] and not _month_in(texts[0]):
            odd = next(j for j, m in enumerate(counted) if not m or m[1] != counted[0][1])
            raise _Unreadable(odd, f"is not a period like '{texts[0]}'. {_FORMS}")
    return _date_ticks(_dates(texts))


def _whole(numbers: list[float]) -> tuple[Array, str]:
    values = np.array(numbers)
    for parts, unit in ((1, ""), (2, "half"), (4, "quarter"), (12, "month")):
        if np.abs(values * parts - np.round(values * parts)).max() < (
            0.05 if parts == 12 else 1e-9
        ):
            return np.round(values * parts).astype(np.int64), unit.replace("half", "half-year")
    raise _Unreadable(int(np.argmax(values % 1 != 0)), f"is not a whole period. {_FORMS}")


def _month_in(text: str) -> int | None:
    return next((j for j, month in enumerate(_MONTHS, 1) if month in text.lower()), None)


def _dates(texts: Sequence[str]) -> list[datetime.date]:
    """Day and month may come in either order only if the dates themselves rule one out."""
    readings, failure = [], _Unreadable(0, "")
    for day_first in (True, False):
        dates: list[datetime.date] = []
        try:
            for text in texts:
                dates.append(_date(text, day_first))
            readings.append(dates)
        except ValueError:
            if len(dates) >= failure.args[0]:
                failure = _Unreadable(len(dates), f"is not a period or a date. {_FORMS}")
    if not readings:
        raise failure
    if len(readings) == 2 and readings[0] != readings[1]:
        (one, unit), (other, other_unit) = map(_date_ticks, readings)
        if unit != other_unit or not np.array_equal(np.diff(one), np.diff(other)):
            first = next(j for j, (a, b) in enumerate(zip(*readings, strict=True)) if a != b)
            raise _Unreadable(first, "may be day/month or month/day. Write dates like 2001-03-31.")
    return readings[0]


def _date(text: str, day_first: bool) -> datetime.date:
    text = re.sub(_CLOCK + "$", "", text)
    numbers = re.findall(r"\d+", text)
    if month := _month_in(text):
        years, days = ([int(n) for n in numbers if (len(n) == 4) == wide] for wide in (True, False))
        if len(years) == 1 and len(days) <= 1:
            return datetime.date(years[0], month, days[0] if days else 1)
    elif match := re.fullmatch(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))", text):
        return datetime.date(*(int(part) for part in match.groups() if part))
    elif re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{4}", text):
        a, b, year = map(int, numbers)
        return datetime.date(year, b, a) if day_first else datetime.date(year, a, b)
    raise ValueError(text)


def _date_ticks(dates: Sequence[datetime.date]) -> tuple[Array, str]:
    """Months if the dates fall alike in their months, such as at the end; otherwise days."""
    days = np.array([date.toordinal() for date in dates])
    months = np.array([12 * date.year + date.month for date in dates])
    from_start = [date.day for date in dates]
    to_end = [monthrange(date.year, date.month)[1] - date.day for date in dates]
    alike = min(np.ptp(from_start), np.ptp(to_end)) <= 3  # the last working day, say
    if alike and len(set(months)) == len(set(days)):
        return months, "month"
    return days, "day"
