"""Periods as people write them, turned into integers that differ by 1 between adjacent ones.

The files beside this one each recognise one kind of format. This one chooses among them.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Labels
from hospido_mc.io.periods.dates import (
    PACKED_DATE,
    are_packed_dates,
    month_in,
    recognise_dates,
    recognise_serial_dates,
)
from hospido_mc.io.periods.formats import (
    ADVICE,
    PeriodFormat,
    UnclearSpacing,
    Unreadable,
    common_step,
    reads,
)
from hospido_mc.io.periods.names import Listed, Names, recognise_names
from hospido_mc.io.periods.numbers import COUNTED, Numbers, recognise_numbers
from hospido_mc.io.periods.scales import UnitsIn
from hospido_mc.io.periods.stata import StataDates, date_kind, recognise_stata
from hospido_mc.io.periods.years import recognise_years
from hospido_mc.io.raw_table import RawTable
from hospido_mc.io.values import (
    MISSING,
    as_floats,
    cell_error,
    cell_text,
    distinct_text,
    is_numeric,
    read_column,
)

# Each unit of time maps to the next larger one, and to how many of it make one of those.
_LARGER = {
    "microsecond": ("millisecond", 1000),
    "millisecond": ("second", 1000),
    "second": ("minute", 60),
    "minute": ("hour", 60),
    "month": ("quarter", 3),
    "quarter": ("year", 4),
}


@dataclass(frozen=True)
class Calendar:
    """How a fit's periods were read, so that new data can be read in the same way."""

    form: PeriodFormat  # the format, which includes the order of day and month and the century
    origin: int  # the count of the first period
    step: int  # the difference between the counts of adjacent periods
    # Each period's index and its spelling, in the order of time.
    labels: tuple[tuple[int, str], ...] = field(compare=False, repr=False)


@dataclass(frozen=True)
class Periods:
    """A table's column of periods, after it has been read."""

    index: Integers  # steps from the calendar's first period, or -1 where missing, (rows,)
    known: Mask  # whether the row has a period, (rows,)
    calendar: Calendar
    column: Column  # what a formula sees under the period's name
    step: str  # the time between adjacent periods, such as '2 years'; '' if it is simply 1
    spacing_error: str = ""  # the error to raise if it matters which periods are adjacent


def read_periods(
    table: RawTable, name: str, calendar: Calendar | None = None, units: AnyArray | None = None
) -> Periods:
    """Return the periods in the column `name`, on the given `calendar` or on one learnt from them.

    `units` gives each row's unit. Times of day mark separate periods if some unit has several on
    one date. Otherwise they only say when each unit was seen, and are ignored.
    """
    codes, distinct = distinct_text(table.columns[name])
    spelt = [_plain(text) for text in distinct]
    in_rows = [j for j in pd.unique(codes) if spelt[j].lower() not in MISSING]
    texts = list(dict.fromkeys(spelt[j] for j in in_rows))
    if not texts:
        raise InputError(
            f"{table.name}: the column '{name}' has no periods. Fill in every row's period."
        )
    position = {text: j for j, text in enumerate(texts)}
    which = np.array([position.get(text, -1) for text in spelt])[codes]  # places in `texts`, by row
    spacing_error = ""
    try:
        if calendar is None:
            units_in = None if units is None else _units_in(position, which, units)
            try:
                form = _recognise_column(table, name, texts, units_in)
            except UnclearSpacing as error:
                rows = which == position[error.text]
                form = Listed(error.in_order)
                spacing_error = str(cell_error(table, name, rows, error.problem))
            calendar = _learn_calendar(name, texts, form)
        else:
            _check_stata_format(table, name, calendar)
        index = np.array([_index(text, calendar) for text in texts])
    except Unreadable as error:
        raise cell_error(table, name, which == position[error.text], error.problem) from None
    return Periods(
        index=np.append(index, -1)[which],  # a missing period's -1 picks the value at the end
        known=which >= 0,
        calendar=calendar,
        column=_column(table, name, calendar, texts=texts, index=index, which=which),
        step=_step(calendar),
        spacing_error=spacing_error,
    )


def _plain(text: str) -> str:
    """Return `text` without the .0 that a file adds to a number, or the 00:00:00 after a date."""
    if whole := re.fullmatch(r"([-+]?\d+)[.,]0+", text):
        return whole[1]
    return re.sub(r"(?<=\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$", "", text)


def _units_in(position: dict[str, int], which: Integers, units: AnyArray) -> UnitsIn:
    @cache
    def rows_by_value() -> Any:
        return pd.Series(which).groupby(which).indices

    def units_in(text: str) -> AnyArray:
        present = units[rows_by_value()[position[text]]]
        return np.unique(present[~pd.isna(present)])

    return units_in


def _recognise_column(
    table: RawTable, name: str, texts: Sequence[str], units_in: UnitsIn | None
) -> PeriodFormat:
    series = table.columns[name]
    if kind := date_kind(table.formats.get(name, "")):
        return recognise_stata(texts, kind, units_in)
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        levels = [_plain(cell_text(level)) for level in series.cat.categories]
        return _recognise_ordered(texts, Listed(tuple(dict.fromkeys(levels))), units_in)
    return _recognise(texts, units_in)


def _learn_calendar(name: str, texts: Sequence[str], form: PeriodFormat) -> Calendar:
    counts = [form.count(text) for text in texts]
    origin = min(counts)
    step = 1 if isinstance(form, Listed) else common_step(counts)
    # Of several spellings of one period, the choice must not depend on the order of the rows.
    labels = {(t - origin) // step: text for text, t in sorted(zip(texts, counts, strict=True))}
    calendar = Calendar(form, origin, step, tuple(sorted(labels.items())))
    if form.unit == "trading day":
        _warn_of_holidays(name, calendar)
    return calendar


def _recognise(texts: Sequence[str], units_in: UnitsIn | None) -> PeriodFormat:
    if are_packed_dates(texts):
        return recognise_dates(texts, units_in)
    for recognise in (recognise_years, recognise_serial_dates, recognise_numbers, recognise_names):
        if form := recognise(texts):
            return form
    first = COUNTED.fullmatch(texts[0])
    if first and not month_in(texts[0]) and not PACKED_DATE.fullmatch(texts[0]):
        for text in texts:
            match = COUNTED.fullmatch(text)
            if not match or (match["word"] or "").lower() != (first["word"] or "").lower():
                raise Unreadable(text, f"is not a period like '{texts[0]}'. {ADVICE}")
    like_first = None if first else recognise_years(texts[:1])
    if like_first:
        odd = next((text for text in texts if not reads(like_first, [text])), texts[-1])
        raise Unreadable(odd, f"is not a period like '{texts[0]}'. {ADVICE}")
    return recognise_dates(texts, units_in)


def _recognise_ordered(
    texts: Sequence[str], declared: Listed, units_in: UnitsIn | None
) -> PeriodFormat:
    """Return the format of an ordered categorical column whose categories are `declared`.

    Categories that can be read as periods keep their gaps. Others follow their declared order.
    """
    in_order = sorted(texts, key=declared.count)
    try:
        form = _recognise(in_order, units_in)
    except Unreadable:
        return declared
    backwards = np.flatnonzero(np.diff([form.count(text) for text in in_order]) < 0)
    if not len(backwards):
        return form
    if in_order == sorted(in_order):
        return form  # the order is only the alphabet's
    if isinstance(form, Names):
        return declared
    at = int(backwards[0])
    raise Unreadable(
        in_order[at + 1],
        f"is an earlier period than '{in_order[at]}', but a later category. "
        "Put the categories in the order of time, or number the periods 1, 2, 3, ...",
    )


def _warn_of_holidays(name: str, calendar: Calendar) -> None:
    """Warn of gaps between trading days other than weekends, since no lag is taken across them.

    A holiday cannot be told from a day whose data were lost.
    """
    gaps = np.flatnonzero(np.diff([index for index, _ in calendar.labels]) > 1)
    if len(gaps):
        _, before_first_gap = calendar.labels[gaps[0]]
        logging.getLogger(__name__).warning(
            "column '%s' has trading days, with %d gap(s) other than weekends, the first after %s. "
            "The days on either side are not taken as adjacent. If these are holidays, number "
            "the trading days 1, 2, 3, ...", name, len(gaps), before_first_gap,
        )  # fmt: skip


def _check_stata_format(table: RawTable, name: str, calendar: Calendar) -> None:
    kind, form = date_kind(table.formats.get(name, "")), calendar.form
    fitted_kind = form.kind if isinstance(form, StataDates) else None
    if kind and not isinstance(form, Numbers) and kind != fitted_kind:
        raise InputError(
            f"{table.name}: the column '{name}' has Stata's format %t{kind}, "
            "but the fitted data's periods do not. Store the periods in the same way in both."
        )


def _index(text: str, calendar: Calendar) -> int:
    form = calendar.form
    try:
        count = form.count(form.number(text) if isinstance(form, StataDates) else text)
    except (ValueError, OverflowError):
        count = None
    if count is None or (count - calendar.origin) % calendar.step:
        _, first_period = calendar.labels[0]
        raise Unreadable(
            text,
            "does not fit the periods of the fitted data, which start at "
            f"'{first_period}' and are {_step(calendar) or 1} apart. Write it in their way.",
        )
    return (count - calendar.origin) // calendar.step


def _column(
    table: RawTable,
    name: str,
    calendar: Calendar,
    *,
    texts: Sequence[str],
    index: Integers,
    which: Integers,
) -> Column:
    """Return the periods as formulas see them: as numbers, or as categories in order of time."""
    form, series = calendar.form, table.columns[name]

    def by_row(values: Any) -> Floats:
        return np.append(values, np.nan)[which]

    if isinstance(form, StataDates):
        return by_row([float(form.number(text)) for text in texts])
    if isinstance(form, Numbers) and form.century is not None and not form.word:
        # 98, 99, 0, 1 count on as 98, 99, 100, 101, so that a trend is a trend.
        return by_row(calendar.origin % 100 + index * calendar.step)
    if is_numeric(series):
        return as_floats(series)
    numerals = all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) for text in texts)
    if numerals and not isinstance(series.dtype, pd.CategoricalDtype):
        return read_column(table, name)
    spelling = dict(zip(index, texts, strict=True)) | dict(calendar.labels)
    present, level = np.unique(index, return_inverse=True)
    return Labels(by_row(level), tuple(spelling[at] for at in present))


def _step(calendar: Calendar) -> str:
    step, unit = calendar.step, calendar.form.unit
    while unit in _LARGER:
        larger, per_larger = _LARGER[unit]
        if step % per_larger != 0:
            break
        step, unit = step // per_larger, larger
    if not unit:
        return "" if step == 1 else str(step)
    return f"1 {unit}" if step == 1 else f"{step} {unit}s"
