"""Missing values, encodings, and Parquet and Stata files."""

import gzip

import numpy as np
import pandas as pd
import pytest

from hospido_mc import InputError, fit
from hospido_mc.io import columnar, readers
from hospido_mc.io.periods.reader import read_periods
from hospido_mc.io.readers import read_table
from hospido_mc.io.text import decode
from hospido_mc.io.values import read_column, read_units


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"g","x"\n"a",1\nNA,2\n"NA",3\n', ["a", "", "NA"]),
        ('"g";"x"\r\na;1\r\nNA;2\r\n', ["a", ""]),
        ('"x" "g"\n1 "a"\n2 NA\n', ["a", ""]),
        ('g,x\n"a",1\nNA,2\n', ["a", ""]),
        ('g,x\na,1\nNA,2\n"NA",3\n', ["a", "", "NA"]),
        ("g,x\nZA,1\nNA,2\n", ["ZA", "NA"]),
        ('g,x\n"Korea, Rep.",1\nNA,2\n', ["Korea, Rep.", "NA"]),
        ('"g","x"\n"a,NA,b",1\n"say ""NA""",2\n', ["a,NA,b", 'say "NA"']),
        ('g,x\r\n"a\rb",1\r\n"a\nb",2\r\n', ["a\rb", "a\nb"]),
        ("g,x\ra,1\rb,2\r", ["a", "b"]),
    ],
)
def test_quoted_cells(path, text, expected):
    path.write_bytes(text.encode())
    assert read_table(path, ["g", "x"]).columns["g"].tolist() == expected


def test_a_bare_na_is_no_unit(path):
    path.write_text('"id","x"\n"ZA",1\nNA,2\n"NA",3\n')
    units, names = read_units(read_table(path, ["id"]), "id")
    assert np.isnan(units).tolist() == [False, True, False] and list(names) == ["NA", "ZA"]


SURVEY = pd.DataFrame(
    {
        "whole": [1, -9, 3],
        "single": np.array([1.5, -9.9, 2.5], dtype="float32"),
        "real": [0.5, -9.0, -90.0],
        "text": ["yes sir", " Don\u2019t know", "never"],
        "level": pd.Categorical(["low", "NA", "high"], ["low", "NA", "high"], ordered=True),
    }
)
WRITERS = {
    "csv": lambda path: SURVEY.to_csv(path),
    "decimal commas": lambda path: SURVEY.to_csv(path, sep=";", decimal=","),
    "parquet": lambda path: SURVEY.to_parquet(path),
    "stata": lambda path: SURVEY.to_stata(path, version=118),
    "xlsx": lambda path: SURVEY.assign(single=[1.5, -9.9, 2.5]).to_excel(path, engine="openpyxl"),
}


@pytest.mark.parametrize("kind", [*WRITERS, "frame", "nullable"])
def test_codes_for_missing_values(path, kind):
    before, data = SURVEY.copy(), SURVEY.convert_dtypes() if kind == "nullable" else SURVEY
    if kind in WRITERS:
        WRITERS[kind](path)
        data = path
    table = read_table(data, list(SURVEY), missing=["-9", "-9.9", "don't know", "NA"])
    for name in SURVEY:
        column = read_column(table, name)
        assert np.isnan(getattr(column, "codes", column)).tolist() == [False, True, False], name
    pd.testing.assert_frame_equal(SURVEY, before)


def test_codes_leave_the_decimal_mark_alone(path):
    path.write_text("x;z\n1,234;0,5\n-9,0;0,5\n2,500;0,5\n")
    column = read_column(read_table(path, ["x"], missing=["-9"]), "x")
    np.testing.assert_array_equal(column, [1.234, np.nan, 2.5])


def test_codes_leave_long_ids_apart():
    table = read_table({"id": [10**18, 10**18 + 1, -9]}, ["id"], missing=[-9])
    assert read_units(table, "id")[0][:2].tolist() == [0, 1]


def test_encoding_is_proposed_only_where_it_can_be_given(path, caplog):
    raw = "id,x\n商店1,1\n".encode("cp932")
    path.write_bytes(raw)
    with pytest.raises(InputError, match="line 2.*--encoding"):
        read_table(path, ["id"])
    assert read_table(path, ["id"], encoding="cp932").columns["id"][0] == "商店1"
    for read in (lambda: decode(raw, "study.yaml"), lambda: read_table(path, None)):
        with pytest.raises(InputError, match=r"as UTF-8\.$"):
            read()
    path.write_bytes("id,x\nМосква,1\n".encode("cp1251"))
    read_table(path, ["id"])
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    "raw", ["id,x\nが,1\nＢ,2\n".encode("cp932"), "id,x\nが,1\n".encode("iso2022_jp")]
)
def test_text_that_a_wrong_encoding_would_merge_or_split_is_refused(path, raw):
    path.write_bytes(raw)
    with pytest.raises(InputError, match="--encoding"):
        read_table(path, ["id"])


@pytest.mark.parametrize("kind", ["parquet", "stata"])
def test_the_size_limit_is_for_the_needed_columns(path, monkeypatch, kind):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 20))).add_prefix("v")
    getattr(frame.assign(zero=0.0), f"to_{kind}")(path)
    monkeypatch.setattr(readers, "MAX_BYTES", 20_000)
    monkeypatch.setattr(columnar, "_CHUNK_BYTES", 50_000)
    assert path.stat().st_size > 100_000
    table = read_table(path, ["V7", "v7", "v2"])
    assert table.columns["V7"].tolist() == frame.v7.tolist()
    assert table.positions["V7"] == table.positions["v7"] == table.positions["v2"] + 5
    with pytest.raises(InputError, match="in the columns that are needed"):
        read_table(path, ["v1", "v2", "zero"])
    with pytest.raises(InputError, match="Did you mean 'zero'"):
        read_table(path, ["zeros"])


def test_parquet_keeps_indexes_and_ordered_categories(path):
    grade = pd.Categorical(["low", "high", "low"], ["low", "mid", "high"], ordered=True)
    months = pd.period_range("2001-01", periods=3, freq="M")
    frame = pd.DataFrame({"id": [4, 5, 6], "t": months, "a.b": [1, 2, 3], "grade": grade})
    frame.set_index(["id", "t"]).to_parquet(path, row_group_size=2)
    for wanted in (["id", "grade"], ["t", "a.b"], ["id", "t"]):
        for name, column in read_table(path, wanted).columns.items():
            assert (column.tolist(), column.dtype) == (frame[name].tolist(), frame[name].dtype)
    assert list(read_table(path, ["grade"]).columns["grade"].cat.categories) == [
        "low",
        "mid",
        "high",
    ]
    frame.rename_axis("row").to_parquet(path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read_table(path, ["row", "id"]).columns["row"].tolist() == [0, 1, 2]


def save_stata(path, numbers, display_format):
    pd.DataFrame({"t": np.array(numbers, dtype=float)}).to_stata(path, write_index=False)
    raw = path.read_bytes()
    path.write_bytes(
        raw.replace(b"%10.0g".ljust(20, b"\0"), display_format.encode().ljust(20, b"\0"))
    )


NEW_YEAR_2017 = 20820 * 86_400_000  # in milliseconds; the 27th leap second came just before
HOUR = 3_600_000


@pytest.mark.parametrize(
    ("display_format", "numbers", "step"),
    [
        ("%ty", [2001, 2002, 2003], "1 year"),
        ("%th", [83, 84, 85], "1 half-year"),
        ("%tq", [-1, 0, 1], "1 quarter"),
        ("%-tmCCYY_Mon", [499, 500, 501], "1 month"),
        ("%tw", [2338, 2339, 2340], "1 week"),
        ("%td", [15006, 15034, 15065], "1 month"),
        ("%td", [20011, 20012, 20013], "1 day"),
        ("%dD_m_Y", [22343, 22344, 22347, 22348], "1 trading day"),
        ("%tc", [NEW_YEAR_2017 + HOUR * h for h in (-1, 0, 1)], "1 hour"),
        ("%tC", [NEW_YEAR_2017 + ms for ms in (26_000 - HOUR, 27_000, 27_000 + HOUR)], "1 hour"),
        ("%tbnyse", [7, 8, 9], "1 business day"),
        ("%tg", [1, 2, 3], ""),
    ],
)
def test_stata_dates_are_numbers_with_the_right_adjacency(path, display_format, numbers, step):
    save_stata(path, numbers, display_format)
    table = read_table(path, ["t"])
    periods = read_periods(table, "t")
    assert (periods.index.tolist(), periods.step) == (list(range(len(numbers))), step)
    assert periods.column.tolist() == read_column(table, "t").tolist() == numbers
    if display_format != "%tC":  # which pandas does not convert
        again = read_periods(read_table(pd.read_stata(path), ["t"]), "t", periods.calendar)
        assert (again.index.tolist(), again.column.tolist()) == (periods.index.tolist(), numbers)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    return pd.DataFrame({"id": np.repeat(range(10), 4), "x": x, "y": x + rng.normal(size=40)})


def test_series_whose_rows_are_in_different_orders_are_refused(frame):
    shuffled = frame.x.sort_values()
    with pytest.raises(InputError, match="same row labels in different orders"):
        read_table({"y": frame.y, "x": shuffled}, ["y", "x"])
    by_position = read_table({"y": frame.y.to_numpy(), "x": shuffled}, ["y", "x"])
    assert by_position.columns["x"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.ones((40, 2)), "'x' must be one column"), ([[1]] * 40, "'x' holds lists")],
)
def test_a_column_with_several_values_in_a_row_is_refused(frame, values, message):
    with pytest.raises(InputError, match=message):
        fit(data=dict(frame) | {"x": values}, formula="y ~ x | id", family="gaussian")


def test_a_path_may_start_at_the_home_folder(frame, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    frame.to_csv(tmp_path / "panel.csv")
    assert len(read_table("~/panel.csv", ["x"]).columns["x"]) == 40


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(x, 1, 2) | id", r"write C\(v\), or C\(v, base\)"),
        ("y ~ mean(x, id) | id", r"write mean\(v\)"),
        ("y ~ `==`('a') | id", "not a numerical expression"),
        ("y ~ log(C(lag(x, 9))) | id", "no row has everything"),
        ("C(lag(y, 9)) ~ x | id", "no row has everything"),
    ],
)
def test_a_misused_function_gets_a_remedy(frame, formula, message):
    with pytest.raises(InputError, match=message):
        fit(data=frame.assign(t=frame.index % 4), formula=formula, family="gaussian", time="t")
