import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import DATA, cli, read_rows
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import hospido_mc
from hospido_mc import FitError, InputError, fit
from hospido_mc.designs.simulate import draw_panel
from hospido_mc.study.config.study import load_study

DYNAMIC = "y ~ x + lag(y) | unit"


@pytest.fixture
def data():
    rng, n, T = np.random.default_rng(3), 120, 10
    frame = pd.DataFrame({"unit": np.repeat(np.arange(n), T), "period": np.tile(np.arange(T), n)})
    frame["x"], frame["w"] = rng.normal(size=(2, n * T))
    frame["d"], frame["g"] = rng.integers(2, size=n * T), rng.choice(list("abc"), n * T)
    index = frame.x + 0.5 * frame.d + np.repeat(rng.normal(size=n), T)
    return frame.assign(y=(index + rng.normal(size=n * T) > 0).astype(int))


def estimates(formula, data, estimator="MLE", **options):
    fits = fit(formula, data, time="period", estimator=estimator, **options)
    return fits[estimator].coefficients.estimate


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ("x*d", {"x": "x", "d": "d", "x:d": "x * d"}),
        ("(x + w):d - w:d + 0", {"x:d": "x * d"}),
        ("log(abs(w)) + I(x**2 > 1)", {"log(abs(w))": "log(abs(w))", "I(x^2 > 1)": "abs(x) > 1"}),
        ("g", {"g[b]": "g == 'b'", "g[c]": "g == 'c'"}),
        ("C(g, 'b')", {"g[a]": "g == 'a'", "g[c]": "g == 'c'"}),
        ("x:C(d)", {"x:d[0]": "x * (1 - d)", "x:d[1]": "x * d"}),
        ("x + x:C(d)", {"x": "x", "x:d[1]": "x * d"}),
        ("I(g != 'a' and w > 0)", {"I(g != 'a' & w > 0)": "(g != 'a') & (w > 0)"}),
    ],
)
def test_terms_equal_columns_made_by_hand(data, terms, by_hand):
    made = {
        f"c{j}": data.eval(code, engine="python") * 1.0 for j, code in enumerate(by_hand.values())
    }
    ours = estimates(f"y ~ {terms} | unit", data)
    assert list(ours.index) == list(by_hand)
    assert_allclose(ours, estimates(f"y ~ {' + '.join(made)} | unit", data.assign(**made)))


@given(st.integers(0, 1000), st.sampled_from(["MLE", "AH", "FV", "DJ"]))
def test_lags_go_by_unit_and_period_whatever_the_order(seed, estimator):
    data = pd.read_csv(DATA / "dynamic_scalar.csv")
    data = pd.concat([data, data.assign(unit=-data.unit, x=data.x[::-1].to_numpy())])
    data = data.sample(frac=0.95, random_state=seed)
    for k in (1, 2):
        earlier = data[["unit", "period", "x", "y"]].assign(period=data.period + k)
        data = data.merge(earlier, "left", ["unit", "period"], suffixes=("", f"_{k}"))
    options = {"bandwidth": 1} if estimator in ("AH", "FV") else {}
    shuffled = estimates("y ~ x + lag(y) + lag(x, 2) | unit", data, estimator)
    ordered = data.sort_values(["unit", "period"])
    assert list(shuffled) == list(
        estimates("y ~ x + y_1 + x_2 | unit", ordered, estimator, **options)
    )


def test_frames_of_every_kind_agree_and_are_not_changed(data):
    data.loc[5, "x"] = np.nan
    before, expected = data.copy(), estimates("y ~ x + g | unit[d]", data)
    others = [
        pl.from_pandas(data),
        data.set_index(["unit", "period"]),
        data.convert_dtypes().astype({"g": "category", "y": "boolean"}),
        {name: data[name].to_numpy() for name in data},
    ]
    for other in others:
        assert list(estimates("y ~ x + g | unit[d]", other)) == list(expected)
    pd.testing.assert_frame_equal(data, before)


def test_every_dropped_row_is_counted(data):
    data.loc[data.unit == 0, "x"] = data.loc[14, "x"] = np.nan
    data["unit"] = data.unit.mask(data.index == 25)
    result = fit(DYNAMIC, data, time="period")["mle"]
    counts = {each["reason"]: (each["rows"], each["units"]) for each in result.dropped}
    assert counts["missing unit or period"] == (1, 0)
    assert counts["missing values"] == (11, 1)
    assert counts["lag not observed"] == (119 + 1, 0)
    assert sum(rows for rows, _ in counts.values()) + result.rows_used == len(data)
    assert sum(units for _, units in counts.values()) + result.units_used == 120


def test_repeated_rows_are_refused(data):
    with pytest.raises(InputError, match="row 18 and row 1201 are both unit 1 in period 7"):
        estimates(DYNAMIC, pd.concat([data, data[17:18]]))


def test_a_separating_regressor_is_named(data, tmp_path):
    data.assign(s=(data.y == 1) & (data.w > 1)).to_csv(tmp_path / "d.csv")
    assert "separation: s " in cli("fit", tmp_path / "d.csv", "y ~ x + s | unit", status=1).stderr


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_redundant_regressors_are_named_and_dropped_at_any_scale(data, scale, caplog):
    data["fixed"] = scale * (np.sqrt(data.unit + 0.1) + data.w - data.w)  # with rounding noise
    data["mix"] = scale * (0.1 * data.x - data.d / 3 + data.unit)
    fits = fit("y ~ x + fixed + d + mix + w | unit", data, time="period", estimator="MLE,AH,FV,DJ")
    for name, result in fits.items():
        assert result.dropped_terms == ["fixed", "mix"]
        assert_allclose(result.coefficients.estimate, estimates("y ~ x + d + w | unit", data, name))
        assert result.partial_effects().std_error.notna().all()
    assert "Dropped fixed, mix" in caplog.text and "dropped" in str(fits)


def test_strong_signals_and_mixed_scales(data):
    rng = np.random.default_rng(1)
    data["y"] = 1 * (6 * data.x + rng.normal(size=len(data)) > 0)
    data["income"], data["age"] = 5e7 + 1e7 * data.x, 40 + data.period
    result = fit("y ~ income + I(age^2) | unit", data, estimator="MLE,AH")
    assert np.isfinite(result["AH"].coefficients).all(axis=None)
    assert result["MLE"].coefficients.estimate["income"] * 1e7 == pytest.approx(
        estimates("y ~ x + I(age^2) | unit", data)["x"]
    )


def test_the_iteration_limit_is_never_silent(data):
    with pytest.raises(FitError, match="iteration-limit"):
        fit("y ~ x | unit", data, max_iterations=1)


def test_one_failure_leaves_the_other_estimators(data, tmp_path):
    data.assign(s=np.where(data.period < 5, data.y, data.d)).to_csv(tmp_path / "d.csv")
    command = ["fit", tmp_path / "d.csv", "y ~ x + s | unit", "--time", "period"]
    output = cli(*command, "--estimator", "MLE,DJ", "--format", "json", status=1).stdout
    mle, dj = json.loads(output)["fits"]
    assert len(mle["coefficients"]) == 2 and not dj["coefficients"]
    assert "in a half-panel" in dj["failure"]


def test_units_with_fewer_rows_than_effects_are_dropped(data):
    short = data[(data.unit >= 20) | (data.period < 1 + data.unit % 3)]
    formula = "y ~ x | unit[w, period]"
    assert_allclose(estimates(formula, short), estimates(formula, data[data.unit >= 20]))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(y + 1) ~ x | unit", {}, "coded 1/2"),
        ("y ~ xx | unit", {}, "Did you mean 'x'"),
        ("y ~ x", {}, "name the unit"),
        ("y ~ x | unit + period[x]", {}, "only the unit"),
        ("y ~ x^2 | unit", {}, r"I\(x\^2\)"),
        ("y ~ x + y | unit", {}, r"lag\(y\)"),
        ("y ~ log(x) | unit", {}, r"log\(x\) is undefined or infinite at the data, row"),
        ("y ~ lag(y) | unit", {}, "--time"),
        ("y ~ lag(y, -1) | unit", {"time": "period"}, "whole k"),
        ("y ~ lag(y, 50) | unit", {"time": "period"}, "no row has everything"),
        ("y ~ x | unit", {"estimator": "DJ"}, "--time"),
        ("y ~ x | unit[d]", {"estimator": "FV"}, "intercepts only"),
        ("y ~ x | unit", {"bandwidth": 1}, "unknown option"),
        ("y ~ 1 | unit", {}, "no common parameter"),
        ("y ~ C(w) | unit", {}, "limit of 500"),
        ("y ~ eval('1') | unit", {}, "not a numerical"),
        ("g ~ x | unit", {}, "holds categories"),
    ],
)
def test_bad_requests_name_the_cause(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(formula, data, **options)


def test_effects_predictions_and_partial_effects_match_a_fit_with_dummies():
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(6), 60)
    data = pd.DataFrame({"unit": unit, "x": rng.normal(size=360), "z": rng.normal(3, 1, 360)})
    data["d"] = rng.integers(2, size=360)
    data["y"] = 1 * (data.x + data.d + 0.2 * data.z - 1 + rng.normal(size=360) > 0)
    own = np.eye(6)[unit]
    design = np.column_stack(
        [data.x, data.d, np.dstack([own, own * data.z.values[:, None]]).reshape(360, -1)]
    )
    peer = sm.Probit(data.y.to_numpy(), design).fit(disp=0, tol=1e-12)
    ours = fit("y ~ x + d | unit[z]", data)["MLE"]
    assert_allclose(ours.unit_effects().estimate, peer.params[2:], atol=1e-7)
    assert_allclose(ours.unit_effects().std_error, peer.bse[2:], rtol=1e-5)
    assert_allclose(ours.predict()["mean"], peer.predict(), atol=1e-8)
    assert_allclose(
        ours.predict(data[::-1].drop(columns="y"))["mean"][::-1], peer.predict(), atol=1e-8
    )
    margins = peer.get_margeff(dummy=True)
    assert_allclose(ours.partial_effects().estimate, margins.margeff[:2], atol=1e-8)
    # Theirs uses the information, ours the squared scores; they agree only in large samples.
    assert_allclose(ours.partial_effects().std_error, margins.margeff_se[:2], rtol=0.15)


def test_infinite_and_unknown_effects(data):
    data.loc[data.unit == 0, "y"] = 1
    data.loc[data.unit == 1, ["d", "y"]] = [[0, 0], [0, 1], [0, 0], [0, 1], [0, 1]] + [[1, 1]] * 5
    result = fit("y ~ x + g | unit[d]", data)["MLE"]
    effects = result.unit_effects().set_index(["unit", "effect"]).estimate
    assert effects[0, "(Intercept)"] == np.inf
    assert np.isfinite(effects[1, "(Intercept)"]) and np.isnan(effects[1, "d"])
    assert list(result.predict()["mean"][15:20]) == [1] * 5
    new = result.predict(pd.DataFrame({"unit": [1, 999, 0], "x": 0, "d": 0, "g": "c"}))["mean"]
    expected = norm.cdf(effects[1, "(Intercept)"] + result.coefficients.estimate["g[c]"])
    assert_allclose(new, [expected, np.nan, 1])
    with pytest.raises(InputError, match=r"g\[new\]"):
        result.predict(data.assign(g="new"))


def test_jackknifed_partial_effects(data):
    def effects(rows, name="MLE"):
        return (
            fit("y ~ x + d | unit", rows, time="period", estimator=name)[name]
            .partial_effects()
            .estimate
        )

    halves = effects(data[data.period < 5]) + effects(data[data.period >= 5])
    assert_allclose(effects(data, "DJ"), 2 * effects(data) - halves / 2, atol=1e-7)


def test_the_bootstrap_is_near_the_clustered_errors_on_any_number_of_threads(data):
    one, two = (fit("y ~ x + d | unit", data, bootstrap=400, jobs=j)["MLE"] for j in (1, 2))
    assert one.vcov.equals(two.vcov) and one.vcov_type == "bootstrap"
    clustered = fit("y ~ x + d | unit", data, vcov="cluster")["MLE"].coefficients.std_error
    assert_allclose(one.coefficients.std_error, clustered, rtol=0.15)


@pytest.mark.parametrize("style", ["text", "csv", "md", "tex"])
def test_formats_show_the_estimates(style):
    command = ["fit", DATA / "dynamic_scalar.csv", DYNAMIC, "--time", "period", "--format", style]
    output = cli(*command, "--estimator", "mle,ah", "--partial-effects").stdout
    assert ("x,1.30" if style == "csv" else "1.304") in output and "AH" in output


@pytest.mark.parametrize(
    "terms", ["x + lag(y) + lag(y):w + g | unit", "x | unit[lag(y)]", "x | unit[d]"]
)
def test_calibration_keeps_the_panels_pattern_and_its_fit(data, terms, tmp_path):
    data = data.sample(frac=0.9, random_state=1)
    data.to_csv(tmp_path / "d.csv")
    command = ["calibrate", tmp_path / "d.csv", f"y ~ {terms}", "--time", "period", "--no-figures"]
    command += ["--truth", "AH", "--true-effects", "fitted"]
    cli(*command, "--out", tmp_path, "--reps", 20)
    cli(*command, "--out", tmp_path, "--reps", 40)
    truth = fit(f"y ~ {terms}", data, time="period", estimator="AH")["AH"]
    rows = [row for row in read_rows(tmp_path / "summary.csv") if row["estimator"] == "MLE"]
    assert [float(row["truth"]) for row in rows] == pytest.approx(list(truth.coefficients.estimate))
    assert float(rows[0]["bias"]) > 3 * float(rows[0]["bias_mcse"])

    study, real = load_study(tmp_path / "config.yaml"), truth._job.problem.panel
    batch = draw_panel(study.cases[0].design, study.streams, range(1, 301))
    assert_allclose(batch.single(0).x[0], real.x[0], rtol=1e-15)
    assert list(batch.single(0).time - 1) == list(real.time)
    if "lag" not in terms:
        means = truth.predict()["mean"].to_numpy()[np.lexsort((data.period, data.unit))]
        assert_allclose(batch.y.reshape(300, -1).mean(axis=0), means, atol=0.13)
    assert "identical" in cli("replay", tmp_path).stderr
    assert "differs" in cli(*command, "--out", tmp_path, "--truth", "MLE", status=2).stderr


def test_corrected_intervals_cover_where_the_mles_do_not(tmp_path):
    config = {"design": {"n": 100, "T": 20, "redraw": "all"}, "estimators": ["MLE", "AH", "FV"]}
    mle, ah, fv = hospido_mc.run(config, tmp_path, jobs=1, figures=False).summary[:3]
    assert mle["coverage"] < 0.8 < 0.92 < min(ah["coverage"], fv["coverage"])


def test_calibration_never_overwrites_the_users_panel(data, tmp_path):
    data.to_csv(path := tmp_path / "panel.csv")
    before = path.read_bytes()
    command = ["calibrate", path, "y ~ x | unit", "--time", "period", "--out", tmp_path, "--fresh"]
    assert "overwrite your" in cli(*command, status=2).stderr
    assert path.read_bytes() == before


def test_a_repeated_flag_adds_to_a_list_or_is_refused():
    command = ["fit", DATA / "twoway_balanced.csv", "y ~ x | unit", "--format", "json"]
    twice = ["--estimator", "MLE", "--estimator", "FV", "--cluster", "unit", "--cluster", "period"]
    result = json.loads(cli(*command, *twice).stdout)
    assert (len(result["fits"]), len(result["clusters"])) == (2, 2)
    assert "once" in cli(*command, "--subset", "d == 1", "--subset", "x > 0", status=2).stderr
