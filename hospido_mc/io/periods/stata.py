"""Periods in Stata's date formats, which are numbers counted from 1960."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from hospido_mc.io.periods.dates import read_datetime
from hospido_mc.io.periods.formats import PeriodFormat, Unreadable
from hospido_mc.io.periods.numbers import COUNTED, Numbers
from hospido_mc.io.periods.scales import Scale, StataWeeks, UnitsIn, choose_scale


class DateKind(StrEnum):
    """What a date format counts, by its letter after %t."""

    YEARS = "y"
    HALF_YEARS = "h"
    QUARTERS = "q"
    MONTHS = "m"
    WEEKS = "w"
    DAYS = "d"
    BUSINESS_DAYS = "b"
    MILLISECONDS = "c"
    MILLISECONDS_WITH_LEAPS = "C"
    GENERIC = "g"


_EPOCH = datetime.datetime(1960, 1, 1)
# The kinds whose numbers count periods already.
_UNITS = {
    DateKind.YEARS: "year",
    DateKind.HALF_YEARS: "half-year",
    DateKind.QUARTERS: "quarter",
    DateKind.MONTHS: "month",
    DateKind.WEEKS: "week",
    DateKind.BUSINESS_DAYS: "business day",
    DateKind.GENERIC: "",
}
_MONTHS_IN = {DateKind.HALF_YEARS: 6, DateKind.QUARTERS: 3, DateKind.MONTHS: 1}
# %tC counts the leap seconds, each of which came just before one of these days.
_AFTER_JANUARY_LEAP = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_AFTER_JULY_LEAP = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAPS = sorted(
    [datetime.datetime(year, 1, 1) for year in _AFTER_JANUARY_LEAP]
    + [datetime.datetime(year, 7, 1) for year in _AFTER_JULY_LEAP]
)


@dataclass(frozen=True)
class StataDates:
    """A format of periods that are Stata's numbers for dates or times."""

    kind: DateKind
    scale: Scale | None = None  # for days and milliseconds; other kinds count periods already

    @property
    def unit(self) -> str:
        """Return the unit of time that the periods are counted in."""
        return self.scale.unit if self.scale else _UNITS[self.kind]

    def count(self, text: str) -> int:
        """Return the number `text` itself, or for days and times its count on the scale."""
        if self.scale is None:
            return Numbers().count(text)
        return self.scale.count(_as_datetime(text, self.kind))

    def number(self, text: str) -> str:
        """Return Stata's number for `text`, which is that number or the date that pandas shows."""
        if COUNTED.fullmatch(text):
            return text
        when = read_datetime(text, None, None).replace(tzinfo=None)
        if self.kind in (DateKind.MILLISECONDS, DateKind.MILLISECONDS_WITH_LEAPS):
            milliseconds = round((when - _EPOCH).total_seconds() * 1000)
            if self.kind == DateKind.MILLISECONDS_WITH_LEAPS:
                milliseconds += 1000 * len([leap for leap in _LEAPS if leap <= when])
            return str(milliseconds)
        if self.kind == DateKind.DAYS:
            return str((when - _EPOCH).days)
        if self.kind == DateKind.WEEKS:
            return str(StataWeeks().count(when) - 52 * _EPOCH.year)
        months = 12 * (when.year - _EPOCH.year) + when.month - 1
        if self.kind == DateKind.YEARS and (when.month, when.day) == (1, 1):
            return str(when.year)
        if self.kind in _MONTHS_IN and when.day == 1 and months % _MONTHS_IN[self.kind] == 0:
            return str(months // _MONTHS_IN[self.kind])
        raise ValueError(text)


def date_kind(display_format: str) -> DateKind | None:
    """Return what a Stata display format counts, such as months for %tmCCYY, or None.

    The old format %d means %td.
    """
    match = re.match(r"%-?(?:t([yhqmwdcCbg])|(d))", display_format)
    return DateKind(match[1] or match[2]) if match else None


def recognise_stata(texts: Sequence[str], kind: DateKind, units_in: UnitsIn | None) -> PeriodFormat:
    """Return the format of the numbers `texts`, which the file declares to be dates of `kind`."""
    for text in texts:
        try:
            if kind in _UNITS:
                Numbers().count(text)
            else:
                _as_datetime(text, kind)
        except ValueError:
            problem = f"is not a period in Stata's format %t{kind}. Correct it, or the format."
            raise Unreadable(text, problem) from None
    if kind in _UNITS:
        return StataDates(kind)
    return StataDates(kind, choose_scale(texts, [_as_datetime(t, kind) for t in texts], units_in))


def _as_datetime(text: str, kind: DateKind) -> datetime.datetime:
    try:
        if kind == DateKind.DAYS:
            return _EPOCH + datetime.timedelta(seconds=round(float(text) * 86400))
        when = _EPOCH + datetime.timedelta(milliseconds=round(float(text)))
    except OverflowError:
        raise ValueError(text) from None
    if kind == DateKind.MILLISECONDS_WITH_LEAPS:
        second = datetime.timedelta(seconds=1)
        for leap in _LEAPS:
            if when >= leap + second:
                when -= second
    return when
