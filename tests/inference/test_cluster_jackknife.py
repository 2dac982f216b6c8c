"""The cluster jackknife against refits by hand, and margins under either kind of resampling."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import dynamic_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hospido_mc import fit
from hospido_mc.errors import InputError
from hospido_mc.inference import cluster_jackknife
from hospido_mc.inference.bootstrap import RESAMPLING


@pytest.fixture(scope="module")
def data():
    """There are 6 states of unequal sizes, whose units are not adjacent."""
    frame = dynamic_frame(6, n=120, T=6)
    return frame.assign(state=np.sqrt(frame.unit * 7 % 36).astype(int), weight=1 + frame.unit % 3)


def one(formula, data, estimator="within", family="gaussian", **keys):
    return fit(formula, data, family=family, estimator=estimator, time="year", **keys)[estimator]


def spread(whole, without_each):
    changes = np.array(without_each) - np.array(whole)
    return (len(changes) - 1) / len(changes) * changes.T @ changes


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["unit", "state", "year", "anyhow"]))
def test_against_least_squares_with_dummies(seed, cluster):
    rng = np.random.default_rng(seed)
    frame = dynamic_frame(seed, n=14, T=6).sample(frac=0.95, random_state=seed)
    frame = frame.assign(state=frame.unit % 4, anyhow=rng.permutation(len(frame)) % 5)
    frame["weight"] = rng.uniform(0.5, 2, len(frame))

    def slopes(part):
        x = np.column_stack([part.x, part.w, pd.get_dummies(part.unit), pd.get_dummies(part.year)])
        root = np.sqrt(part.weight.to_numpy())
        return np.linalg.lstsq(x * root[:, None], part.v * root)[0][:2]

    without_each = [slopes(frame[frame[cluster] != each]) for each in frame[cluster].unique()]
    keys = {"cluster": None if cluster == "unit" else cluster, "weights": "weight"}
    result = one("v ~ x + w | unit + year", frame, vcov="jackknife", **keys)
    assert_allclose(result.vcov, spread(slopes(frame), without_each), rtol=1e-6)
    assert (result.vcov_type, result.t_df) == ("jackknife", len(without_each) - 1)


@pytest.mark.parametrize(
    ("estimator", "family", "formula"),
    [
        ("MLE", "probit", "y ~ x + I(x^2) | unit + year"),
        ("MLE", "tobit", "max(v, 0) ~ x | unit"),
        ("MLE", "multinomial-logit", "I(y + (w > 0.5)) ~ x | unit"),
        ("FV", "probit", "y ~ x + lag(y) | unit"),
        ("DJ", "logit", "y ~ x | unit"),
        ("PS1", "probit", "y ~ x | unit"),
        ("CML", "logit", "y ~ x | unit"),
        ("CRE", "probit", "y ~ x | unit"),
        ("AB", "gaussian", "v ~ lag(v) + x | unit"),
    ],
)
def test_against_fits_without_each_cluster(data, estimator, family, formula):
    def fitted(frame, **keys):
        return one(formula, frame, estimator, family, weights="weight", **keys)

    result = fitted(data, cluster="state", vcov="jackknife", jobs=2)
    others = [fitted(data[data.state != each]) for each in range(6)]
    wanted = spread(result.coefficients.estimate, [each.coefficients.estimate for each in others])
    assert_allclose(result.vcov, wanted, rtol=1e-4)
    tables = ["margins"] * result.has_margins + ["partial_effects"] * result.has_effects
    for name in tables:
        found = getattr(result, name)()
        wanted = spread(found.estimate, [getattr(each, name)().estimate for each in others])
        assert_allclose(found.std_error, np.sqrt(np.diag(wanted)), rtol=1e-4)


def test_clusters_without_an_informative_row_do_not_count(data):
    constant = data.assign(y=0, unit=data.unit + 1000, state=9)
    keys = {"cluster": "state", "vcov": "jackknife"}
    plain = one("y ~ x | unit", data, "MLE", "probit", **keys)
    wider = one("y ~ x | unit", pd.concat([data, constant]), "MLE", "probit", **keys)
    assert_allclose(wider.coefficients, plain.coefficients, rtol=1e-6)


@pytest.mark.parametrize("estimator", ["within", "MLE", "pooled"])
def test_a_term_that_rests_on_one_cluster_has_no_standard_error(data, estimator):
    frame = data.assign(policy=1 * ((data.state == 2) & (data.year >= 2003)))
    result = one("v ~ x + policy | unit", frame, estimator, cluster="state", vcov="jackknife")
    for table in (result.coefficients, result.margins()):
        assert np.isnan(table.std_error["policy"]) and table.std_error["x"] > 0
    (warning,) = result.warnings
    assert "no standard error for policy" in warning
    assert result.wald("x = 1").denominator_df == 5


def test_the_jackknife_is_quiet_with_few_clusters_but_not_with_random_numbers(data):
    assert not one("v ~ x | unit", data, cluster="state", vcov="jackknife").warnings
    keys = {"method": "simulated", "draws": 2, "vcov": "jackknife"}
    noisy = one("y ~ x | unit", data[data.unit < 60], "PS1", "probit", **keys)
    assert any("uses random numbers" in warning for warning in noisy.warnings)


def test_hausmans_test_follows_the_jackknife(data):
    keys = {"family": "gaussian", "cluster": "state", "vcov": "jackknife"}
    test = fit("v ~ x | unit", data, **keys).hausman()
    frame = data.assign(mean_x=data.groupby("unit").x.transform("mean"))
    wanted = fit("v ~ x + mean_x | unit", frame, estimator="pooled", **keys)["pooled"]
    assert test.p_value == pytest.approx(wanted.coefficients.p_value["mean_x"])


@pytest.mark.parametrize(
    ("estimator", "keys", "reason"),
    [
        ("within", {"cluster": "state,year"}, "not of both state and year"),
        ("within", {"bootstrap": 10}, "the bootstrap or the jackknife"),
        ("FD", {"cluster": "year"}, "pairs adjacent periods"),
        ("PB", {}, "cannot cluster"),
        ("within", {"cluster": "state", "subset": "state == 1"}, "at least 2 clusters"),
        ("MLE", {"cluster": "state", "subset": "state == 1"}, "at least 2 clusters"),
        ("RE", {"cluster": "state", "subset": "state == 1"}, "at least 2 clusters"),
    ],
)
def test_refusals(data, estimator, keys, reason):
    with pytest.raises(InputError, match=reason):
        one("v ~ x | unit", data, estimator, vcov="jackknife", **keys)


def test_the_work_has_a_limit(data, monkeypatch):
    monkeypatch.setattr(cluster_jackknife, "MOST_REFITTED_ROWS", 10_000)
    assert one("v ~ x | unit", data, cluster="state", vcov="jackknife").t_df == 5
    with pytest.raises(InputError, match="refit 720 rows 120 times"):
        one("v ~ x | unit", data, vcov="jackknife")


@pytest.mark.parametrize("estimator", ["MLE", "DJ", "PS1"])
def test_bootstrapped_margins_are_recomputed_in_each_resample(data, estimator):
    margins = []
    for number in range(5):
        drawn = np.random.default_rng((3, RESAMPLING, number)).integers(120, size=120)
        rows = (6 * drawn[:, None] + np.arange(6)).ravel()
        resample = data.sort_values(["unit", "year"]).iloc[rows].assign(unit=np.arange(720) // 6)
        margins.append(one("y ~ x | unit", resample, estimator, "probit").margins().estimate["x"])
    result = one("y ~ x | unit", data, estimator, "probit", bootstrap=5, seed=3)
    for table in (result.margins(), result.partial_effects()):
        assert table.std_error["x"] == pytest.approx(np.std(margins, ddof=1), rel=1e-4)


@pytest.mark.parametrize(
    ("estimator", "keys", "kinds"),
    [
        ("MLE", {}, ["observed", "row-wise White", "observed"]),
        ("DJ", {}, ["observed", "cluster", "cluster"]),
        ("DJ", {"bootstrap": 5}, ["bootstrap"] * 3),
        ("PB", {"draws": 39, "interval": "studentised"}, ["observed", "parametric", "parametric"]),
    ],
)
def test_each_row_of_the_csv_names_its_own_standard_error(data, estimator, keys, kinds):
    fits = fit("y ~ x | unit", data, time="year", estimator=estimator, **keys)
    table = pd.read_csv(io.StringIO(fits.format("csv", partial_effects=True, margins=True)))
    assert list(table.quantity) == ["coefficient", "partial_effect", "margin"]
    assert list(table.vcov_type) == kinds
