"""Periods come in the right order and adjacency, or are refused with the cause."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hospido_mc import InputError
from hospido_mc.io.dataset import arrange
from hospido_mc.io.periods.reader import read_periods
from hospido_mc.io.readers import read_table

SEEDED = settings(derandomize=True, deadline=None, max_examples=60)


def periods(values, calendar=None, units=None):
    values = values.split(";") if isinstance(values, str) else values
    return read_periods(read_table({"t": values}, ["t"]), "t", calendar, units)


def index(values, calendar=None, units=None):
    return periods(values, calendar, units).index.tolist()


def ordered(values, categories=None):
    return pd.Categorical(values, categories or values, ordered=True)


CONSECUTIVE = [
    ("2021-03-02 22:00;2021-03-02 23:00;2021-03-03 00:00", "1 hour"),
    ("3/13/2021 11:45 AM;3/13/2021 12:00 PM;3/13/2021 12:15 PM", "15 minutes"),
    ("2021-03-02T10:00:00.5Z;2021-03-02T10:00:01Z;2021-03-02T10:00:01.5Z", "500 milliseconds"),
    ("02mar2021 23:59:59;03mar2021 00:00:00;03mar2021 00:00:01", "1 second"),
    ("2021030223;2021030300;2021030301", "1 hour"),
    ("9:30;10:00;10:30", "30 minutes"),
    ("2021-03-04;2021-03-05;2021-03-08;2021-03-09", "1 trading day"),
    ("2021-03-19;2021-03-26;2021-04-01;2021-04-09", "1 week"),
    ("2021-01-15;2021-02-19;2021-03-19;2021-04-16;2021-05-21", "1 month"),
    ("2001-12-17;2001-12-24;2002-01-01;2002-01-08", "1 week"),
    ("37195;37225;37256;37287", "1 month"),
    ("37195;37196;37197", ""),
    ("2001364;2001365;2002001", "1 day"),
    ("Nov-99;Dec-99;Jan-00", "1 month"),
    ("Oct-01;Nov-01;Dec-01;Jan-02", "1 month"),
    ("Oct-01;Oct-02;Oct-03", ""),
    ("déc. 2001;janv. 2002;févr. 2002", "1 month"),
    ("11/30/99;12/31/99;1/31/00", "1 month"),
    ("31.12.67;31.12.68;31.12.69;31.12.70", "1 year"),
    ("30-Dec-99;31-Dec-99;01-Jan-00", "1 day"),
    ("2004w51;2004w52;2005w1", "1 week"),
    ("2004-W52;2004-W53;2005-W01", "1 week"),
    ("200452;200453;200501", "1 week"),
    ("200151;200152;200201", "1 week"),
    ("200111;200112;200201", "1 month"),
    ("200111.0;200112.0;200201.0", "1 month"),
    ("20013;20014;20021", "1 quarter"),
    ("20018;20019;20020;20021", ""),
    ("200198;200199;200200", ""),
    ("2001S2;2002S1;2002S2", "1 half-year"),
    ("99Q4;00Q1;00Q2", "1 quarter"),
    ("1990-1994;1995-1999;2000-2004", "5 years"),
    ("1990\u201394;1995\u201399;2000\u201304", "5 years"),
    ("1990-1992;1993-1999;2000-2004", ""),
    ("199899;199900;200001;200102", "1 year"),
    ("20012002;20022003;20032004", "1 year"),
    ("98/99;99/00;00/01", "1 year"),
    ("Jan;February;MAR", "1 month"),
    ("Nov;Dec;Jan;Feb", "1 month"),
    ("Mon;Tue;Wed;Thu;Fri;Sat;Sun", "1 day"),
    ("Sun;Mon;Tue;Wed;Thu;Fri;Sat", "1 day"),
    ("FY98;FY99;FY00;FY01", "1 year"),
    ("98;99;0;1", "1 year"),
    ("80;90;00;10", "10 years"),
    ("wave-1;wave-2;wave-3", ""),
    ("t-1;t0;t+1", ""),
    ("gen1;gen2;gen3", ""),
]


@pytest.mark.parametrize(("written", "step"), CONSECUTIVE)
def test_consecutive_periods(written, step):
    read = periods(written)
    assert (read.index.tolist(), read.step) == (list(range(written.count(";") + 1)), step)
    calendar = pickle.loads(pickle.dumps(read.calendar))
    assert [index([text], calendar)[0] for text in written.split(";")] == read.index.tolist()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("2004-W51;2004-W52;2005-W01", [0, 1, 3]),
        ("FY96;FY97;FY99;FY01", [0, 1, 3, 5]),
        ("0;1;3;6;12;24", [0, 1, 3, 6, 12, 24]),
        ("0;7;14;30;90", [0, 7, 14, 30, 90]),
        ("2021-03-01;2021-03-03;2021-03-05;2021-03-08", [0, 2, 4, 7]),
        ("2021-03-05;2021-03-06;2021-03-08", [0, 1, 3]),
        ("1990-1994;1995-1999;2005-2009", [0, 1, 3]),
        ("Mar;Jan;Feb;Jun", [2, 0, 1, 5]),
    ],
)
def test_gaps_stay_gaps(written, expected):
    assert index(written) == expected


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("20011;20012;20021", "half-years or quarters"),
        ("2001-1;2001-2;2002-1", "half-years or months"),
        ("200103;200104;200201", "quarters or months"),
        ("200110;200120;200130;200210", "neither months nor"),
        ("200451;200452;200501", "53 ISO weeks"),
        ("2001-W52;2001-W53", "not an ISO week"),
        ("Oct-30;Oct-31;Nov-01", "with its year or with its day"),
        ("01/02/03;01/03/03;01/04/03", "day/month or month/day"),
        ("21-10-30;21-10-31;21-11-01", "year/month/day"),
        ("96;97;99;1;3", "two-digit year"),
        ("112001;122001;12002", "ends in its year"),
        ("9711;9712;9801", "two-digit year"),
        ("970130;970131;970201", "two-digit year"),
        ("Jul;Oct;Jan;Apr", "which month comes first"),
        ("23:00;00:00;01:00", "past midnight"),
        ("t-3;t-2;t-1", "minus sign"),
        ("2021-03-02 10:00Z;2021-03-02 11:00", "no time zone"),
        ("2001Q1;2001Q2;2001Q5", "row 3.*not a period like"),
        ("2001;2002;2003-01-01", "row 3"),
        ("before;after", "not a period"),
    ],
)
def test_ambiguous_periods_are_refused(written, cause):
    with pytest.raises(InputError, match=cause):
        table = {"t": written.split(";"), "unit": [1] * (written.count(";") + 1)}
        arrange(read_table(table, ["unit", "t"]), "unit", "t").check_spacing()


def test_a_holiday_is_a_gap_and_is_named(caplog):
    days = pd.bdate_range("2021-06-28", "2021-07-09").drop("2021-07-05")
    assert index(days) == [0, 1, 2, 3, 4, 6, 7, 8, 9]
    assert "after 2021-07-02" in caplog.text


def test_other_weekends():
    days = pd.bdate_range("2021-01-03", periods=15, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert index(days) == list(range(15))


@pytest.mark.parametrize("start", ["2021-03-27 20:00", "2021-10-30 20:00"])
@pytest.mark.parametrize("frequency", ["h", "30min", "D"])
def test_a_change_of_the_clocks_leaves_no_gap(start, frequency):
    stamps = pd.date_range(start, periods=20, freq=frequency, tz="Europe/Madrid")
    assert index(stamps) == index(stamps.astype(str)) == list(range(20))


def test_shifts_follow_the_local_clock():
    shifts = pd.date_range("2021-03-26 08:00", periods=8, freq="12h").tz_localize("Europe/Madrid")
    assert index(shifts) == list(range(8))


def test_a_time_of_day_counts_only_if_it_marks_periods():
    diary = "2021-03-02 08:13:05;2021-03-03 19:40:11;2021-03-02 21:02:47;2021-03-03 07:00:09"
    assert index(diary) == index(diary, units=np.array([1, 1, 2, 2])) == [0, 1, 0, 1]
    slots = "2021-03-02 08:00;2021-03-03 08:00;2021-03-02 09:00;2021-03-03 09:00"
    assert index(slots, units=np.array([1, 1, 2, 2])) == [0, 1, 0, 1]
    assert index(slots, units=np.array([1, 1, 1, 1])) == [0, 24, 1, 25]


@pytest.mark.parametrize("frequency", ["Y", "Q", "Q-MAR", "M", "W", "W-WED", "D", "h", "min", "s"])
def test_pandas_periods(frequency):
    assert index(pd.period_range("2004-12-20", periods=30, freq=frequency)) == list(range(30))


def test_durations():
    assert index(pd.to_timedelta([-12, 0, 12, 24], "h")) == [0, 1, 2, 3]


def test_ordered_categories():
    assert index(ordered(["post", "pre", "end"], ["pre", "mid", "post", "end"])) == [2, 0, 3]
    assert index(ordered(["Jul", "Oct", "Jan", "Apr"])) == [0, 1, 2, 3]
    assert index(ordered([2001, 2002, 2004])) == [0, 1, 3]
    assert index(ordered(["wave10", "wave8", "wave9"])) == [2, 0, 1]
    with pytest.raises(InputError, match="later category"):
        periods(ordered([2003, 2002, 2001]))


def test_two_digit_years_make_a_trend():
    assert periods([98, 99, 0, 1]).column.tolist() == [98, 99, 100, 101]


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        ([2001, 2002, 2003], [1999, 2001, 2003], [-2, 0, 2]),
        ([1990, 1992, 1994], "1994.0;1998", [2, 4]),
        ("2001-01;2001-02;2001-03", "2001-02", [1]),
        ("31/01/2001;28/02/2001", "31/03/2001", [2]),
        ("01/13/2001;01/14/2001", "02/01/2001", [19]),
        ("31/01/2001;28/02/2001", pd.to_datetime(["2000-12-31"]), [-1]),
        ("2001q1;2001q2", pd.period_range("2002Q1", periods=1, freq="Q"), [4]),
        ("FY97;FY98;FY99", "FY00", [3]),
        ("200151;200152;200201", "200202", [3]),
        (ordered(["pre", "post"]), "post", [1]),
    ],
)
def test_new_periods_are_read_on_the_fits_calendar(fitted, new, expected):
    assert index(new, periods(fitted).calendar) == expected


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ([1990, 1992], [1991]),
        ([2001, 2002], "2001Q1"),
        ("2001Q1;2001Q2", [2001]),
        ("wave1;wave2", "round1"),
        ("2001-01-31;2001-02-28", "2001-03-15"),
        ("2001-01-01;2001-02-01", "2001-03-02"),
        ("2001-01-01;2001-01-02", "2001-01-02 12:00"),
        ("2021-03-04;2021-03-05;2021-03-08;2021-03-09", "2021-03-06"),
        (ordered(["pre", "post"]), "later"),
    ],
)
def test_new_periods_off_the_calendar_are_refused(fitted, new):
    with pytest.raises(InputError, match="does not fit the periods of the fitted data"):
        periods(new, periods(fitted).calendar)


def test_missing_periods_are_told_from_early_ones():
    read = periods([2000, np.nan, 2001], periods([2001, 2002]).calendar)
    assert (read.index.tolist(), read.known.tolist()) == ([-1, -1, 0], [True, False, True])


def test_new_periods_take_the_fits_spelling():
    calendar = periods("31/01/2001;28/02/2001").calendar
    assert periods(pd.to_datetime(["2001-02-28"]), calendar).column.levels == ("28/02/2001",)


@SEEDED
@given(
    st.dates(datetime.date(1930, 1, 1), datetime.date(2030, 1, 1)),
    st.sampled_from(["D", "B", "W", "MS", "ME", "BME", "QE", "YS", "h", "15min"]),
    st.sampled_from(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d%b%Y %H:%M:%S"]),
    st.permutations(range(15)),
)
def test_regular_dates_are_never_misread(start, frequency, spelling, order):
    stamps = pd.date_range(start, periods=15, freq=frequency)[order]
    assert index(stamps) == order
    try:
        assert index(stamps.strftime(spelling)) == order
    except InputError as error:
        assert "may be" in str(error)


@SEEDED
@given(st.lists(st.text("0123459-/:. QWwJan", max_size=10), min_size=1, max_size=4))
def test_any_text_gives_periods_or_a_message(texts):
    try:
        assert periods(texts).index.max() >= 0
    except InputError as error:
        assert "'t'" in str(error)
