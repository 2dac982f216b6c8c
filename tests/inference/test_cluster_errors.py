"""The bootstrap over clusters, and what a fit says about its clusters and weights."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import dynamic_frame, random_panel
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc import fit
from hospido_mc.errors import InputError
from hospido_mc.inference.bootstrap import Resampler


@pytest.fixture(scope="module")
def data():
    """x has a slope of its own in each of 40 states, whose units are not adjacent."""
    frame = dynamic_frame(2, n=240, T=5)
    frame["state"] = frame.unit % 40
    frame["v"] += np.random.default_rng(0).normal(size=40)[frame.state] * frame.x
    return frame.assign(weight=1 + frame.unit % 3)


def linear(data, estimator="within", formula="v ~ x | unit", **arguments):
    arguments |= {"family": "gaussian", "estimator": estimator, "time": "year"}
    return fit(formula, data, **arguments)[estimator]


def test_the_bootstrap_resamples_the_clusters(data):
    def error(**arguments):
        return linear(data, "MLE", weights="weight", **arguments).coefficients.std_error["x"]

    by_state = error(cluster="state", bootstrap=400, jobs=1)
    assert by_state == error(cluster="state", bootstrap=400, jobs=2)
    assert by_state == pytest.approx(error(cluster="state"), rel=0.12)
    assert by_state > 1.5 * error(bootstrap=100)
    assert error(cluster="unit", bootstrap=20) == error(bootstrap=20)


@given(st.integers(0, 10**6), st.booleans())
def test_each_copy_of_a_cluster_is_whole_and_has_its_own_nested_effects(seed, named):
    rng, panel = np.random.default_rng(seed), random_panel(seed, n=9, T=4)
    state = rng.permutation([0, 0, 0, 0, 1, 1, 2, 2, 3])[panel.unit] if named else panel.unit
    groups = {"year": panel.time, "state^half": 2 * state + panel.time // 2}
    clusters = {"state": state} if named else {}
    drawn = rng.integers(state.max() + 1, size=(3, state.max() + 1))
    batch = Resampler(replace(panel, groups=groups, clusters=clusters)).resamples(drawn)
    for p, chosen in enumerate(drawn):
        copies, one = [np.flatnonzero(state == cluster) for cluster in chosen], batch.single(p)
        rows = np.concatenate(copies)
        assert (one.x == panel.x[:, rows]).all() and (one.groups["year"] == panel.time[rows]).all()
        assert one.n_units == len(rows) // 4
        wanted = np.concatenate([2 * j + panel.time[own] // 2 for j, own in enumerate(copies)])
        found = one.groups["state^half"]
        assert ((found[:, None] == found) == (wanted[:, None] == wanted)).all()


@pytest.mark.parametrize(
    ("cluster", "reason"), [("state,year", "not both state and year"), ("year", "changes within")]
)
def test_clusters_that_cannot_be_resampled_are_refused(data, cluster, reason):
    with pytest.raises(InputError, match=reason):
        linear(data, cluster=cluster, bootstrap=10)


def test_clusters_are_counted_among_the_rows_used(data):
    varies = data.groupby("unit").y.transform("std") > 0
    for estimator in ("MLE", "CML"):
        with pytest.raises(InputError, match=f"at least 2 clusters.* {estimator} uses .* varies"):
            frame = data.assign(varies=varies)
            fit("y ~ x | unit", frame, family="logit", estimator=estimator, cluster="varies")
    with pytest.raises(InputError, match="at least 2 clusters"):
        linear(data, "FD", cluster="year", subset="year < 2002")
    with pytest.raises(InputError, match="at least 2 clusters"):
        linear(data, "RE", cluster="state", subset="state == 3")
    assert "only 4 clusters by year" in linear(data, "FD", cluster="year").warnings[0]
    assert "only 29 clusters" in linear(data, cluster="state", subset="state < 29").warnings[0]
    assert not linear(data, cluster="state", subset="state < 30").warnings


def test_a_negative_two_way_variance_is_named(data):
    """The scores cancel within each a and each b, but not within their combinations."""
    a, b = data.unit % 2, data.year % 2
    frame = data.assign(a=a, b=b, v=data.x * (2 * (a == b) - 1))
    result = linear(frame, "pooled", cluster="a,b")
    assert np.isnan(result.coefficients.std_error["x"])
    (warning,) = (each for each in result.warnings if "no standard error for" in each)
    assert " x" in warning.split(":")[0] and "two-way" in warning


@pytest.mark.parametrize(("argument", "column"), [("weights", "weight"), ("cluster", "state")])
def test_missing_weights_and_clusters_get_a_warning(data, argument, column):
    frame = data.assign(**{column: data[column].where(data.index >= 7)})
    (warning,) = linear(frame, **{argument: column}).warnings
    assert warning == f"Dropped 7 row(s) with a missing {argument.rstrip('s')}."


def test_errors_that_are_not_clustered_say_what_they_take_weights_for(data):
    assert "counts of repeated" in linear(data, "RE", weights="weight", vcov="observed").warnings[0]
    assert "variances" in linear(data, weights="weight", vcov="observed").warnings[0]
    assert not linear(data, "PS1", weights="weight", vcov="observed").warnings  # always a sandwich
    assert not linear(data, "MLE", weights="weight").warnings


@pytest.mark.parametrize(
    ("estimator", "family", "formula"),
    [
        ("MLE", "probit", "y ~ x | unit"),
        ("CML", "logit", "y ~ x | unit"),
        ("CML", "logit", "y ~ lag(y) | unit"),
        ("within", "gaussian", "v ~ x | unit"),
        ("FD", "gaussian", "v ~ x | unit"),
        ("GLS", "gaussian", "v ~ x | unit"),
        ("Swamy", "gaussian", "v ~ x | unit[x]"),
        ("AB", "gaussian", "v ~ lag(v) + x | unit"),
        ("GMM", "poisson", "count ~ x | unit"),
        ("trimmed-LS", "tobit", "max(v, 0) ~ x | unit"),
        ("pooled", "probit", "y ~ x | unit"),
    ],
)
def test_clusters_are_counted_among_the_rows_that_were_used(estimator, family, formula):
    frame = dynamic_frame(3, n=200, T=6).sample(frac=0.7, random_state=1)
    keys = {"family": family, "estimator": estimator, "time": "year", "cluster": "firm"}
    (fitted,) = fit(formula, frame.assign(firm=frame.unit), **keys).to_dict()["fits"]
    assert [each["count"] for each in fitted["clusters_used"]] == [fitted["units_used"]]
