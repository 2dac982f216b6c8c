"""The search for the n, T or parameter at which a test has a given power."""

import math

import numpy as np
import pytest
from helpers import cli
from scipy import optimize, stats

import hospido_mc
from hospido_mc.report import power as power_figures
from hospido_mc.study.search.axis import Axis
from hospido_mc.study.search.curve import PowerCurve, Rate

LINEAR = {
    "family": "gaussian",
    "n": 20,
    "T": 4,
    "parameters": {"b": 0.25, "sigma2": 1},
    "variables": {"x": "normal(0, 1)"},
    "index": "b * x",
    "model": "y ~ x | unit",
    "null": {"x": 0},
}


def search(folder, design=None, estimators="MLE", reps=100, **options):
    config = {"design": LINEAR | (design or {}), "estimators": estimators}
    return hospido_mc.power(config, folder, reps=reps, jobs=1, figures=False, **options)


def exact_power(n=20, T=4, b=0.25, sigma2=1):
    """The MLE's Wald test divides by nT. Given x, its ratio is a multiple of a noncentral t."""
    freedom = n * (T - 1) - 1
    critical = stats.norm.ppf(0.975) * math.sqrt(freedom / (n * T))
    spreads = stats.chi2.ppf((np.arange(40) + 0.5) / 40, n * (T - 1))
    shifts = abs(b) * np.sqrt(spreads / sigma2)
    tails = stats.nct.sf(critical, freedom, shifts) + stats.nct.sf(critical, freedom, -shifts)
    return tails.mean()


@pytest.mark.parametrize(
    ("vary", "design", "between", "limits"),
    [
        ("n", {}, None, (10, 200)),
        ("T", {}, None, (2, 30)),
        ("b", {"parameters": {"b": -0.1, "sigma2": 1}}, None, (-0.6, -0.1)),
        ("sigma2", {}, (0.2, 2), (0.2, 2)),
    ],
)
def test_the_answer_is_that_of_the_exact_power_function(tmp_path, vary, design, between, limits):
    (answer,) = search(tmp_path, design, reps=250, vary=vary, between=between).answers
    exact = optimize.brentq(lambda value: exact_power(**{vary: value}) - 0.8, *limits)
    exact = math.ceil(exact) if vary in ("n", "T") else exact
    width = answer["conf_high"] - answer["conf_low"]
    assert abs(answer["value"] - exact) <= 0.75 * width <= 0.4 * abs(exact)  # 3 standard errors
    size = exact_power(**{vary: answer["closest"], "b": 0})
    assert answer["size"] == pytest.approx(size, abs=3 * answer["size_mcse"])


def test_the_interval_covers_the_answer_as_often_as_it_says():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        truth, tried, n = rng.uniform(200, 3000), {}, 100
        while n is not None:
            share = rng.binomial(500, stats.norm.cdf(2.8016 * math.sqrt(n / truth) - 1.96)) / 500
            tried[n] = Rate(share, math.sqrt(share * (1 - share) / 500), 500)
            curve = PowerCurve(Axis("n", (100,), 5, 10_000), tried, 0.8)
            n = curve.next_value()
        low, high = curve.crossing().interval
        covered.append(low <= truth <= high)
    assert 0.92 <= np.mean(covered) <= 0.99


def test_a_rerun_computes_nothing_and_a_wrong_size_is_named(tmp_path, caplog):
    design = {"T": 2, "parameters": {"b": [0.3, 0], "sigma2": 1}}
    first = search(tmp_path, design)
    assert [each["outcome"] for each in first.answers] == ["found", "true null"]
    assert "test of b = 0 with b = 0.3 rejects a true null" in caplog.text
    assert "the null b = 0 with b = 0.0 is true" in caplog.text

    pieces = set((tmp_path / "replications").iterdir())
    caplog.clear()
    assert search(tmp_path, design).answers == first.answers
    assert set((tmp_path / "replications").iterdir()) == pieces
    assert "also holds" not in caplog.text
    assert str(first) in cli("report", tmp_path, "--no-figures").stdout

    # The figure has one curve along n, without the designs in which the null is true.
    facets = list(power_figures._facets_by_size(first.results.manifest, first.results.summary, "n"))
    assert [facet.column for facet in facets] == ["rejection", "adjusted_power"]
    assert {row["truth"] for facet in facets for row in facet.rows} == {0.3}

    caplog.clear()
    adjusted = search(tmp_path, design, adjusted=True).answers[0]
    assert adjusted["value"] > first.answers[0]["value"] and "misleads" not in caplog.text


def test_a_target_beyond_the_limits_is_not_extrapolated_to(tmp_path, caplog):
    (answer,) = search(tmp_path / "low", between=(5, 12), reps=50).answers
    assert (answer["outcome"], answer["value"], answer["closest"]) == ("not reached", None, 12)
    assert "does not reach 80% power within the limits" in caplog.text

    design = {"T": 8, "parameters": {"b": 3, "sigma2": 1}}
    (answer,) = search(tmp_path / "high", design, "DJ", reps=50, vary="T").answers
    assert (answer["outcome"], answer["closest"]) == ("exceeded", 4)
    assert answer["obstacle"].startswith("At 3, ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": {"null": {}}}, "tests no null"),
        ({"design": {"null": {"x": 0.25}}}, "null is true in every design"),
        ({"target": 80}, "Write 80% as 0.8"),
        ({"vary": "rho"}, "key to vary"),
        ({"vary": "sigma2"}, "--between"),
        ({"vary": "b", "between": (-1, 1)}, "both sides"),
        ({"between": 100}, "two different numbers"),
        ({"reps": 10}, "at least 50"),
    ],
)
def test_a_search_that_has_no_answer_is_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        search(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
