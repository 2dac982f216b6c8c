"""Periods that are dates or times, and the recognition of their order of day, month and year."""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hospido_mc.io.periods.formats import (
    ADVICE,
    Unreadable,
    century_start,
    common_step,
    full_year,
    same_spacing,
    share_filled,
)
from hospido_mc.io.periods.names import position_of
from hospido_mc.io.periods.scales import Months, Scale, UnitsIn, as_months, choose_scale

PACKED_DATE = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:T?([0-2]\d)([0-5]\d)?([0-5]\d)?)?")
_DAY_OF_YEAR = re.compile(r"(19|20)\d\d(?!000)([0-2]\d\d|3[0-5]\d|36[0-6])")
_CLOCK = re.compile(
    r"(?:^|,? |T|(?<=\d{4}):)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.I,
)
_DURATION = re.compile(r"(-?\d{1,5}) days?,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")  # how pandas writes a week
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/.] ?(\d\d?)[-/.] ?(\d{1,4})\.?")
_NO_DATE = datetime.date(2001, 1, 1)  # stands in where only a time is given


class Order(StrEnum):
    """The order of the numbers in a date such as 01/02/03."""

    DAY_FIRST = "day/month/year"
    MONTH_FIRST = "month/day/year"
    YEAR_FIRST = "year/month/day"


@dataclass(frozen=True)
class Dates:
    """A format of dates and times, which are counted on a scale such as months or trading days."""

    order: Order | None  # None if no value was written like 01/02/03
    century: int | None  # the first year that two digits can stand for, if years have two
    scale: Scale

    @property
    def unit(self) -> str:
        """Return the unit of time that the dates are counted in."""
        return self.scale.unit

    def count(self, text: str) -> int:
        """Return the date or time that `text` spells, as a count on the scale."""
        return self.scale.count(read_datetime(text, self.order, self.century))


@dataclass(frozen=True)
class SerialDates:
    """A format of monthly dates that are written as a spreadsheet's serial numbers."""

    scale: Months
    unit: str = "month"

    def count(self, text: str) -> int:
        """Return the month of the serial number `text`, counted from year 0."""
        return self.scale.count(_serial_date(text))


def recognise_serial_dates(texts: Sequence[str]) -> SerialDates | None:
    """Return the format of `texts` if they are a spreadsheet's numbers for monthly dates.

    The result is None if they are not, or if they are regular when read as plain numbers.
    """
    if len(texts) < 3 or not all(re.fullmatch(r"(2[1-9]|[34]\d|5[0-4])\d{3}", t) for t in texts):
        return None
    days = sorted(map(int, texts))
    if np.diff(days).min() == common_step(days):
        return None
    months = as_months([_serial_date(text) for text in texts])
    return SerialDates(months) if months else None


def _serial_date(text: str) -> datetime.datetime:
    if not re.fullmatch(r"\d{5}", text):
        raise ValueError(text)
    return datetime.datetime(1899, 12, 30) + datetime.timedelta(days=int(text))


def are_packed_dates(texts: Sequence[str]) -> bool:
    """Return whether all `texts` are dates like 20010331, or days of several years like 2001090."""
    if all(map(_DAY_OF_YEAR.fullmatch, texts)):
        return len({text[:4] for text in texts}) > 1 and len({text[4:] for text in texts}) > 1
    return all(map(PACKED_DATE.fullmatch, texts))


def read_datetime(text: str, order: Order | None, century: int | None) -> datetime.datetime:
    """Return the date and time that `text` spells, or raise a ValueError if it spells none."""
    if match := PACKED_DATE.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        return datetime.datetime(year, month, day, hour, minute, second)
    if _DAY_OF_YEAR.fullmatch(text):
        return datetime.datetime.strptime(text, "%Y%j")
    if match := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, match.groups())
        elapsed = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return datetime.datetime.combine(_NO_DATE, datetime.time()) + elapsed
    if match := _RANGE.fullmatch(text):
        text = match[1]
    clock, rest = _CLOCK.search(text), _CLOCK.sub("", text)
    date = _date(rest, order, century) if rest else _NO_DATE
    return datetime.datetime.combine(date, _time(clock) if clock else datetime.time())


def _time(clock: re.Match[str]) -> datetime.time:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "PM" else 0)
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    second = int(clock["second"] or 0)
    return datetime.time(hour, int(clock["minute"]), second, microsecond, _zone(clock["zone"]))


def _zone(text: str | None) -> datetime.timezone | None:
    """Return the time zone for Z, UTC, GMT, or an offset such as +01, +0130 or -01:30."""
    if not text:
        return None
    if text.isalpha():
        return datetime.UTC
    sign, digits = text[0], text[1:].replace(":", "")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return datetime.timezone(-offset if sign == "-" else offset)


def _date(text: str, order: Order | None, century: int | None) -> datetime.date:
    year, month, day = _date_parts(text, order)
    return datetime.date(full_year(year, century), int(month), int(day))


def _date_parts(text: str, order: Order | None) -> tuple[str, str, str]:
    """Return the digits of the year, the month and the day of the date `text`."""
    if match := _THREE_NUMBERS.fullmatch(text):
        first, middle, last = match.groups()
        if len(first) == 4 or (order == Order.YEAR_FIRST and len(first) == 2):
            return first, middle, last
        if len(last) > 1 and order in (Order.DAY_FIRST, Order.MONTH_FIRST):
            return (last, middle, first) if order == Order.DAY_FIRST else (last, first, middle)
        raise ValueError(text)
    month, numbers = month_in(text), re.findall(r"\d+", text)
    if month is None or len(numbers) not in (1, 2) or max(map(len, numbers)) not in (2, 4):
        raise ValueError(text)
    if len(numbers) == 1:
        return numbers[0], str(month), "1"
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    if len(day) > 2:
        raise ValueError(text)
    return year, str(month), day


def month_in(text: str) -> int | None:
    """Return the month, from 1, that `text` names, or None unless it names exactly one."""
    words = re.findall(r"[^\W\d_]{3,}", text)
    months = {position_of(word, "month") for word in words} - {None}
    months = months or {position_of(word[:3], "month") for word in words} - {None}
    month = months.pop() if len(months) == 1 else None
    return None if month is None else month + 1


def recognise_dates(texts: Sequence[str], units_in: UnitsIn | None = None) -> Dates:
    """Return the format of the dates or times `texts`.

    Each order of day, month and year is tried. The values are refused if no order reads them all,
    or if two orders do and space them differently.
    """
    unordered = any(_needs_order(text) for text in texts)
    readings, most_read = [], 0
    orders: Sequence[Order | None] = list(Order) if unordered else [None]
    for order in orders:
        century = _century(texts, order)
        datetimes = []
        try:
            for text in texts:
                datetimes.append(read_datetime(text, order, century))
        except ValueError:
            most_read = max(most_read, len(datetimes))
            continue
        scale = choose_scale(texts, datetimes, units_in)
        readings.append((Dates(order, century, scale), [scale.count(when) for when in datetimes]))
    if not readings:
        raise Unreadable(texts[most_read], f"is not a period or a date. {ADVICE}")
    form, counts = readings[0]
    for other, other_counts in readings[1:]:
        if other.order == Order.YEAR_FIRST and share_filled(other_counts) <= share_filled(counts):
            continue  # 01/10/31 is rare, so it counts only where it makes the dates more regular
        if other.unit != form.unit or not same_spacing(counts, other_counts):
            pair = (form.order or "", other.order or "")
            if other.order == Order.MONTH_FIRST:
                pair = ("day/month", "month/day")
            raise Unreadable(
                next(text for text in texts if _differ(text, form, other)),
                f"may be {' or '.join(pair)}. Write dates like 2001-03-31.",
            )
    _refuse_days_without_years(texts, counts)
    _refuse_times_round_midnight(texts)
    return form


def _needs_order(text: str) -> bool:
    match = _THREE_NUMBERS.fullmatch(_CLOCK.sub("", text))
    return match is not None and len(match[1]) < 4


def _differ(text: str, one: Dates, other: Dates) -> bool:
    first, second = (read_datetime(text, form.order, form.century) for form in (one, other))
    return first != second


def _century(texts: Sequence[str], order: Order | None) -> int | None:
    short_years = []
    for text in texts:
        try:
            year, _, _ = _date_parts(_CLOCK.sub("", text), order)
        except ValueError:
            continue
        if len(year) <= 2:
            short_years.append(int(year))
    return century_start(short_years) if short_years else None


def _refuse_days_without_years(texts: Sequence[str], counts: list[int]) -> None:
    """Refuse dates like Oct-01 if they may as well mean 1 October as October 2001."""
    days = []
    for text in texts:
        month, numbers = month_in(text), re.findall(r"\d+", _CLOCK.sub("", text))
        if month is None or len(numbers) != 1:
            return
        try:
            days.append(datetime.date(2000, month, int(numbers[0])).toordinal())
        except ValueError:
            return
    if not same_spacing(days, counts) and share_filled(counts) <= max(share_filled(days), 0.75):
        raise Unreadable(
            texts[0], "may be a month with its year or with its day. Write 2001-10 or 2001-10-31."
        )


def _refuse_times_round_midnight(texts: Sequence[str]) -> None:
    """Refuse times without dates that may run past midnight, so that 23:00 comes before 01:00."""
    if not all(_CLOCK.fullmatch(text) for text in texts) or len(texts) < 2:
        return
    datetimes = sorted(read_datetime(text, None, None).replace(tzinfo=None) for text in texts)
    overnight = datetimes[0] + datetime.timedelta(days=1) - datetimes[-1]
    longest = max(later - earlier for earlier, later in itertools.pairwise(datetimes))
    if longest > 2 * overnight:
        raise Unreadable(
            texts[0], "has no date, and the times may run past midnight. Write 2001-03-31 23:00."
        )
