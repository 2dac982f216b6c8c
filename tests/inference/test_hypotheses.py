"""Wald's tests against statsmodels, and Hausman's against R's plm and its textbook form."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import DATA, cli
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc import InputError, fit

FILE = DATA / "twoway_balanced.csv"
PEERS = {case["id"]: case for case in json.loads((DATA / "twoway_peers.json").read_text())}
PANEL = pd.read_csv(FILE).assign(cat=lambda f: f.cat.replace({"b": "b, or = [B]"}))
LINEAR = {"family": "gaussian", "estimator": "within"}


@pytest.fixture(scope="module")
def within():
    return fit("ylin ~ x*d + I(age^2) + cat + cat:z + z | unit", PANEL, **LINEAR)["within"]


@pytest.fixture(scope="module")
def peer():
    data = PANEL.assign(b=1 * PANEL.cat.str.startswith("b"), c=1 * (PANEL.cat == "c"))
    data = data.assign(xd=data.x * data.d, a2=data.age**2, bz=data.b * data.z, cz=data.c * data.z)
    return smf.ols("ylin ~ x + d + xd + a2 + b + c + bz + cz + z + C(unit)", data).fit()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("x = d", "x = d"),
        ("x == 1, d", "x = 1, d = 0"),
        ("2*x - d/4 = 1 + (z + d:x)*3", "2*x - 0.25*d - 3*z - 3*xd = 1"),
        ("x = -d = 0.5, x + d = 0", "x = 0.5, d = -0.5"),
        ("I(AGE ** 2), X", "a2, x"),
        ("cat", "b, c"),
        ("C(cat), z:cat", "b, c, bz, cz"),
        ("cat[b, or = [B]] = cat[c]", "b = c"),
        ("i.cat#c.z, c.x#c.d = _b[d]", "bz, cz, xd = d"),
        ("z:cat[c] = 0.1", "cz = 0.1"),
    ],
)
def test_against_statsmodels(within, peer, ours, theirs):
    test, expected = within.wald(ours), peer.wald_test(theirs, use_f=False, scalar=True)
    assert (test.name, test.df) == (ours, expected.df_denom)
    assert [test.statistic, test.p_value] == pytest.approx([expected.statistic, expected.pvalue])


@given(st.integers(-8, 8), st.integers(-3, 3))
def test_equivalent_hypotheses_have_one_statistic(within, power, mix):
    other = within.wald(f"1e{power} * (x - 1)", f"d + {mix}*x = {mix}")
    assert other.statistic == pytest.approx(within.wald("x = 1, d = 0").statistic)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("x * d", "not linear"),
        ("x / d = 1", "not linear"),
        ("x >= 0", "only equalities"),
        ("x != d", "only equalities"),
        ("x d", "not a list of equations"),
        ("", "not a list of equations"),
        ("x = x", "must restrict"),
        ("x = 0, x = 1", "contradict"),
        ("x = cat", "several coefficients"),
        ("cat[a]", "no coefficient"),
        ("age", r"no coefficient 'age'"),
        (3, "must be text"),
    ],
)
def test_refusals(within, hypothesis, message):
    with pytest.raises(InputError, match=message):
        within.wald(hypothesis)


def test_dropped_terms(caplog):
    fits = fit("y ~ age + wu + C(period) | unit", PANEL, estimator="MLE,pooled")
    assert (fits["MLE"].wald("period").df, fits["pooled"].wald("period").df) == (10, 11)
    with pytest.raises(InputError, match="dropped wu"):
        fits["MLE"].wald("wu")
    plain = fits.to_dict(tests=["wu", "_cons"])
    assert [len(each["tests"]) for each in plain["fits"]] == [0, 2]
    assert "No test of 'wu' for MLE" in caplog.text


@pytest.mark.parametrize("estimator", ["MLE", "AH"])
def test_too_few_clusters_or_draws_are_refused(estimator):
    data, formula = PANEL.assign(few=PANEL.unit % 3), "y ~ x + d + z | unit"
    clustered = fit(formula, data, cluster="few", estimator=estimator)[estimator]
    assert clustered.wald("x, d").df == 2
    with pytest.raises(InputError, match="3 clusters can test at most 2"):
        clustered.wald("x, d, z")
    with pytest.raises(InputError, match="singular"):
        fit(formula, data, bootstrap=3, estimator=estimator)[estimator].wald("x, d, z")


@pytest.mark.parametrize(
    ("flags", "form"), [([], "auxiliary"), (["--vcov", "cluster"], "auxiliary_clustered")]
)
def test_hausman_against_plm(flags, form):
    model = [
        FILE,
        "ylin ~ x + d | unit",
        "--family",
        "gaussian",
        "--hausman",
        "--test",
        "x",
        *flags,
    ]
    plain = json.loads(cli("fit", *model, "--format", "json").stdout)
    (test,), theirs = plain["tests"], PEERS["hausman_b"]["extra"][form]
    assert (
        list(test) == list(plain["fits"][0]["tests"][0]) == ["name", "statistic", "df", "p_value"]
    )
    assert list(test.values())[1:] == pytest.approx(list(theirs.values()), rel=1e-7, abs=0)
    for style in ("text", "md", "tex", "csv"):
        assert f"{theirs['statistic']:.1f}"[:4] in cli("fit", *model, "--format", style).stdout


def test_hausman_is_the_contrast_with_the_within_variance_in_both():
    data = PANEL.sample(700, random_state=0)  # unbalanced, and wu is constant within units
    fits = fit("ylin ~ x + d + wu | unit", data, family="gaussian", estimator="within,GLS")
    terms, variances = ["x", "d"], fits["GLS"].details
    information = 0
    for _, own in data.groupby("unit"):
        x = np.column_stack([own[[*terms, "wu"]], np.ones(len(own))])
        errors = variances["residual_variance"] * np.eye(len(own)) + variances["effect_variance"]
        information += x.T @ np.linalg.solve(errors, x)
    gap = fits["within"].coefficients.estimate - fits["GLS"].coefficients.estimate[terms]
    difference = fits["within"].vcov.to_numpy() - np.linalg.inv(information)[:2, :2]
    assert fits.hausman().statistic == pytest.approx(gap @ np.linalg.solve(difference, gap))


def test_period_dummies_of_a_balanced_panel_add_no_degree_of_freedom():
    assert fit("ylin ~ x + d + C(period) | unit", PANEL, **LINEAR).hausman().df == 2


@pytest.mark.parametrize(
    ("keys", "estimator"),
    [({}, "CRE"), ({"cluster": "group"}, "CRE"), ({"weights": "w"}, "pooled")],
)
def test_nonlinear_hausman_tests_the_unit_means(keys, estimator):
    means = fit("y ~ x + d + mean(x) + mean(d) | unit", PANEL, estimator=estimator, **keys)
    ours = fit("y ~ x + d | unit", PANEL, **keys).hausman()
    assert ours.statistic == pytest.approx(
        means[estimator].wald("mean(x), mean(d)").statistic, 1e-5
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + lag(ylin) | unit", "lagged outcome"),
        ("x | unit[z]", "unit slopes"),
        ("x | unit + period", "unit effects alone"),
        ("period | unit", "varies both within and between"),
        ("x + mean(x) | unit", "varies both within and between"),
    ],
)
def test_where_hausman_does_not_apply(right, message):
    with pytest.raises(InputError, match=message):
        fit(f"ylin ~ {right}", PANEL, time="period", family="gaussian").hausman()
