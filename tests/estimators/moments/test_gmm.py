"""GMM for additive and multiplicative effects."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, differences, estimate, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import hospido_mc
from hospido_mc.estimators.moments.residuals import RESIDUALS, Data, Form, Mean

FRAME = pd.read_csv(DATA / "feedback_balanced.csv")
PEERS = {case["id"]: case for case in json.loads((DATA / "gmm_peers.json").read_text())}


def gmm(terms="x", data=FRAME, family="poisson", **options):
    model = {"time": "period", "family": family, "estimator": "GMM"}
    return hospido_mc.fit(f"y ~ {terms} | unit", data, **model, **options)["GMM"]


@pytest.mark.parametrize(
    ("name", "form"), [("qd_chamberlain_a", "chamberlain"), ("qd_wooldridge_a", "ratio")]
)
def test_against_a_separate_implementation(name, form):
    peer, options = PEERS[name], {"form": form, "predetermined": "x"}
    two, one = gmm(**options, vcov="observed"), gmm(**options, steps=1)
    first, columns = peer["extra"]["one_step"], ["estimate", "std_error"]
    expected = [peer["coefficients"]["x"], peer["standard_errors"][0]["values"]["x"]]
    assert_allclose(two.coefficients.loc["x", columns], expected, atol=1e-8)
    expected = [first["coefficients"]["x"], first["se_clustered"]["x"]]
    assert_allclose(one.coefficients.loc["x", columns], expected, atol=1e-8)
    (test,) = two.tests
    assert {"statistic": test.statistic, "df": test.df} == pytest.approx(peer["extra"]["hansen"])
    ours = [two.rows_used, two.units_used, two.details["instruments"]]
    assert ours == [peer["sample"][key] for key in ("rows_used", "units_used", "instruments")]


@settings(max_examples=30)
@given(st.sampled_from(Form), st.sampled_from(["exp", "logit", "probit"]), st.integers(0, 999))
def test_slopes_are_derivatives_and_the_effect_drops_out(form, mean, seed):
    rng, unit = np.random.default_rng(seed), np.repeat(np.arange(5), 3)
    x, beta, effect = rng.normal(size=(2, 15)), rng.normal(size=2) / 2, rng.random(5)[unit]
    mu = {"exp": np.exp, "logit": special.expit, "probit": special.ndtr}[mean](beta @ x)
    rows = np.arange(15) if form is Form.MEAN_SCALED else np.flatnonzero(np.arange(15) % 3)
    data = Data(mu + effect if form is Form.ADDITIVE else mu * effect, x, unit, rows)

    def at(b):
        return RESIDUALS[form](data, Mean(mean), b @ x)

    assert_allclose(at(beta)[0], 0, atol=1e-12)
    assert_allclose(-differences(lambda b: at(b)[0], beta / 2), at(beta / 2)[1], atol=1e-7)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize(
    ("family", "other", "options"),
    [("poisson", "MLE", {}), ("gaussian", "FD", {"exogenous": "differences"})],
)
def test_special_cases(family, other, options, steps):
    ancillary = [1] if family == "gaussian" else []
    panel = random_panel(3, panels=2, gaps=0.2, family=family, ancillary=ancillary)
    ours = estimate("GMM", panel, family, vcov=None, steps=steps, **options)
    expected = estimate(other, panel, family, vcov="cluster")
    assert_allclose([ours.theta, ours.std_error], [expected.theta, expected.std_error], rtol=1e-6)
    assert np.isnan(ours.tests["Hansen"].statistic).all() if steps == 2 else not ours.tests


@pytest.mark.parametrize("form", ["ratio", "chamberlain", "mean-scaled"])
def test_units_origins_and_offsets_do_not_matter(form):
    plain = gmm(form=form).coefficients.loc["x", ["estimate", "std_error"]].to_numpy()
    moved = FRAME.assign(y=FRAME.y * 1e6, x=1000 * FRAME.x + 1e5)
    assert_allclose(gmm(data=moved, form=form).coefficients.iloc[0, :2] * 1000, plain, rtol=1e-6)
    shifted = gmm("x + offset(2 * x)", form=form).coefficients.iloc[0, :2]
    assert_allclose(shifted, plain - [2, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("form", "mean"), [("additive", "exp"), ("chamberlain", "logit"), ("mean-scaled", "probit")]
)
def test_a_curved_mean_identifies_the_intercept(form, mean):
    rng, unit = np.random.default_rng(2), np.repeat(np.arange(1500), 3)
    effect = rng.uniform(0.5, 1, 1500)[unit]
    x = effect + 1.5 * rng.normal(size=4500)
    mu = {"exp": np.exp, "logit": special.expit, "probit": special.ndtr}[mean](0.8 * x - 0.5)
    y = (
        mu + effect + rng.normal(size=4500)
        if form == "additive"
        else rng.random(4500) < mu * effect
    )
    data = {"unit": unit, "period": np.arange(4500) % 3, "x": x, "y": y}
    fit = gmm(data=data, family="gaussian", form=form, mean=mean)
    found = fit.coefficients
    assert (abs(found.estimate - [-0.5, 0.8]) < 3 * found.std_error).all()
    assert found.std_error.x < 0.8 / 4 and not fit.has_margins


def test_hansens_test_finds_feedback_that_was_not_declared():
    assert gmm(form="chamberlain", exogenous="levels").tests[0].p_value < 0.01
    assert gmm(predetermined="x").tests[0].p_value > 0.1


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x", {"family": "tobit"}, "set the option mean"),
        ("x", {"family": "gaussian", "form": "ratio"}, "needs a positive mean"),
        ("x + lag(y)", {"form": "mean-scaled"}, "strictly exogenous"),
        ("x", {"max_lags": 2}, "no choice of instruments"),
        ("x", {"predetermined": "w"}, "not a term"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        gmm(terms, **options)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x", {"predetermined": "x", "subset": "unit < 9"}, "too-many-instruments"),
        ("x + mean(x)", {"mean": "logit"}, r"not-identified: mean\(x\)"),
    ],
)
def test_failures(terms, options, message):
    with pytest.raises(hospido_mc.FitError, match=message):
        gmm(terms, **options)


@pytest.mark.parametrize("form", ["ratio", "chamberlain", "mean-scaled"])
def test_rows_that_a_dummy_predicts_are_dropped(form):
    data = FRAME.assign(g=(FRAME.y == 0) & (FRAME.x > 0))
    assert "predicts the outcome perfectly" in gmm("x + g", data, form=form).warnings[0]
