import numpy as np
import pytest

from hospido_mc.study.statistics import NAMES, between_draws, statistics


def test_values_by_hand():
    result = statistics(np.array([-1.0, 0, 2, 7]), np.array([1, np.nan, 1, 4]))
    expected = {"bias": 2, "median_bias": 1, "mae": 1.5, "rmse": 13.5**0.5, "iqr": 3.5}
    expected |= {"std": (38 / 3) ** 0.5, "coverage": 2 / 3, "se_ratio": 2 / (49 / 3) ** 0.5}
    assert {name: result[name] for name in NAMES} == pytest.approx(expected)


@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_errors_match_the_spread_of_repeated_studies(law):
    rng, shape = np.random.default_rng(0), (1500, 400)
    errors = rng.normal(0.3, 1, shape) if law == "normal" else rng.gamma(4, 0.5, shape) - 1.6
    std_errors = 0.8 + 0.1 * np.abs(errors) + rng.uniform(0, 0.2, shape)
    studies = [statistics(e, s) for e, s in zip(errors, std_errors, strict=True)]
    for name in NAMES:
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
    assert between_draws(error, draw)["bias_draw_sd"] == pytest.approx(
        spread, abs=0.06 - spread / 8
    )
