"""Margins as the targets of a study: their truths against closed forms and brute force."""

import logging

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from scipy import special, stats

import hospido_mc
from hospido_mc.designs.simulate import Streams, draw_columns, simulate
from hospido_mc.study.config.study import load_study
from hospido_mc.study.true_margins import sample_truth, with_population_truths

GENERAL = {
    "family": "logit",
    "n": 40,
    "T": 5,
    "parameters": {"b": 0.7, "c": -0.3, "rho": 0.5},
    "variables": {
        "x": "normal(0, 1)",
        "a": {"unit": "mean(x) + normal(0, 1)"},
        "square": "x^2",
        "before": "lag(y)",
        "w": "uniform(1, 2)",
        "g": "binomial(2, 0.5)",
    },
    "index": "a + b * x + c * square + rho * before + b * lag(x) + 0.2 * (g == 2)",
    "model": "y ~ x + I(x^2) + lag(y) + lag(x) + C(g) | unit",
    "truth": dict.fromkeys(["I(x^2)", "lag(y)"], "skip"),
    "redraw": "all",
}
AUTOREGRESSION = {
    "family": "gaussian",
    "n": 30,
    "T": 6,
    "parameters": {"rho": 0.5, "sigma2": 2},
    "variables": {"a": {"unit": "normal(0, 1)"}},
    "index": "a + rho * lag(y)",
    "initial_outcome": "a / (1 - rho) + normal(0, 1) * sqrt(sigma2 / (1 - rho^2))",
    "model": "y ~ lag(y) | unit",
    "redraw": "all",
    "margins": ["lag(y) on P(y > 1)"],
}


def design_of(block, **options):
    return load_study({"design": block, "estimators": "MLE"}, **options).cases[0].design


@pytest.mark.parametrize("sampling", [{}, {"weights": "w", "subset": "t > 2", "attrition": 0.2}])
def test_the_samples_truth_is_that_of_the_index_written_out_by_hand(sampling):
    design = design_of(GENERAL | sampling | {"margins": ["x", "lag(y)", "lag(x)", "g"]})
    drawn = draw_columns(design, Streams(3), [2], ["x", "a", "y", "w", "g"])
    actual = {name: drawn.columns[name] for name in "xag"}
    actual |= {"y1": np.roll(drawn.columns["y"], 1), "x1": np.roll(drawn.columns["x"], 1)}
    rows = drawn.time > (2 if sampling else 0)

    def mean(**changed):
        x, a, g, y1, x1 = (actual | changed).values()
        p = special.expit(a + 0.7 * x - 0.3 * x**2 + 0.5 * y1 + 0.7 * x1 + 0.2 * (g == 2))
        return np.average(p[rows], weights=drawn.columns["w"][rows] if sampling else None)

    expected = {
        "margin(x)": (mean(x=actual["x"] + 1e-5) - mean(x=actual["x"] - 1e-5)) / 2e-5,
        "margin(lag(y))": mean(y1=1) - mean(y1=0),
        "margin(lag(x))": (mean(x1=actual["x1"] + 1e-5) - mean(x1=actual["x1"] - 1e-5)) / 2e-5,
        "margin(g[1])": 0,
        "margin(g[2])": mean(g=2) - mean(g=0),
    }
    batch = simulate(design, Streams(3), [1, 2])
    found = {term: sample_truth(design, each, batch)[1] for term, each in design.margins.items()}
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_populations_truth_in_an_autoregression_is_rho_times_the_outcomes_density():
    target = with_population_truths(design_of(AUTOREGRESSION), Streams(0), 100).targets[-1]
    exact = 0.5 * stats.norm.pdf(1, scale=np.sqrt(4 + 2 / 0.75))
    assert abs(target.truth - exact) < 4 * target.truth_error < 0.01 * exact


def test_each_margin_is_judged_against_its_own_target(tmp_path):
    config = {"design": AUTOREGRESSION, "estimators": ["MLE", "DJ"]}
    results = hospido_mc.run(config, tmp_path, reps=5, jobs=1, figures=False)
    every = pd.DataFrame(results.replications()).query("parameter.str.startswith('margin')")
    mle, dj = (every[every.estimator == name] for name in ("MLE", "DJ"))
    assert (set(mle.target), set(mle.correction), mle.truth.nunique()) == ({"sample"}, {"none"}, 5)
    assert (set(dj.target), set(dj.correction)) == ({"population"}, {"jackknife"})
    assert set(dj.truth) == {results.manifest["designs"][0]["targets"][-1]["truth"]}
    assert results.summary[-2]["bias"] == pytest.approx((mle.estimate - mle.truth).mean())

    cli("replay", tmp_path, "--replication", 1, "--save", tmp_path / "one.csv")
    data = pd.read_csv(tmp_path / "one.csv")
    fit = hospido_mc.fit("y ~ lag(y) | unit", data, time="period", family="gaussian")["MLE"]
    rho, sigma2 = fit.coefficients.estimate
    plug_in = rho * stats.norm.pdf(1, fit.predict()["index"].dropna(), np.sqrt(sigma2)).mean()
    assert mle.estimate.iloc[0] == pytest.approx(plug_in)


def test_a_studys_margins_are_those_of_a_fit(tmp_path):
    design = {"n": 80, "T": 6, "dynamics": "dynamic", "margins": "x, lag(y)"}
    config = {"design": design, "estimators": ["MLE", "AH", "DJ"]}
    results = hospido_mc.run(config, tmp_path, reps=3, jobs=1, figures=False)
    cli("replay", tmp_path, "--replication", 2, "--save", tmp_path / "two.csv")
    fits = hospido_mc.fit(
        "y ~ x + lag(y) | unit",
        tmp_path / "two.csv",
        time="period",
        family="probit",
        estimator=config["estimators"],
    )
    rows = [r for r in results.replications() if r["replication"] == 2 and r["target"]]
    assert len(rows) == 6
    for row in rows:
        own = fits[row["estimator"]].margins().loc[row["term"][len("margin(") : -1]]
        assert [row["estimate"], row["std_error"]] == pytest.approx([own.estimate, own.std_error])


def test_plug_ins_and_absent_margins_get_a_warning(tmp_path, caplog):
    design = {"family": "logit", "n": 60, "T": 8, "effects": "multiple", "margins": ["d"]}
    plain = {"family": "logit", "n": 60, "T": 8, "margins": ["x"]}
    estimators = ["AH", {"name": "CML", "where": {"effects": "scalar"}}]
    with caplog.at_level(logging.WARNING):
        config = {"design": [design, plain], "estimators": estimators}
        hospido_mc.run(config, tmp_path, reps=3, jobs=1, figures=False)
    assert "CML has no margin(x)" in caplog.text
    for text in (caplog.text, " ".join((tmp_path / "tables.txt").read_text().split())):
        assert "AH cannot correct margin(d)" in text


def test_a_generator_needs_the_truth_and_a_plugin_may_return_margins(tmp_path):
    def drawn(rng, n, T):
        x = rng.normal(size=(n, T))
        return {"x": x, "y": 2 * x + rng.normal(size=(n, T))}

    def guess(data):
        return {"x": 1.0, "margin(x)": (2.5, 1.0)}

    design = {"generator": "drawn", "family": "gaussian", "n": 20, "T": 4, "margins": "x"}
    design |= {"model": "y ~ x | unit", "truth": {"x": 2}}
    with pytest.raises(hospido_mc.InputError, match="a generator draws the data, so the true"):
        design_of(design, plugins=[drawn])
    config = {
        "design": design | {"truth": {"x": 2, "margin(x)": 2}},
        "estimators": ["MLE", "guess"],
    }
    results = hospido_mc.run(config, tmp_path, reps=4, plugins=[drawn, guess], figures=False)
    coefficient, _, margin, guessed = results.summary
    assert margin["bias"] == pytest.approx(coefficient["bias"])
    assert (guessed["bias"], guessed["target"]) == (0.5, "population")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"margins": "z"}, "has no 'z'"),
        ({"margins": "I(x^2)"}, "through all the terms"),
        ({"margins": "x on P(y > 0)"}, "logit family has no margin on"),
        ({"margins": "x on P(y < 0)"}, "Write it like"),
        ({"margins": "x", "errors": "x"}, "no draw of their own"),
        ({"margins": "x", "errors": "bernoulli(normal_cdf(x))"}, "chance of a jump"),
        ({"margins": "x", "index": "a + normal(b * x, 1)"}, "inside the draw"),
        ({"margins": "x", "index": "a + b * w"}, "does not have x"),
        ({"margins": "square", "model": "y ~ square | unit"}, "also has x outside"),
        ({"truth": GENERAL["truth"] | {"margin(x)": 1}}, "does not ask for"),
    ],
)
def test_a_truth_that_cannot_be_computed_is_refused(change, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        design_of(GENERAL | change)
