"""A study's summary, recomputed from its replications with textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hospido_mc import run

LEVEL, NULL, DRAWS = 0.9, 0.6, 5
DESIGN = {
    "family": "gaussian",
    "n": 8,
    "T": 4,
    "parameters": {"b": 1, "sigma2": 1},
    # Leaving w out gives each draw of the variables a bias of its own.
    "variables": {"x": "normal(0, 1)", "w": "normal(0, 1)"},
    "index": "b * x + 1.5 * w",
    "model": "y ~ x | unit",
    "truth": {"x": 1, "sigma2": "skip"},
    "null": {"x": NULL},
}


def study(folder, replications, **more):
    config = {"design": DESIGN, "estimators": "MLE", "level": LEVEL, "test_levels": [0.3], **more}
    results = run(config, folder, reps=replications, jobs=1, figures=False)
    fits = pd.DataFrame(results.replications()).query("term == 'x'")
    (row,) = (row for row in results.summary if row["term"] == "x")
    return row, fits.assign(error=fits.estimate - 1, draw=fits.replication % DRAWS)


@pytest.fixture(scope="module", params=[1, DRAWS], ids=["one draw", "several draws"])
def summarised(request, tmp_path_factory):
    """Return a summary's row, its fits, and the standard error of a mean over those fits."""
    row, fits = study(tmp_path_factory.mktemp("study"), 60, design_draws=request.param)

    def standard_error(values, unclustered=None):
        """Means of equal clusters are independent, and sharing a draw never lowers the error."""
        values = 1.0 * values
        factor = max(values.groupby(fits.draw).mean().sem() / values.sem(), 1)
        return (unclustered or values.sem()) * (factor if request.param > 1 else 1)

    return row, fits, standard_error


def test_means(summarised):
    row, fits, standard_error = summarised
    length = 2 * stats.norm.ppf(0.95) * fits.std_error
    for name, values in {
        "bias": fits.error,
        "mean_se": fits.std_error,
        "interval_length": length,
    }.items():
        assert row[name] == pytest.approx(values.mean())
        assert row[f"{name}_mcse"] == pytest.approx(standard_error(values))


def test_shares(summarised):
    row, fits, standard_error = summarised
    p_values = 2 * stats.norm.sf(abs(fits.estimate - NULL) / fits.std_error)
    events = {
        "coverage": abs(fits.error) / fits.std_error <= stats.norm.ppf(0.95),
        "rejection": pd.Series(p_values <= 0.1, fits.index),
        "rejection_30": pd.Series(p_values <= 0.3, fits.index),
    }
    assert (row["intervals"], row["unbounded_intervals"]) == (60, 0)
    for name, hits in events.items():
        binomial = stats.bernoulli(hits.mean()).std() / np.sqrt(60)
        assert 0 < row[name] == pytest.approx(hits.mean())
        assert row[f"{name}_mcse"] == pytest.approx(standard_error(hits, binomial))


def test_smooth_statistics_have_the_delta_methods_errors(summarised):
    row, fits, standard_error = summarised
    error, squares = fits.error, (fits.error - fits.error.mean()) ** 2
    rmse, ratio = np.sqrt((error**2).mean()), fits.std_error.mean() / error.std()
    of_log_ratio = fits.std_error / fits.std_error.mean() - squares / squares.mean() / 2
    expected = {
        "rmse": (rmse, error**2 / (2 * rmse)),
        "std": (error.std(), squares / (2 * error.std())),
        "se_ratio": (ratio, ratio * of_log_ratio),
    }
    for name, (value, influence) in expected.items():
        assert row[name] == pytest.approx(value)
        assert row[f"{name}_mcse"] == pytest.approx(standard_error(influence))


def quantile_error(values, p):
    """Return the width of the quantile's distribution-free 95% interval, in standard errors."""
    z = stats.norm.ppf(0.975)
    reach = z * np.sqrt(p * (1 - p) / len(values))
    return (values.quantile(p + reach) - values.quantile(p - reach)) / (2 * z)


def test_quantiles(summarised):
    row, fits, standard_error = summarised
    for name, values in {"median_bias": fits.error, "mae": abs(fits.error)}.items():
        assert row[name] == pytest.approx(values.median())
        expected = standard_error(values > values.median(), quantile_error(values, 0.5))
        assert row[f"{name}_mcse"] == pytest.approx(expected)

    quartiles = (0.25, 0.75)
    signed = np.array([-quantile_error(fits.error, 0.25), quantile_error(fits.error, 0.75)])
    bridge = np.minimum.outer(quartiles, quartiles) - np.outer(quartiles, quartiles)
    unclustered = np.sqrt(signed @ (bridge / bridge[0, 0]) @ signed)
    influence = sum(
        k * (fits.error > fits.error.quantile(p)) for k, p in zip(signed, quartiles, strict=True)
    )
    assert row["iqr"] == pytest.approx(stats.iqr(fits.error))
    assert row["iqr_mcse"] == pytest.approx(standard_error(influence, unclustered))


def test_the_spread_between_draws_is_the_analysis_of_variance(tmp_path):
    row, fits = study(tmp_path, 20, design_draws=DRAWS)
    by_draw = fits.groupby("draw").error
    variance = by_draw.mean().var() - by_draw.var().mean() / (20 / DRAWS)
    assert row["bias_draw_sd"] == pytest.approx(np.sqrt(variance))
    assert row["bias_mcse"] > row["bias_unclustered_mcse"] == pytest.approx(fits.error.sem())


@pytest.mark.parametrize("replications", [1, 2])
def test_a_spread_needs_two_replications(replications, tmp_path):
    row, fits = study(tmp_path, replications)
    assert row["bias"] == pytest.approx(fits.error.mean())
    expected = {"std": fits.error.std(), "bias_mcse": fits.error.sem()}
    expected["se_ratio"] = fits.std_error.mean() / fits.error.std()
    assert {name: row[name] for name in expected} == pytest.approx(expected, nan_ok=True)
    for name in ("iqr", "median_bias_mcse", "rmse_mcse"):
        assert np.isnan(row[name]) == (replications == 1)
