import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc import FitError, InputError, fit
from hospido_mc.io import readers

CLEAN = pd.read_csv(DATA / "dynamic_scalar.csv")
CLEAN.loc[[4, 30, 77], "x"] = np.nan
TEXT = CLEAN.to_csv(index=False)


def result(data, formula="y ~ x + lag(y) | unit", **options):
    fitted = fit(formula, data, time="period", **options)["MLE"]
    return [*fitted.coefficients.estimate, fitted.rows_used, fitted.units_used]


def same(data, **options):
    assert result(data, **options) == pytest.approx(result(CLEAN), rel=1e-12)


def saved(tmp_path, raw):
    (tmp_path / "data").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    return tmp_path / "data"


FORMS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16 tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page and title": ("Enquête, année 2001\n\n" + TEXT).encode("cp1252"),
    "decimal commas": CLEAN.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": CLEAN.to_csv(decimal=",", index=False),
    "blank rows": TEXT.replace("\n3,", "\n\n,,,\n3,") + "\n\n",
    "spaced header": TEXT.replace("unit,period,y,x", " Unit , Période ,Y, x ".replace("ode", "od")),
    "spaces": CLEAN.to_csv(sep=" ", index=False, na_rep="NA"),
    "dots": CLEAN.to_csv(na_rep="."),
    "TRUE": CLEAN.assign(y=CLEAN.y.map({0: "FALSE", 1: "TRUE"})).to_csv(),
    "yes": CLEAN.assign(y=CLEAN.y.map({0: "No", 1: "yes "})).to_csv(),
    "padded ids": CLEAN.assign(unit=[f"{'00' * (u % 2)}{u // 2}" for u in CLEAN.unit]).to_csv(),
    "long ids": CLEAN.assign(unit=CLEAN.unit + 10**18).to_csv(),
    "gzip": gzip.compress(TEXT.encode()),
    "bz2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files_as_people_save_them(tmp_path, form):
    same(saved(tmp_path, FORMS[form]))


def test_names_with_spaces_and_accents(tmp_path):
    path = saved(tmp_path, TEXT.replace(",x", ",Revenu (€) déclaré").encode("cp1252"))
    same(path, formula="y ~ `Revenu (€) déclaré` + lag(y) | unit")


def test_binary_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
    CLEAN.to_parquet(tmp_path / "a.parquet")
    for version in (114, 118):
        labels = {"y": {0: "out of work", 1: "employed"}}
        CLEAN.to_stata(tmp_path / f"{version}.dta", value_labels=labels, version=version)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["see the next sheet"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Panel", startrow=3, startcol=1, index=False)
    for path in tmp_path.iterdir():
        same(path)


P = CLEAN.period
MONTH_ENDS = pd.Series(pd.date_range("2001-09-30", periods=20, freq="ME")[P])
PERIODS = {
    "years": 1990 + P,
    "biennial": 1990 + 2 * P,
    "quarters": [f"{2001 + (p + 2) // 4}Q{(p + 2) % 4 + 1}" for p in P],
    "fractions": 2001 + P / 4,
    "yyyymm": MONTH_ENDS.dt.strftime("%Y%m").astype(int),
    "stata months": MONTH_ENDS.dt.strftime("%Ym%m"),
    "dates": MONTH_ENDS,
    "day first": MONTH_ENDS.dt.strftime("%d/%m/%Y"),
    "month first": MONTH_ENDS.dt.strftime("%m/%d/%Y"),
    "month names": MONTH_ENDS.dt.strftime("%d%b%Y"),
    "pandas periods": MONTH_ENDS.dt.to_period("M"),
    "weeks": pd.Timestamp("2001-02-20") + pd.to_timedelta(7 * P, "D"),
    "waves": [f"wave{p + 5}" for p in P],
    "school years": [f"{1995 + p}/{(96 + p) % 100:02}" for p in P],
}


@pytest.mark.parametrize("form", PERIODS)
def test_periods_as_people_write_them(tmp_path, form):
    frame = CLEAN.assign(period=PERIODS[form]).sample(frac=1, random_state=0)
    same(frame)
    same(saved(tmp_path, frame.to_csv()))


AMBIGUOUS = CLEAN.assign(x=(CLEAN.x.abs() + 1).map("{:.3f}".format, na_action="ignore"))


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (
            CLEAN.assign(period=[f"01/{p + 1:02}/2001" for p in P]).to_csv(),
            "day/month or month/day",
        ),
        (AMBIGUOUS.to_csv(sep=";"), "--decimal"),
        (TEXT.replace("-0.9624", "-0.96x24"), "line 3, column 'x': '-0.96x24' is not a plain"),
        (CLEAN.assign(x=CLEAN.x.map("{:.0%}".format)).to_csv(), "not a plain number"),
        (TEXT.replace("-0.9624", "-0,9624"), "line 3: the row has 5 value"),
        (TEXT.replace("-0.9624", '"-0.9624'), "line 3: .*quot"),
        (TEXT.replace("\n1,1,", "\n1,one,"), "line 3, column 'period'"),
        (TEXT + "Source: a survey\n", "note below the data"),
        (CLEAN.assign(w=1).to_csv().replace(",w", ",x"), "both called 'x'"),
        (TEXT.partition("\n")[0], "no rows"),
        ("", "empty"),
        ((TEXT + "Müller,1,1,1\n" * 3).encode() + b"M\xfcller,2,1,1\n", "not valid UTF-8"),
        (gzip.compress(TEXT.encode())[:-20], "cannot read"),
        (b"PAR1 not really", "damaged"),
        (bytes(range(256)), "not a text file|not valid"),
    ],
    ids=lambda value: value if len(value) < 60 and isinstance(value, str) else "",
)
def test_faulty_or_ambiguous_files_name_the_cause(tmp_path, raw, message):
    with pytest.raises(InputError, match=message):
        result(saved(tmp_path, raw))


def test_the_decimal_flag_settles_it(tmp_path):
    path = saved(tmp_path, AMBIGUOUS.to_csv(sep=";"))
    assert result(path, decimal=".")[0] == pytest.approx(1000 * result(path, decimal=",")[0])


def test_a_compression_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(readers, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="holds over"):
        result(saved(tmp_path, gzip.compress(b"0" * 10**7)))


@given(st.integers(0, 300), st.integers(0, 4), st.text(',;"\n\t .-e0aé\0', max_size=3))
def test_any_damage_gives_a_result_or_a_message(tmp_path_factory, at, cut, text):
    path = saved(tmp_path_factory.getbasetemp(), TEXT[:at] + text + TEXT[at + cut :])
    try:
        assert np.isfinite(result(path)).all()
    except (InputError, FitError) as error:
        assert len(str(error)) > 20
