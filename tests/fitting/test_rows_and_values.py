"""Which rows count, what text is taken for, and results that cannot be right."""

import numpy as np
import pandas as pd
import pytest
from helpers import besides_bias, cli, dynamic_frame
from numpy.testing import assert_allclose

from hospido_mc import InputError, fit
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.study import load_study

DATA = dynamic_frame(2)


def one(formula, data=DATA, estimator="MLE", **options):
    return fit(formula, data, time="year", estimator=estimator, jobs=1, **options)[estimator]


@pytest.mark.parametrize(("effects", "rows"), [("unit", 1), ("unit[w]", 2), ("unit[w, year]", 3)])
@pytest.mark.parametrize(
    ("outcome", "family", "estimator"),
    [
        ("v", "gaussian", "AH"),
        ("v", "gaussian", "PS1"),
        ("v", "gaussian", "within"),
        ("count", "negbin", "MLE"),
        ("count", "poisson", "MLE"),
        ("max(v, 0)", "tobit", "MLE"),
        ("exp(v)", "weibull", "AH-concentrated"),
    ],
)
def test_units_with_no_more_rows_than_effects(outcome, family, estimator, effects, rows):
    data = dynamic_frame(3, n=40, T=14)
    short = data[(data.unit > 15) | (data.year < 2000 + rows)]
    formula = f"{outcome} ~ x | {effects}"
    ours, expected = (
        one(formula, d, estimator, family=family) for d in (short, data[data.unit > 15])
    )
    assert_allclose(ours.coefficients, expected.coefficients, rtol=1e-6, atol=1e-12)
    assert (ours.rows_used, ours.units_used) == (expected.rows_used, expected.units_used)


def test_a_slope_that_does_not_vary_is_no_effect():
    short = DATA[DATA.year < 2002].assign(z=lambda d: np.where(d.unit > 40, d.w, 3.0))
    assert one("v ~ x | unit[z]", short, family="gaussian").units_used == 40


@pytest.mark.parametrize("estimator", ["MLE", "DJ"])
def test_such_units_still_have_predictions_and_partial_effects(estimator):
    short = DATA[(DATA.unit > 30) | (DATA.year < 2001 + DATA.unit % 3)]
    result = one("v ~ x | unit", short, estimator, family="gaussian")
    alone = short.groupby("unit").v.transform("size") == 1
    assert_allclose(result.predict()["mean"][alone], short.v[alone])
    assert_allclose(result.partial_effects().estimate, result.coefficients.estimate["x"])


NEED_ADJACENT = [
    ("AH", {"bandwidth": 1}),
    ("AH-concentrated", {"bandwidth": 2}),
    ("FD", {}),
    ("AB", {"predetermined": "x"}),
    ("GEE", {"correlation": "ar1"}),
    ("RP", {"ar1": True, "draws": 10}),
]


@pytest.mark.parametrize(("estimator", "options"), NEED_ADJACENT)
def test_no_adjacent_periods(estimator, options):
    visits = DATA.assign(year=(DATA.year - 2000) * 10 + DATA.unit % 3)
    with pytest.raises(InputError, match="adjacent periods"):
        one("v ~ x | unit", visits, estimator, family="gaussian", **options)


def test_gaps_are_pointed_out_only_where_they_cost_something():
    gappy = DATA.assign(year=DATA.year + (DATA.year > 2003))
    assert "80 of the 560 steps" in one("y ~ lag(x) | unit", gappy).warnings[0]
    assert "cross a gap" in one("y ~ x | unit", gappy, "FV", bandwidth=1).warnings[0]
    assert not one("y ~ x | unit", gappy, "DJ").warnings
    assert not one("y ~ lag(x) | unit", DATA.drop(index=[3, 12])).warnings
    with pytest.raises(InputError, match="cross a gap"):
        one("y ~ lag(x) | unit", DATA.assign(year=(DATA.year - 2000) ** 2))


def test_unclear_spacing_matters_only_to_what_needs_it():
    terms = DATA.assign(year=(1000 + DATA.year // 2) * 10 + DATA.year % 2 + 1)
    expected = one("y ~ x | unit", DATA, "DJ").coefficients
    assert_allclose(one("y ~ x | unit", terms, "DJ").coefficients, expected)
    with pytest.raises(InputError, match="half-years or quarters"):
        one("y ~ x | unit", terms, "AH", bandwidth=1)


@pytest.mark.parametrize(
    ("column", "variant"), [("g", "A"), ("unit", "firm1"), ("unit", "FIRM  1")]
)
def test_text_that_differs_only_in_case_or_spacing(column, variant):
    data = DATA.assign(unit="Firm " + DATA.unit.astype(str))
    assert not besides_bias(one("y ~ x + g | unit", data))
    data.loc[:1, column] = variant
    (warning,) = one("v ~ x + g | unit", data, family="gaussian").warnings
    assert f"'{variant}'" in warning and "letter case or spacing" in warning


def test_ids_too_long_for_their_type():
    with pytest.raises(InputError, match="may have merged"):
        one("y ~ x | unit", DATA.assign(unit=(DATA.unit + 10**8).astype("float32")))


def test_the_table_names_each_base_level():
    table = " ".join(str(one("y ~ g + C(year, 2003) | unit")).split())
    assert "Base levels: g = a, year = 2003." in table and "strictly exogenous" in table


def test_missing_codes_from_the_command_line(tmp_path):
    DATA.assign(x=DATA.x.mask(DATA.w > 1, -9)).to_csv(tmp_path / "coded.csv")
    DATA.assign(x=DATA.x.mask(DATA.w > 1)).to_csv(tmp_path / "empty.csv")
    coded = cli("fit", tmp_path / "coded.csv", "y ~ x | unit", "--missing", "-9").stdout
    assert coded == cli("fit", tmp_path / "empty.csv", "y ~ x | unit").stdout
    result = fit("y ~ x | unit", tmp_path / "coded.csv", missing=-9)["MLE"]
    pd.testing.assert_frame_equal(
        result.predict(tmp_path / "coded.csv").isna(), result.predict().isna()
    )


def test_ordered_categoricals_as_outcomes():
    rank = (DATA.v > -1) * 1 + (DATA.v > 1)
    levels = ["poor", "unused", "fair", "good"]
    words = pd.Categorical(np.array(["poor", "fair", "good"])[rank], levels, ordered=True)
    data = DATA.assign(rank=rank, words=words)
    ours = one("words ~ x + lag(words) | unit", data, "AH", family="ordered-probit")
    expected = one("rank ~ x + C(lag(rank)) | unit", data, "AH", family="ordered-probit")
    assert_allclose(ours.coefficients, expected.coefficients)
    assert "poor < fair < good" in " ".join(str(ours).split())
    with pytest.raises(InputError, match="ordered categories, which the gaussian"):
        one("words ~ x | unit", data, family="gaussian")
    with pytest.raises(InputError, match="no declared order"):
        one("g ~ x | unit", family="ordered-probit")


def test_an_impossible_jackknife_is_a_failure():
    rng = np.random.default_rng(0)
    # Each half has a level of its own, so the halves look far less dispersed than the whole.
    level = np.repeat(rng.gamma(2, 10, 160), 4) * rng.gamma(20, 0.05, 640)
    fits = fit(
        "c ~ x | unit",
        DATA.assign(c=rng.poisson(level)),
        time="year",
        family="negbin",
        estimator="MLE,DJ",
    )
    assert fits["DJ"].failure == "out-of-range: size" and fits["DJ"].coefficients.empty


def short_binary(beta, T, noise):
    rng, n = np.random.default_rng(T), 1000
    data = {"unit": np.repeat(np.arange(n), T), "year": np.tile(np.arange(T), n)}
    data["x"], effect = rng.normal(size=n * T), np.repeat(rng.normal(size=n), T)
    return data | {"y": beta * data["x"] + effect + getattr(rng, noise)(size=n * T) > 0}


def test_a_correction_that_goes_astray_names_a_better_estimator():
    fits = fit("y ~ x | unit", short_binary(1.5, 4, "normal"), estimator="FV,PS2")
    assert "--estimator PS2" in fits["FV"].warnings[0] and not fits["PS2"].warnings
    logit = one("y ~ x | unit", short_binary(2, 3, "logistic"), "FV", family="logit")
    assert "--estimator CML" in logit.warnings[0]


def test_nickells_bias_may_be_corrected_past_zero():
    design = {"family": "gaussian", "n": 500, "T": 3, "parameters": {"rho": 0.2, "sigma2": 1}}
    design |= {"index": "rho * lag(y)", "model": "y ~ lag(y) | unit"}
    panel = draw_panel(
        load_study({"design": design, "estimators": "MLE"}).cases[0].design, Streams(0), [1]
    )
    data = {"unit": panel.unit, "year": panel.time, "y": panel.y, "past": panel.x[0]}
    fits = fit("y ~ past | unit", data, time="year", family="gaussian", estimator="MLE,PS1")
    assert (
        fits["MLE"].coefficients.conf_high["past"] < 0 < fits["PS1"].coefficients.conf_low["past"]
    )
    assert not any("correction" in warning for warning in fits["PS1"].warnings)


@pytest.mark.parametrize("codes", [{"x": -9}, "-9,-8", ["-9 -8"]], ids=str)
def test_missing_codes_that_would_match_nothing(codes):
    with pytest.raises(InputError, match="missing"):
        one("y ~ x | unit", missing=codes)
