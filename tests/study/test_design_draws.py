"""Monte Carlo errors when replications share draws of the design, against repeated studies."""

import numpy as np
import pandas as pd
import pytest
from helpers import replications

import hospido_mc
from hospido_mc.report.comparison import compare
from hospido_mc.study.statistics import STATISTICS, evaluate

# The model leaves out q, so each draw of it has a bias of its own.
DESIGN = {
    "family": "gaussian",
    "n": 20,
    "T": 4,
    "parameters": {"b": 1, "sigma2": 1},
    "variables": {"x": "normal(0, 1)", "q": "normal(0, 1)"},
    "index": "b * x + q",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
}


def run(folder, design=DESIGN, seed=0, **top):
    config = {"design": design, "estimators": "MLE", "design_draws": 10, "replications": 200}
    return hospido_mc.run(config | top, folder, seed=seed, jobs=1, figures=False)


def typical(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_each_statistics_error_is_its_spread_over_clustered_samples():
    rng, draw = np.random.default_rng(0), np.arange(600) % 30
    studies = []
    for _ in range(300):
        shift, scale = rng.normal(0.3, 0.6, 30)[draw], rng.uniform(0.6, 1.4, 30)[draw]
        error = shift + scale * rng.normal(size=600)
        fits = replications(error, scale, design_draws=30, truth=2.0, null=0.0)
        studies.append(evaluate(STATISTICS.values(), fits))
    found = pd.DataFrame(studies)
    for name in STATISTICS:
        assert typical(found[f"{name}_mcse"]) == pytest.approx(found[name].std(), rel=0.15), name


def test_a_studys_errors_are_the_spread_over_seeds(tmp_path):
    found = pd.DataFrame([run(tmp_path / str(seed), seed=seed).summary[0] for seed in range(40)])
    for name in ("bias", "rmse", "coverage", "rejection", "mean_se", "interval_length"):
        # A standard deviation from 40 seeds is itself uncertain by 11%.
        assert typical(found[f"{name}_mcse"]) == pytest.approx(found[name].std(), rel=0.33), name
    assert typical(found["bias_unclustered_mcse"]) < found["bias"].std() / 2


def test_replications_that_share_nothing_are_not_clustered(tmp_path):
    (row,) = run(tmp_path, DESIGN | {"redraw": "all"}).summary
    assert row["bias_mcse"] == pytest.approx(row["std"] / np.sqrt(200))


def test_a_comparison_with_published_figures_counts_the_draws_once(tmp_path):
    (tmp_path / "paper.csv").write_text("estimator,bias,std\nMLE,0.010,0.150\n")
    published = {"file": str(tmp_path / "paper.csv"), "replications": 100}
    results = run(tmp_path / "out", report={"published": published})
    (row,) = results.summary
    gap_se = {
        each["statistic"]: each["gap_se"] for each in compare(results.manifest, results.summary)
    }
    simulation = row["std"] ** 2 * (1 / 200 + 1 / 100)
    draws = row["bias_draw_sd"] ** 2 * (1 / 10 + 1)
    assert gap_se["bias"] == pytest.approx(np.sqrt(simulation + draws))
    assert gap_se["std"] > row["std_mcse"]
