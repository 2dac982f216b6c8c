"""Periods that are parts or runs of years: 2001Q1, 2001-03, 2001w50, 200103 and 1990-1994."""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from hospido_mc.io.periods.formats import (
    PeriodFormat,
    UnclearSpacing,
    Unreadable,
    century_start,
    full_year,
    reads,
    same_spacing,
    share_filled,
)
from hospido_mc.io.periods.names import Listed

_PER_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 52}
_YEAR = r"(?:fy ?)?(?P<year>\d{4}|\d\d)"
_MONTH, _WEEK = r"(?P<part>0?[1-9]|1[0-2])", r"(?P<part>0?[1-9]|[1-4]\d|5[0-3])"
_SPELT = {
    "quarter": (
        rf"{_YEAR}[-: /]?q(?P<part>[1-4])",
        rf"q(?P<part>[1-4])[-: /]?{_YEAR}",
        rf"(?P<part>[1-4])q[- ]?{_YEAR}",
    ),
    "half-year": (rf"{_YEAR}[-: /]?[hs](?P<part>[12])", rf"[hs](?P<part>[12])[-: /]{_YEAR}"),
    "month": (
        rf"(?P<year>\d{{4}})[-/:]{_MONTH}",
        rf"{_YEAR}[- ]?m{_MONTH}",
        rf"{_MONTH}[-/](?P<year>\d{{4}})",
    ),
    "week": (rf"{_YEAR}[- ]?w{_WEEK}", rf"w{_WEEK}[- /]{_YEAR}"),
}
_PACKED = {
    "quarter": (r"(?P<year>(?:19|20)\d\d)(?P<part>[1-4])",),
    "month": (r"(?P<year>(?:19|20)\d\d)(?P<part>0[1-9]|1[0-2])",),
    "week": (r"(?P<year>(?:19|20)\d\d)(?P<part>[0-4]\d|5[0-3])",),
}
_SPAN = re.compile(
    r"(?:[^\W\d_]+ ?)?(?P<first>\d{4}|\d\d)(?: ?[-/_\u2013\u2014] ?| to )(?P<last>\d{4}|\d\d)"
)
_PACKED_SPAN = re.compile(r"(?P<first>(?:19|20)\d\d)(?P<last>\d{4}|\d\d)")


@dataclass(frozen=True)
class YearParts:
    """A format of periods that are a year and a numbered part of it, such as a quarter."""

    unit: str
    packed: bool  # digits only, as in 200103
    century: int | None = None  # the first year that two digits can stand for, if years have two
    iso: bool = False  # whether weeks are ISO's, of which some years have 53, or Stata's 52

    def split(self, text: str) -> tuple[int, int]:
        """Return the year in `text` and the number of its part."""
        match = _match(text, self.unit, self.packed)
        if not match:
            raise ValueError(text)
        return full_year(match["year"], self.century), int(match["part"])

    def count(self, text: str) -> int:
        """Return the number of half-years, quarters, months or weeks from year 0 to `text`."""
        year, part = self.split(text)
        if self.iso:
            return datetime.date.fromisocalendar(year, part, 1).toordinal() // 7
        if not 1 <= part <= _PER_YEAR[self.unit]:
            raise ValueError(text)
        return year * _PER_YEAR[self.unit] + part


@dataclass(frozen=True)
class Spans:
    """A format of periods that are runs of years, such as 2001/02 and 1990-1994."""

    lengths: frozenset[int]  # the last year less the first
    century: int | None = None
    packed: bool = False  # digits only, as in 200102
    unit: str = "year"

    def count(self, text: str) -> int:
        """Return the first year of the run `text`."""
        first, last = _span(text, self.century, self.packed)
        if last - first not in self.lengths:
            raise ValueError(text)
        return first


def recognise_years(texts: Sequence[str]) -> PeriodFormat | None:
    """Return the format of `texts` if all are parts of years or all are runs of years, or None."""
    school_years = Spans(frozenset({1}), packed=True)
    if len(texts) > 2 and reads(school_years, texts):
        return school_years
    spans = _recognise_spans(texts)
    if isinstance(spans, Spans) and spans.lengths == {1}:
        return spans  # 2001/02 and 2002/03 are school years, and not months
    for packed, units in ((False, _SPELT), (True, _PACKED)):
        for unit in units:
            if all(_match(text, unit, packed) for text in texts):
                return _recognise_parts(texts, unit, packed)
    return spans


def _match(text: str, unit: str, packed: bool) -> re.Match[str] | None:
    patterns = _PACKED[unit] if packed else _SPELT[unit]
    for pattern in patterns:
        match = re.fullmatch(pattern, text, re.I)
        if match:
            return match
    return None


def _recognise_parts(texts: Sequence[str], unit: str, packed: bool) -> YearParts | None:
    matches = (_match(text, unit, packed) for text in texts)
    short = [int(match["year"]) for match in matches if match and len(match["year"]) == 2]
    form = YearParts(unit, packed, century_start(short) if short else None)
    if unit == "week":
        return _recognise_weeks(texts, form)
    lettered = any(re.search("[a-z]", text, re.I) for text in texts)
    iso_months = all(re.fullmatch(r"\d{4}-\d\d|\d\d[-/]\d{4}", text) for text in texts)
    if not (lettered or iso_months):
        _refuse_shorter_year(texts, form)
    return form


def _refuse_shorter_year(texts: Sequence[str], form: YearParts) -> None:
    """Raise UnclearSpacing if a year may have fewer parts than `form` supposes.

    For example, 20011, 20012 and 20021 are consecutive as half-years, but have a gap as quarters.
    """
    pairs = [form.split(text) for text in texts]
    highest = max(part for _, part in pairs)
    other = {2: "half-years", 3: "thirds of a year", 4: "quarters"}.get(highest)
    shorter = [year * highest + part for year, part in pairs]
    if other and not same_spacing(shorter, [form.count(text) for text in texts]):
        raise UnclearSpacing(
            texts[0],
            f"may count {other} or {form.unit}s, as no year goes beyond part {highest}. "
            "Write 2001H1, 2001Q1 or 2001m1, or number the periods 1, 2, 3, ...",
            in_order=sorted(texts, key=form.split),
        )


def _recognise_weeks(texts: Sequence[str], stata: YearParts) -> YearParts | None:
    """Return the format of ISO weeks or of Stata's, or None if plain numbers will do.

    The two kinds of week differ only at the end of a year with 53 ISO weeks.
    """
    iso = YearParts("week", stata.packed, stata.century, iso=True)
    pairs = [stata.split(text) for text in texts]
    years, weeks = {year for year, _ in pairs}, {week for _, week in pairs}
    if stata.packed:
        if len(weeks) == 1 or (len(years) == 1 and (0 in weeks or not reads(iso, texts))):
            return None  # plain numbers are spaced just the same
        if len(years) > 1 and (0 in weeks or max(weeks) < 48):
            raise UnclearSpacing(
                texts[0],
                "looks like a year and a part of it, but the parts are neither months nor a "
                "year's weeks from 1. Write dates, or number the periods 1, 2, 3, ...",
                in_order=sorted(texts, key=stata.split),
            )
    if 53 in weeks or all("-W" in text for text in texts):
        for text in texts:
            if not reads(iso, [text]):
                raise Unreadable(text, "is not an ISO week. Write the date of each week's start.")
        return iso
    if all(re.fullmatch(r"\d{4}w\d\d?", text) for text in texts):
        return stata
    for year in range(min(years), max(years)):
        if datetime.date(year, 12, 28).isocalendar().week == 53:
            raise UnclearSpacing(
                next(
                    text
                    for text, (its_year, _) in zip(texts, pairs, strict=True)
                    if its_year > year
                ),
                f"follows {year}, which has 53 ISO weeks, but no row is in a week 53. Write "
                f"{year}-W52 for ISO weeks, or {year}w52 if every year has 52 weeks, as in Stata.",
                in_order=sorted(texts, key=stata.split),
            )
    return iso


def _span(text: str, century: int | None, packed: bool = False) -> tuple[int, int]:
    """Return the first and the last year of the run of years `text`."""
    match = (_PACKED_SPAN if packed else _SPAN).fullmatch(text)
    if not match:
        raise ValueError(text)
    first = full_year(match["first"], century)
    return first, full_year(match["last"], first)


def _recognise_spans(texts: Sequence[str]) -> PeriodFormat | None:
    matches = [match for match in map(_SPAN.fullmatch, texts) if match]
    if len(matches) < len(texts):
        return None
    short = [int(match["first"]) for match in matches if len(match["first"]) == 2]
    century = century_start(short) if short else None
    spans = {_span(text, century): text for text in texts}
    lengths = frozenset(last - first for first, last in spans)
    if min(lengths) < 0 or (short and lengths != {1}):
        return None
    neighbours = list(itertools.pairwise(sorted(spans)))
    breaks = {next_first - last for (_, last), (next_first, _) in neighbours}
    if len(lengths) > 1 and min(breaks) < 0:
        return None  # they overlap, so they are hardly spans
    if breaks in ({0}, {1}) and share_filled([first for first, _ in spans]) < 1:
        return Listed(tuple(spans[span] for span in sorted(spans)))  # unequal, but with no gap
    return Spans(lengths, century)
