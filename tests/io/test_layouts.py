"""Tables without one whole row for each unit and period are completed, or named as the cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import dynamic_frame
from hypothesis import given, settings
from hypothesis import strategies as st

from hospido_mc import InputError, fit
from hospido_mc.io import merged_cells
from hospido_mc.io.readers import read_table

PANEL = dynamic_frame(3, n=12, T=4)[["unit", "year", "v", "x"]]
WIDE = PANEL.pivot(index="unit", columns="year")


def pooled(data, formula="v ~ x | unit", time="year"):
    keys = {"family": "gaussian", "estimator": "pooled", "vcov": "observed"}
    return fit(formula, data, time=time, **keys)["pooled"]


def wide(title):
    """The panel with a row for each unit, and columns named by `title(variable, year)`."""
    return WIDE.set_axis([title(*column) for column in WIDE], axis="columns").reset_index()


@pytest.mark.parametrize("index", [["unit", "year"], ["year", "unit"]])
def test_the_merged_index_that_pandas_writes_is_filled(tmp_path, index):
    with pd.ExcelWriter(tmp_path / "panel.xlsx") as book:
        PANEL.set_index(["v", "x"])[[]].to_excel(book, sheet_name="notes")
        PANEL.set_index(index).sort_index().to_excel(book, sheet_name="data", startrow=2)
    result = pooled(tmp_path / "panel.xlsx")
    assert result.rows_used == len(PANEL)
    assert result.coefficients.estimate["x"] == pytest.approx(np.polyfit(PANEL.x, PANEL.v, 1)[0])


@settings(max_examples=12)
@given(
    runs=st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1, max_size=6),
    chunk_bytes=st.integers(7, 60),
)
def test_merged_cells_are_filled_and_other_empty_cells_are_not(tmp_path_factory, runs, chunk_bytes):
    book, expected = openpyxl.Workbook(), []
    book.active.append(["row", "g"])
    for value, (length, is_merged) in enumerate(runs):
        top = len(expected) + 2
        for offset in range(length):
            book.active.append([top + offset, None if offset else value])
        if is_merged and length > 1:
            book.active.merge_cells(f"B{top}:B{top + length - 1}")
        expected += [value] + [value if is_merged else ""] * (length - 1)
    path = tmp_path_factory.mktemp("merged") / "book.xlsx"
    book.save(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merged_cells, "_CHUNK_BYTES", chunk_bytes)
        assert list(read_table(path, ["row", "g"]).columns["g"]) == expected


def test_a_note_across_the_columns_is_not_taken_for_their_values(tmp_path):
    PANEL.to_excel(tmp_path / "panel.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "panel.xlsx")
    book.active["A60"] = "Source: a survey"
    book.active.merge_cells("A60:D60")
    book.save(tmp_path / "panel.xlsx")
    result = pooled(tmp_path / "panel.xlsx")
    assert result.rows_used == len(PANEL) and not result.warnings


@pytest.mark.parametrize("key", ["unit", "year"])
def test_a_key_that_is_written_only_once_is_refused(tmp_path, key):
    table = PANEL.sort_values(key, kind="stable")
    table = table.assign(**{key: table[key].mask(table[key].duplicated())})
    table.to_csv(tmp_path / "panel.csv", index=False)
    with pytest.raises(InputError, match=f"first in line 3. Each {key} seems to be written only"):
        pooled(tmp_path / "panel.csv")


@pytest.mark.parametrize(("lost", "is_warned"), [([5], False), ([1, 6, 7, 20, 33], True)])
def test_many_rows_without_a_unit_get_a_warning(lost, is_warned):
    result = pooled(PANEL.assign(unit=PANEL.unit.mask(PANEL.index.isin(lost))))
    assert result.rows_used == len(PANEL) - len(lost)
    assert any("'unit' is missing in 5 of the 48" in each for each in result.warnings) == is_warned


@pytest.mark.parametrize(
    "title",
    [
        lambda name, year: f"{name}{year - 1999}",
        lambda name, year: f"{name}_{year}",
        lambda name, year: f"{name}.{year}",
        lambda name, year: f"{year}_{name}",
    ],
)
@pytest.mark.parametrize("time", ["year", None])
def test_a_wide_table_is_named_as_the_cause(title, time):
    with pytest.raises(InputError, match="It looks wide.*one row for each unit and period"):
        pooled(wide(title), time=time)


def test_years_as_headings_are_a_wide_table():
    with pytest.raises(InputError, match=r"It looks wide.*\(2000 to 2003\)"):
        pooled(WIDE["v"].rename(columns=str).reset_index())


def test_what_pandas_pivot_gives_is_a_wide_table(tmp_path):
    WIDE.to_csv(tmp_path / "wide.csv")
    WIDE.to_excel(tmp_path / "wide.xlsx")
    by_unit = PANEL.pivot(index="year", columns="unit", values="v")
    for data in (WIDE, tmp_path / "wide.csv", tmp_path / "wide.xlsx", by_unit):
        with pytest.raises(InputError, match="It looks wide"):
            pooled(data)


def test_a_long_table_with_year_dummies_keeps_its_suggestion():
    table = PANEL.join(pd.get_dummies(PANEL.year)).rename(columns={"v": "wage"})
    with pytest.raises(InputError, match="Did you mean 'wage'"):
        pooled(table, "wages ~ x | unit")


def test_a_fit_of_a_wide_tables_own_columns_gets_a_warning():
    result = pooled(wide("{}{}".format), "v2000 ~ x2000 | unit", time=None)
    assert any("looks wide" in each for each in result.warnings)


def test_numbered_regressors_do_not_make_a_table_wide():
    table = PANEL.rename(columns={"x": "x1"}).assign(x2=PANEL.x**2)
    assert not pooled(table, "v ~ x1 + x2 | unit").warnings
    with pytest.raises(InputError, match="Did you mean") as error:
        pooled(table, "v ~ x | unit")
    assert "looks wide" not in str(error.value)
    with pytest.raises(InputError) as error:
        pooled(table, "v ~ wage | unit")
    assert "wide" not in str(error.value)
