"""Student's t, F tests, the small-sample factor and the warnings about few or unequal clusters."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, cli, dynamic_frame
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hospido_mc
from hospido_mc import fit
from hospido_mc.errors import InputError
from hospido_mc.inference.covariance import without_negative_eigenvalues
from hospido_mc.inference.reference import critical_value, joint_p, two_sided_p


@pytest.fixture(scope="module")
def data():
    frame = dynamic_frame(4, n=160, T=6)
    return frame.assign(region=frame.unit % 8, state=frame.unit % 40)


def one(formula, data, estimator="within", family="gaussian", **keys):
    return fit(formula, data, family=family, estimator=estimator, **keys)[estimator]


@given(st.floats(0.5, 0.9999), st.sampled_from([None, np.nan, 1.0, 2.0, 7.0, 500.0]))
def test_critical_values_and_p_values_agree(level, t_df):
    law = stats.t(t_df) if t_df and t_df > 0 else stats.norm()
    reach = critical_value(level, t_df)
    assert reach == pytest.approx(law.ppf(0.5 + level / 2))
    assert two_sided_p(-reach, t_df) == pytest.approx(1 - level)
    assert joint_p(reach**2, 1, t_df) == pytest.approx(1 - level)


# The standard error and p-value of x, from feols in fixest 0.14.2.
@pytest.mark.parametrize(
    ("effects", "cluster", "std_error", "p_value"),
    [
        ("id[t]", "id", 0.08675573939, 0.000943458908),
        ("id[t]", "g", 0.1018778428, 0.01865540896),
        ("id[t]", "h", 0.07253075835, 0.005204404134),
        ("id[t]", "id,t", 0.09674297986, 0.0326203474),
        ("id[t, z]", "g", 0.1953503793, 0.1161702539),
        ("id[z] + t", "id", 0.1412986942, 0.006286711508),
        ("id[z] + t", "t", 0.136481718, 0.04031878868),
        ("id + t", "g", 0.1046147419, 0.02210386083),
        ("id + g^t", "id", 0.1433970014, 0.09221632276),
        ("id + t + h", "id,t", 0.06946470049, 0.009209111075),
    ],
)
@pytest.mark.parametrize("estimator", ["within", "MLE"])
def test_standard_errors_and_p_values_are_fixests(effects, cluster, std_error, p_value, estimator):
    frame = pd.read_csv(DATA / "unit_trends.csv")
    frame = frame.assign(g=frame.id % 8, h=(frame.id + frame.t) % 7, z=np.sin(frame.index + 1))
    found = one(f"y ~ x | {effects}", frame, estimator, cluster=cluster).coefficients.loc["x"]
    assert_allclose([found.std_error, found.p_value], [std_error, p_value], rtol=1e-6)


@pytest.mark.parametrize("estimator", ["within", "MLE"])
def test_an_indefinite_two_way_covariance_is_repaired_as_fixest_does(estimator):
    formula = "v ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 | unit + year"
    result = one(formula, DATA / "two_way_indefinite.csv", estimator, cluster="unit,year")
    found = result.coefficients.std_error[["x1", "x2", "x8"]]
    assert_allclose(found, [0.0264111922, 0.0354974044, 0.0298588002], rtol=1e-7)
    assert "negative eigenvalues were set to zero" in result.warnings[0]
    sound = one("v ~ x1 | unit + year", DATA / "two_way_indefinite.csv", cluster="unit,year")
    assert not sound.warnings


@given(st.integers(0, 10**6))
def test_the_repair_keeps_the_digits_of_terms_on_very_different_scales(seed):
    """As the scales part, the repair tends to one that takes the terms from the largest down."""
    rng = np.random.default_rng(seed)
    root = np.tril(rng.uniform(-0.2, 0.2, (5, 5)), -1) + np.eye(5)
    root[1:, 0] = 2
    signs, scale, order = np.array([1, 1, -1, 1, 1]), 1e-4 ** np.arange(5), rng.permutation(5)
    root = (root * scale[:, None])[order]
    repaired = without_negative_eigenvalues(root * signs @ root.T)
    assert_allclose(np.diag(repaired), root**2 @ (signs > 0), rtol=1e-5)
    assert without_negative_eigenvalues(root @ root.T) is None


@pytest.mark.parametrize("estimator", ["MLE", "DJ", "RE", "pooled"])
def test_coefficients_margins_and_tests_all_use_the_clusters_degrees_of_freedom(data, estimator):
    keys = {"time": "year", "cluster": "region", "level": 0.9}
    result = one("y ~ x + w | unit", data, estimator, "probit", **keys)
    tables = [result.coefficients, result.margins()]
    for table in [*tables, result.partial_effects()] if result.has_effects else tables:
        assert_allclose(table.conf_high - table.estimate, stats.t.ppf(0.95, 7) * table.std_error)
        assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.estimate / table.std_error), 7))
    assert result.t_df == 7
    assert result.wald("w").p_value == pytest.approx(result.coefficients.p_value["w"])
    for test in [result.wald("x = 1, w"), *result.tests]:
        assert (test.df, test.denominator_df, test.f_statistic) == (2, 7, test.statistic / 2)
        assert test.p_value == pytest.approx(stats.f.sf(test.statistic / 2, 2, 7))


def test_every_format_names_the_distribution(data):
    fits = fit("v ~ x + w | unit", data, family="gaussian", cluster="region")
    text = " ".join(fits.format(tests="x, w", hausman=True).split())
    assert "Student's t with 7 degrees of freedom" in text and text.count("F(2, 7)") == 2
    assert json.loads(fits.format("json"))["fits"][0]["t_df"] == 7
    table = pd.read_csv(io.StringIO(fits.format("csv", tests="x, w"))).set_index("term")
    assert table.t_df["x"] == table.denominator_df["x, w"] == 7


def test_the_sandwich_by_unit_keeps_the_normal_distribution(data):
    result = one("v ~ x + w | unit", data, vcov="cluster")
    table = result.coefficients
    assert_allclose(table.conf_high - table.estimate, stats.norm.ppf(0.975) * table.std_error)
    assert result.t_df is None and result.wald("x, w").f_statistic is None


def by_brute_force(x, others, weights, cluster):
    root = np.sqrt(np.asarray(weights, dtype=float))
    x, others = np.asarray(x) * root, np.asarray(others, dtype=float) * root[:, None]
    squares = (x - others @ np.linalg.lstsq(others, x)[0]) ** 2
    return 1 / ((np.bincount(cluster, squares) / squares.sum()) ** 2).sum()


@pytest.mark.parametrize(
    ("estimator", "family", "outcome"),
    [("within", "gaussian", "v"), ("MLE", "poisson", "count"), ("pooled", "gaussian", "v")],
)
def test_effective_clusters_against_a_regression_with_dummies(data, estimator, family, outcome):
    frame = data.assign(weight=1 + data.index % 3, state=np.sqrt(data.unit).astype(int))
    effects = "unit" if estimator == "pooled" else "unit + year"
    keys = {"cluster": "state", "weights": "weight"}
    result = one(f"{outcome} ~ x + w | {effects}", frame, estimator, family, **keys)
    dummies = [pd.get_dummies(frame[name]) for name in ("unit", "year")]
    others = np.column_stack([frame.w, *([frame.w**0] if estimator == "pooled" else dummies)])
    weights = frame.weight * (result.predict()["mean"] if family == "poisson" else 1)
    found = {each["term"]: each["count"] for each in result.to_dict()["effective_clusters"]}
    assert found["x"] == pytest.approx(by_brute_force(frame.x, others, weights, frame.state))


@pytest.mark.parametrize("estimator", ["within", "MLE", "FD", "GLS", "pooled"])
def test_a_term_that_rests_on_few_clusters_is_named(data, estimator):
    def warnings(treated):
        frame = data.assign(policy=1 * ((data.state < treated) & (data.year >= 2003)))
        keys = {"cluster": "state", "time": "year"}
        return one("v ~ x + policy | unit", frame, estimator, **keys).warnings

    (warning,) = warnings(treated=2)
    assert "for policy" in warning and "for x" not in warning and "--vcov jackknife" in warning
    assert not warnings(treated=20)


@pytest.mark.parametrize("seed", range(3))
def test_clusters_of_very_unequal_sizes_get_a_warning_and_equal_ones_none(seed):
    def warnings(power, **keys):
        rng, (unit, year) = np.random.default_rng(seed), np.divmod(np.arange(3600), 6)
        state = np.ceil(30 * ((unit + 1) / 600) ** power).astype(int)
        policy = rng.normal(size=(31, 6)).cumsum(axis=1)[state, year]
        frame = {"unit": unit, "year": year, "state": state, "policy": policy}
        frame["v"] = rng.normal(size=3600)
        return one("v ~ policy | unit + year", frame, cluster="state", **keys).warnings

    (warning,) = warnings(power=4)
    assert "very unequal in size" in warning and "for policy" in warning
    assert not warnings(power=1) and not warnings(power=4, vcov="jackknife")


def test_few_units_are_few_clusters_too(data):
    few = one("count ~ x | unit", data, "MLE", "poisson", subset="unit < 12")
    assert "clusters by unit" in few.warnings[0] and "--vcov jackknife" in few.warnings[0]
    with pytest.raises(InputError, match=r"at least 2 clusters.*--vcov observed"):
        one(
            "count ~ x | unit",
            data,
            "MLE",
            "poisson",
            subset=f"unit == {data.unit[data['count'].idxmax()]}",
        )


def test_frequency_weights_say_where_they_are_not_repeated_rows(data):
    frame = data[(data.unit > 10) | ~data.unit.duplicated()].assign(weight=3)
    keys = {"weights": "weight", "vcov": "observed"}
    assert "leaves out 10 row(s)" in one("v ~ x | unit", frame, "MLE", **keys).warnings[1]
    # Without singletons, and in a family that has no scale, they are.
    for part, formula, family in [
        (frame[frame.unit > 10], "v ~ x | unit", "gaussian"),
        (frame, "count ~ x | unit", "poisson"),
    ]:
        weighted = one(formula, part, "MLE", family, **keys)
        expanded = one(formula, pd.concat([part] * 3), "MLE", family, vcov="observed")
        assert_allclose(weighted.coefficients, expanded.coefficients, rtol=1e-6, atol=1e-12)
        assert len(weighted.warnings) == 1


DESIGN = {
    "family": "poisson",
    "n": 48,
    "T": 4,
    "parameters": {"b": 0.3},
    "variables": {"x": "normal(0, 1)", "state": {"unit": "ceil(i / 6)"}},
    "index": "1 + b * x",
    "model": "y ~ x | unit",
    "margins": "x",
}


@pytest.mark.parametrize(
    ("cluster", "vcov"),
    [("state", "fit"), (None, "fit"), ("state", "jackknife"), (None, "jackknife")],
)
def test_a_study_gives_the_intervals_and_p_values_of_a_fit(tmp_path, cluster, vcov):
    design = {**DESIGN, "cluster": cluster or "none", "null": {"x": 0}}
    config = tmp_path / "study.json"
    config.write_text(json.dumps({"design": design, "estimators": "MLE", "vcov": vcov}))
    hospido_mc.run(config, tmp_path / "out", reps=3, jobs=1, figures=False)
    cli("simulate", config, "--replication", 2, "--out", tmp_path / "data.csv")
    rows = hospido_mc.load_results(tmp_path / "out").replications()
    coefficient, margin = (row for row in rows if row["replication"] == 2)
    keys = {"cluster": cluster, "vcov": None if vcov == "fit" else vcov}
    result = one("y ~ x | unit", tmp_path / "data.csv", "MLE", "poisson", **keys)
    for row, table in [(coefficient, result.coefficients), (margin, result.margins())]:
        for column in ("estimate", "std_error", "conf_low", "conf_high"):
            assert row[column] == pytest.approx(table[column]["x"], rel=1e-4)
    assert coefficient["p_value"] == pytest.approx(
        result.coefficients.p_value["x"], rel=1e-2, abs=0
    )
