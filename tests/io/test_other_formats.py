"""SPSS, SAS, R and Feather files, and R's write.table. tools/write_with_r.R made the R files."""

import contextlib
import datetime
import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

from hospido_mc import InputError, fit
from hospido_mc.io import readers
from hospido_mc.io.readers import read_table

FROM_R = DATA / "r" / "files"
PANEL = pd.read_csv(FROM_R / "panel.csv")
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt 5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "feather": pd.DataFrame.to_feather,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def result(data, formula="y ~ x + g + lag(y) | unit", time="year", **options):
    fitted = fit(formula, data, time=time, family="gaussian", **options)["MLE"]
    return {**fitted.coefficients.estimate, "rows": fitted.rows_used}


def same(data, **options):
    assert result(data, **options) == pytest.approx(result(PANEL), rel=1e-10)


def cells(path, name, **options):
    column = read_table(path, [name], **options).columns[name]
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize(
    "name",
    [
        "default.txt",
        "commas.txt",
        "panel.rds",
        "ascii.rds",
        "pdata.rds",
        "list.rds",
        "workspace.RData",
    ],
)
def test_what_r_writes_gives_the_fit_of_the_frame(name):
    same(FROM_R / name)


@pytest.mark.parametrize("kind", WRITERS)
def test_other_formats_give_the_fit_of_the_frame(path, kind):
    WRITERS[kind](PANEL, path)
    same(path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    same(path)
    with pytest.raises(InputError, match="Did you mean 'year'"):
        result(path, "y ~ i.yaer | unit")


def test_a_sas_data_set():
    fitted = fit("y ~ x | unit", DATA / "panel.sas7bdat")["MLE"]
    assert fitted.coefficients.estimate["x"] == pytest.approx(1.65081, abs=1e-5)  # as from its CSV


def test_an_r_file_in_another_archive(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(FROM_R / "panel.rds", "panel.rds")
    same(path)
    plain = gzip.decompress((FROM_R / "panel.rds").read_bytes())
    path.write_bytes(pa.compress(plain, "zstd", asbytes=True))
    same(path)


R_TYPES = {
    "counted": [1, 2, 3],
    "whole": [1, None, 3],
    "truth": [1, None, 0],
    "sorted": [1, 2, 3],
    "spelt": ["100000", None, "0.5"],
    "text": ["café", None, "thé"],
    "level": ["b", None, "a"],
    "day": [pd.Timestamp("2001-03-31"), None, pd.Timestamp("1959-12-31")],
    "time": [pd.Timestamp("2001-07-01 00:00+02:00"), None, pd.Timestamp("2001-12-01 08:30+01:00")],
    "scaled": [-1, 0, 1],
    "survey": [1, None, None],
    "labelled": [1, None, 2],
    "long": [2**60 + 1, None, 0],
}


@pytest.mark.parametrize(("name", "expected"), R_TYPES.items(), ids=R_TYPES)
def test_r_types(name, expected):
    assert cells(FROM_R / "types.rds", name, missing=["Don't know"]) == expected


def test_factors_keep_their_order_and_times_their_zone():
    columns = read_table(FROM_R / "types.rds", ["level", "rank", "time"]).columns
    assert columns["level"].dtype == pd.CategoricalDtype(["b", "a", "unused"])
    assert columns["level"].cat.categories[0] == "b"
    assert columns["rank"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert columns["time"][0].day == 1


@pytest.mark.parametrize(
    ("name", "column", "message"),
    [
        ("types.rds", "wide", "a matrix"),
        ("types.rds", "nested", "lists"),
        ("matrix.rds", "unit", "no data frame"),
        ("raw.RData", "unit", "saveRDS"),
        ("two.RData", "unit", "panel, early all fit. Choose one with --sheet"),
    ],
)
def test_r_files_that_are_refused(name, column, message):
    with pytest.raises(InputError, match=message):
        read_table(FROM_R / name, [column])


def test_sheet_chooses_a_data_frame_or_a_data_set(path):
    assert len(cells(FROM_R / "two.RData", "x", sheet="early")) == 36
    members = []
    for name, frame in {"PANEL": PANEL, "EARLY": PANEL[PANEL.year < 2004]}.items():
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=5)
        members.append(path.read_bytes())
    path.write_bytes(members[0] + members[1][240:])  # after the library's own header
    same(path, sheet="panel")
    assert len(cells(path, "x", sheet="early")) == 36
    with pytest.raises(InputError, match="--sheet"):
        result(path)


def test_spss_labels_and_missing_values(path):
    pyreadstat.write_sav(
        pd.DataFrame({"q": [1, -9, 95, 8], "s": ["a", "DK", "", "b"]}),
        path,
        missing_ranges={"q": [-9, {"lo": 90, "hi": 99}], "s": ["DK"]},
        variable_value_labels={"q": {1: "agree", 8: "refusé"}},
    )
    assert cells(path, "q") == [1, None, None, 8]
    assert cells(path, "q", missing=["Refusé"]) == [1, None, None, None]
    assert cells(path, "s") == ["a", None, "", "b"]


@pytest.mark.parametrize(
    ("write", "display_format"),
    [
        (pyreadstat.write_sav, "QYR8"),
        (pyreadstat.write_sav, "ADATE10"),
        (pyreadstat.write_xport, "YYQ6."),
        (pyreadstat.write_xport, "MONYY7."),
    ],
)
def test_dates_are_periods(path, write, display_format):
    dates = [datetime.date(2001, 3 * (year - 2001) + 1, 1) for year in PANEL.year]
    write(PANEL.assign(year=dates), path, variable_format={"year": display_format})
    assert cells(path, "year")[1] == pd.Timestamp("2001-04-01")
    same(path)


def test_spss_words_that_differ_in_their_last_byte_never_merge(path):
    pyreadstat.write_sav(pd.DataFrame({"g": ["cafQ", "cafZ"]}), path)  # which declares UTF-8
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9").replace(b"cafZ", b"caf\xe8"))
    with pytest.raises(InputError, match="--encoding"):
        cells(path, "g")
    assert cells(path, "g", encoding="cp1252") == ["café", "cafè"]


def test_spss_text_that_was_cut_within_a_character_is_read(path):
    pyreadstat.write_sav(pd.DataFrame({"g": ["thé", "cafQ", "cafZ"]}), path)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xc3").replace(b"cafZ", b"caf\xc4"))
    assert cells(path, "g") == ["thé", "caf\\xc3", "caf\\xc4"]


@pytest.mark.parametrize("kind", ["sav", "xpt 8"])
def test_encodings(path, kind, caplog):
    WRITERS[kind](pd.DataFrame({"g": ["cafQs", "b"]}), path)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    assert cells(path, "g", encoding="cp1251") == ["cafйs", "b"]
    if kind == "sav":  # which declares UTF-8
        with pytest.raises(InputError, match="--encoding"):
            cells(path, "g")
    else:
        assert cells(path, "g") == ["cafés", "b"] and "Windows-1252" in caplog.text
    with pytest.raises(InputError, match="unknown encoding"):
        cells(path, "g", encoding="klingon")


@pytest.mark.parametrize("kind", ["sav", "zsav", "feather"])
def test_the_size_limit_is_for_the_needed_columns(path, monkeypatch, kind):
    WRITERS[kind](pd.DataFrame(np.zeros((100, 4)), columns=list("abcd")), path)
    monkeypatch.setattr(readers, "MAX_BYTES", 2000)
    assert len(read_table(path, ["a", "b"]).columns["a"]) == 100
    with pytest.raises(InputError, match="columns that are needed"):
        read_table(path, ["a", "b", "c"])


def test_much_text_in_an_r_file_is_refused(monkeypatch):
    monkeypatch.setattr(readers, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="25 cells of text"):
        result(FROM_R / "panel.rds")


@pytest.mark.parametrize("kind", [*WRITERS, "rds", "sas7bdat"])
def test_a_file_that_is_cut_short_is_refused(path, kind):
    if kind in WRITERS:
        WRITERS[kind](PANEL, path)
    elif kind == "rds":
        path.write_bytes(gzip.decompress((FROM_R / "panel.rds").read_bytes()))
    else:
        path.write_bytes((DATA / "panel.sas7bdat").read_bytes())
    whole = path.read_bytes()
    for lost in (25, 160, len(whole) // 2):
        path.write_bytes(whole[:-lost])
        with pytest.raises(InputError, match="damaged"):
            read_table(path, ["unit", "y"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(at=st.integers(0, 2500), byte=st.integers(0, 255))
def test_any_damage_to_an_r_file_gives_a_table_or_a_message(tmp_path_factory, at, byte):
    raw = bytearray(gzip.decompress((FROM_R / "panel.rds").read_bytes()))
    raw[at % len(raw)] = byte
    path = tmp_path_factory.mktemp("damaged") / "data"
    path.write_bytes(raw)
    with contextlib.suppress(InputError):
        read_table(path, ["unit", "g", "y"])


@pytest.mark.parametrize("name", ["panel.sas7bdat", "r/files/panel.rds"])
def test_without_the_extra(monkeypatch, name):
    for module in ("pyreadstat", "rdata.parser"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install '.\[formats\]'"):
        result(DATA / name)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_pickle_is_refused_with_the_reason(path, compression):
    PANEL.to_pickle(path, compression=compression)
    with pytest.raises(InputError, match="can run any code"):
        result(path)


def test_csv_lines_in_one_column_of_a_workbook(tmp_path):
    lines = pd.Series(PANEL.to_csv(index=False).splitlines())
    lines.to_excel(tmp_path / "a.xlsx", index=False, header=False)
    with pytest.raises(InputError, match="Text to Columns"):
        result(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a b\n1 5 6\n2 5 7\n", ["6", "7"]),
        ("   a  b\n9  5  6\n10 5  7\n", ["6", "7"]),  # as R prints it
        ("a\tb\nx.1\t5\t6\nx.2\t5\t7\n", ["6", "7"]),
        ('"a","b"\n"1",5,6\n"2",5,\n', ["6", ""]),
        ('"a","b","c"\n"1",5,6,\n"2",5,7,\n', ["6", "7"]),  # the last column is empty
        ("a,b\n1,6,\n2,7,\n", ["6", "7"]),  # a separator ends each line
        ('"a","b"\n"1","6",\n"2","7",\n', ["6", "7"]),
        ("a,b\n1,6,5\n2,7,5\n", None),  # decimal commas
        ("a b\n0.1 New York\n0.2 New Delhi\n", None),
        ("a\tb\n1\t5\t6\n1\t5\t7\n", None),  # names cannot repeat
        ('"a" "b"\n"1" 5 6\n"2" 5 7\n"3" 5\n', None),
    ],
)
def test_row_names(path, text, expected):
    path.write_text(text)
    if expected:
        assert cells(path, "b") == expected
    else:
        with pytest.raises(InputError, match="where the header has 2"):
            cells(path, "b")
