import numpy as np
import pytest
from helpers import read_rows, replications

import hospido_mc
from hospido_mc.report import layouts
from hospido_mc.study import monte_carlo
from hospido_mc.study.statistics import STATISTICS, Statistic, between_draws, evaluate


def statistics(error, std_error):
    return evaluate(STATISTICS.values(), replications(error, std_error))


def test_values_by_hand():
    result = statistics(np.array([-1.0, 0, 2, 7]), np.array([1, np.nan, 1, 4]))
    expected = {"bias": 2, "median_bias": 1, "mae": 1.5, "rmse": 13.5**0.5, "iqr": 3.5}
    expected |= {"std": (38 / 3) ** 0.5, "coverage": 2 / 3, "se_ratio": 2 / (49 / 3) ** 0.5}
    expected |= {"mean_se": 2, "interval_length": 4 * 1.959964, "rejection": 1 / 3}
    assert {name: result[name] for name in STATISTICS} == pytest.approx(expected)


@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_errors_match_the_spread_of_repeated_studies(law):
    rng, shape = np.random.default_rng(0), (1500, 400)
    errors = rng.normal(0.3, 1, shape) if law == "normal" else rng.gamma(4, 0.5, shape) - 1.6
    std_errors = 0.8 + 0.1 * np.abs(errors) + rng.uniform(0, 0.2, shape)
    studies = [statistics(e, s) for e, s in zip(errors, std_errors, strict=True)]
    for name in STATISTICS:
        spread = np.std([study[name] for study in studies])
        claimed = np.mean([study[f"{name}_mcse"] for study in studies])
        assert claimed / spread == pytest.approx(1, abs=0.07), name  # the spread is known to 2%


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
    mean = Statistic("mean", "Mean", lambda fits: monte_carlo.mean(fits.estimate, fits.draw))
    monkeypatch.setitem(STATISTICS, "mean", mean)
    monkeypatch.setattr(layouts, "SHOWN", ("mean", "bias"))
    (tmp_path / "paper.csv").write_text("estimator,parameter,mean\nMLE,b,1.20\n")
    design = {"n": 30, "T": 6, "variables": {"x": {"row": "normal(0, 1)"}}}
    design |= {"parameters": {"b": 1}, "index": "b * x", "model": "y ~ x | unit"}
    report = {"published": {"file": str(tmp_path / "paper.csv")}, "figures": False}
    config = {"replications": 10, "design": design, "estimators": ["MLE"], "report": report}
    hospido_mc.run(config, out=tmp_path / "out", jobs=1)
    (row,) = read_rows(tmp_path / "out" / "summary.csv")
    assert float(row["mean"]) == pytest.approx(1 + float(row["bias"]))
    assert " Mean " in (tmp_path / "out" / "tables.txt").read_text()
    (compared,) = read_rows(tmp_path / "out" / "comparison.csv")
    assert float(compared["ours"]) == pytest.approx(float(row["mean"]))
