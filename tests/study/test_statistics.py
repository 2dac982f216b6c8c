from statistics import NormalDist

import numpy as np
import pytest
from helpers import read_rows, replications

import hospido_mc
from hospido_mc.study import monte_carlo
from hospido_mc.study.statistics import STATISTICS, Statistic, between_draws, evaluate


def statistics(error, std_error):
    return evaluate(STATISTICS.values(), replications(error, std_error, truth=-2.0, null=-4.0))


def test_values_by_hand():
    result = statistics(np.array([-1.0, 0, 2, 7]), np.array([1, np.nan, 1, 4]))
    expected = {"bias": 2, "median_bias": 1, "mae": 1.5, "rmse": 13.5**0.5, "iqr": 3.5}
    expected |= {"std": (38 / 3) ** 0.5, "coverage": 2 / 3, "se_ratio": 2 / (49 / 3) ** 0.5}
    expected |= {"mean_se": 2, "interval_length": 4 * 1.959964, "rejection": 2 / 3}
    expected |= {"mean": 0, "median": -1, "relative_bias": -1, "adjusted_power": np.nan}
    assert {name: result[name] for name in STATISTICS} == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("target", [{}, {"truth": 1e-17}, {"truth": 0.001, "truth_mcse": 0.002}])
def test_a_relative_bias_is_missing_at_a_truth_of_zero(target):
    assert np.isnan(replications(np.array([1.0, 2]), np.ones(2), **target).relative_bias()).all()


def test_a_relative_bias_counts_the_error_of_a_simulated_truth():
    fits = replications(np.ones(9), np.ones(9), truth=2.0, truth_mcse=0.01)
    assert fits.relative_bias() == pytest.approx((0.5, 3 / 2**2 * 0.01))


def test_adjusted_power_is_that_of_an_exact_test_whatever_the_bias_and_standard_errors():
    error = np.random.default_rng(2).normal(size=40_000)
    exact = NormalDist().cdf(2.5 - 1.96) + NormalDist().cdf(-2.5 - 1.96)
    for bias, std_error in [(0, 1), (3, 1), (-1, 0.2)]:
        fits = replications(bias + error, np.full(len(error), std_error), null=-2.5)
        assert fits.adjusted_power()[0] == pytest.approx(exact, abs=0.015)
    assert replications(error, np.ones(len(error))).adjusted_power() == (0.05, 0)
    assert np.isnan(replications(error[:38], np.ones(38), null=1).adjusted_power()[0])


@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_errors_match_the_spread_of_repeated_studies(law):
    rng, shape = np.random.default_rng(0), (1500, 400)
    errors = rng.normal(0.3, 1, shape) if law == "normal" else rng.gamma(4, 0.5, shape) - 1.6
    std_errors = 0.8 + 0.1 * np.abs(errors) + rng.uniform(0, 0.2, shape)
    studies = [statistics(e, s) for e, s in zip(errors, std_errors, strict=True)]
    for name in STATISTICS:
        spread = np.std([study[name] for study in studies])
        claimed = np.mean([study[f"{name}_mcse"] for study in studies])
        # The spread is known to 2%. Critical values that rest on the ten replications in a tail
        # are far from normal, and the adjusted power's error is then about a tenth too large.
        allowed = 0.15 if name == "adjusted_power" else 0.07
        assert claimed / spread == pytest.approx(1, abs=allowed), name


@pytest.mark.parametrize("errors", [[], [0.0], [1.0, 1.0]])
def test_too_few_fits_give_nan_quietly(errors):
    result = statistics(np.array(errors), np.full(len(errors), np.nan))
    assert np.isnan(result["coverage"]) and np.isnan(result["std_mcse"])
    assert np.isnan(result["bias"]) == (not errors)


@pytest.mark.parametrize("spread", [0.0, 0.2])
def test_the_spread_between_draws_is_net_of_noise(spread):
    rng, draw = np.random.default_rng(1), np.arange(20_000) % 400
    error = spread * rng.normal(size=400)[draw] + rng.normal(size=len(draw))
    fits = replications(error, np.ones(len(draw)))
    assert between_draws(fits, draw)["bias_draw_sd"] == pytest.approx(spread, abs=0.06 - spread / 8)


def test_one_entry_gives_a_column_a_heading_and_a_published_name(tmp_path, monkeypatch):
    centre = Statistic("centre", "Centre", lambda fits: monte_carlo.mean(fits.estimate, fits.draw))
    monkeypatch.setitem(STATISTICS, "centre", centre)
    (tmp_path / "paper.csv").write_text("estimator,parameter,centre\nMLE,b,1.20\n")
    design = {"n": 30, "T": 6, "variables": {"x": {"row": "normal(0, 1)"}}}
    design |= {"parameters": {"b": 1}, "index": "b * x", "model": "y ~ x | unit"}
    report = {"published": {"file": str(tmp_path / "paper.csv")}, "figures": False}
    report["tables"] = [{"statistics": ["centre", "bias"]}]
    config = {"replications": 10, "design": design, "estimators": ["MLE"], "report": report}
    hospido_mc.run(config, out=tmp_path / "out", jobs=1)
    (row,) = read_rows(tmp_path / "out" / "summary.csv")
    assert float(row["centre"]) == pytest.approx(1 + float(row["bias"]))
    assert " Centre " in (tmp_path / "out" / "tables.txt").read_text()
    (compared,) = read_rows(tmp_path / "out" / "comparison.csv")
    assert float(compared["ours"]) == pytest.approx(float(row["centre"]))
