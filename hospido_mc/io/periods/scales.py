"""The scales on which dates and times are counted: months, weeks, trading days, days or hours."""

import datetime
from calendar import monthrange
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hospido_mc.core.arrays import AnyArray
from hospido_mc.io.periods.formats import Unreadable, common_step, share_filled

UnitsIn = Callable[[str], AnyArray]  # gives the distinct units that have a row with this period
_EPOCH = datetime.datetime(1970, 1, 1)
_SLACK = 6  # the most days by which a month's last working day or third Friday moves
_THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = range(3, 7)  # Monday is 0
_WEEKEND = frozenset({_SATURDAY, _SUNDAY})
_OTHER_WEEKENDS = ({_FRIDAY}, {_SATURDAY}, {_SUNDAY}, {_THURSDAY, _FRIDAY}, {_FRIDAY, _SATURDAY})


class Scale(Protocol):
    """One way of counting dates and times."""

    @property
    def unit(self) -> str:
        """Return the unit of time that the scale counts."""

    def count(self, when: datetime.datetime) -> int:
        """Return the count of `when`, or raise a ValueError if it is not on the scale."""


@dataclass(frozen=True)
class Months:
    """The scale for one date a month, at about the same place in each month."""

    from_end: bool  # the place is counted back from the month's last day
    earliest: int
    latest: int
    unit: str = "month"

    def count(self, when: datetime.datetime) -> int:
        """Return the number of months from year 0 to `when`."""
        place = _place_in_month(when, self.from_end)
        slack = _SLACK if self.earliest < self.latest else 0
        if max(place, self.latest) - min(place, self.earliest) > slack:
            raise ValueError(when)
        return 12 * when.year + when.month


@dataclass(frozen=True)
class Weeks:
    """The scale for one date a week, on its usual weekday unless a holiday moved it."""

    weekday: int
    unit: str = "week"

    def count(self, when: datetime.datetime) -> int:
        """Return the number of the week whose usual weekday is nearest to `when`."""
        return round((when.toordinal() - 1 - self.weekday) / 7)


@dataclass(frozen=True)
class StataWeeks:
    """The scale of Stata's weeks, of which each year has 52, starting on 1 January."""

    unit: str = "week"

    def count(self, when: datetime.datetime) -> int:
        """Return the number of weeks from year 0 to `when`, which must be a week's first day."""
        week, extra_days = divmod(when.timetuple().tm_yday - 1, 7)
        if extra_days or week == 52:
            raise ValueError(when)
        return 52 * when.year + week


@dataclass(frozen=True)
class Days:
    """The scale of days, which skips the `closed` weekdays, on which there are never data."""

    closed: frozenset[int] = frozenset()  # Monday is 0
    timed: bool = True  # a date may come with a time of day, which is ignored

    @property
    def unit(self) -> str:
        """Return "trading day" if some weekdays are skipped, and otherwise "day"."""
        return "trading day" if self.closed else "day"

    def count(self, when: datetime.datetime) -> int:
        """Return the number of days from year 1 to `when`, not counting the closed weekdays."""
        weeks, weekday = divmod(when.toordinal() - 1, 7)
        if weekday in self.closed or (not self.timed and when.time() != datetime.time()):
            raise ValueError(when)
        open_days = [day for day in range(7) if day not in self.closed]
        return weeks * len(open_days) + open_days.index(weekday)


@dataclass(frozen=True)
class Clock:
    """The scale of elapsed time if `zoned`, and otherwise of the time on the local clock."""

    zoned: bool
    unit: str = "microsecond"

    def count(self, when: datetime.datetime) -> int:
        """Return the number of microseconds from 1970 to `when`."""
        elapsed, offset = when.replace(tzinfo=None) - _EPOCH, when.utcoffset()
        if self.zoned:
            if offset is None:
                raise ValueError(when)
            elapsed -= offset
        return elapsed // datetime.timedelta(microseconds=1)


def choose_scale(
    texts: Sequence[str], datetimes: Sequence[datetime.datetime], units_in: UnitsIn | None = None
) -> Scale:
    """Return the coarsest scale that keeps the `moments` apart. `texts` are their spellings."""
    if _clock_matters(texts, datetimes, units_in):
        return _choose_clock(texts, datetimes)
    one_to_a_date = {when.date(): when for when in datetimes}
    dates = [one_to_a_date[date] for date in sorted(one_to_a_date)]
    days = Days(timed=any(when.time() != datetime.time() for when in datetimes))
    months = as_months(dates)
    if months:
        return months
    if common_step([days.count(when) for when in dates]) > 1 and not _are_stata_weeks(dates):
        return days
    return _as_weeks(dates) or _as_trading_days(dates, days) or days


def _clock_matters(
    texts: Sequence[str], datetimes: Sequence[datetime.datetime], units_in: UnitsIn | None
) -> bool:
    """Return whether times of day mark separate periods, and not just when a unit was seen."""
    by_date: dict[datetime.date, dict[datetime.datetime, str]] = defaultdict(dict)
    for text, when in zip(texts, datetimes, strict=True):
        by_date[when.date()][when] = text
    shared_dates = [times for times in by_date.values() if len(times) > 1]
    counts = sorted({Clock(zoned=False).count(when) for when in datetimes})
    gaps = np.diff(counts)
    if not shared_dates:
        # Evenly spaced times can fall on separate dates, as when they are 36 hours apart.
        daily = len({when.time() for when in datetimes}) == 1
        return not daily and len(counts) > 2 and len(set(gaps)) == 1
    if units_in is None:
        return len(by_date) == 1 or bool(np.mean(gaps == common_step(counts)) >= 0.5)
    for times in shared_dates:
        units = np.concatenate([units_in(text) for text in times.values()])
        if len(np.unique(units)) < len(units):
            return True
    return False


def _choose_clock(texts: Sequence[str], datetimes: Sequence[datetime.datetime]) -> Clock:
    """Return the scale of elapsed time, or of local time if the periods are more regular on it.

    When the clocks change, hourly data stay evenly spaced in elapsed time, whereas data at 08:00
    and 20:00 do so in local time.
    """
    local, elapsed = Clock(zoned=False), Clock(zoned=True)
    unzoned = [text for text, when in zip(texts, datetimes, strict=True) if when.tzinfo is None]
    if len(unzoned) == len(texts):
        return local
    if unzoned:
        raise Unreadable(
            unzoned[0], "has no time zone, but other times do. Give a zone to all or to none."
        )
    local_counts, elapsed_counts = (
        [clock.count(when) for when in datetimes] for clock in (local, elapsed)
    )
    _, local_ranks = np.unique(local_counts, return_inverse=True)
    _, elapsed_ranks = np.unique(elapsed_counts, return_inverse=True)
    same_order = np.array_equal(local_ranks, elapsed_ranks)
    if same_order and share_filled(local_counts) > share_filled(elapsed_counts):
        return local
    return elapsed


def _place_in_month(when: datetime.datetime, from_end: bool) -> int:
    return when.day - monthrange(when.year, when.month)[1] if from_end else when.day


def as_months(dates: Sequence[datetime.datetime]) -> Months | None:
    """Return the scale of months if the dates are one a month on about the same day, or None."""
    if len({(when.year, when.month) for when in dates}) < len(dates):
        return None
    scales = []
    for from_end in (False, True):
        places = [_place_in_month(when, from_end) for when in dates]
        scales.append(Months(from_end, earliest=min(places), latest=max(places)))
    best = min(scales, key=lambda scale: scale.latest - scale.earliest)
    return best if best.latest - best.earliest <= _SLACK else None


def _are_stata_weeks(dates: Sequence[datetime.datetime]) -> bool:
    into_year = [when.timetuple().tm_yday - 1 for when in dates]
    on_first_days = all(days % 7 == 0 and days < 364 for days in into_year)
    return on_first_days and len({when.weekday() for when in dates}) > 1


def _as_weeks(dates: Sequence[datetime.datetime]) -> Scale | None:
    if _are_stata_weeks(dates):
        return StataWeeks()
    weekday, on_weekday = Counter(when.weekday() for when in dates).most_common(1)[0]
    weeks = Weeks(weekday)
    one_a_week = len({weeks.count(when) for when in dates}) == len(dates)
    return weeks if one_a_week and on_weekday >= 0.75 * len(dates) else None


def _as_trading_days(dates: Sequence[datetime.datetime], days: Days) -> Days | None:
    """Return the scale of trading days if the sorted `dates` skip weekends, or else None.

    A weekend is Saturday and Sunday, or one or two other days that are empty week after week.
    """
    unseen = frozenset(range(7)) - {when.weekday() for when in dates}
    length = dates[-1].toordinal() - dates[0].toordinal() + 1
    if unseen >= _WEEKEND:
        closed = _WEEKEND
    elif length >= 14 and unseen in _OTHER_WEEKENDS:
        closed = unseen
    else:
        return None
    trading = Days(closed, days.timed)
    gaps = np.diff([trading.count(when) for when in dates])
    passes_a_weekend = gaps.sum() + 1 < length
    mostly_adjacent = np.mean(gaps == 1) > 2 / 3
    return trading if passes_a_weekend and mostly_adjacent else None
