"""calibrate recommends nothing from a model that the data plainly reject."""

import numpy as np
import pandas as pd
import pytest
from calibrations import calibrate, panel

from hospido_mc import fit


def counts(size, seed=0, n=200, T=5):
    """Return Poisson counts if `size` is None, and overdispersed ones otherwise."""
    rng, (unit, t) = np.random.default_rng(seed), np.divmod(np.arange(n * T), T)
    x = rng.normal(size=n * T)
    mean = np.exp(1 + rng.normal(size=n)[unit] / 2 + x / 2)
    if size:
        mean *= rng.gamma(size, 1 / size, n * T)
    return pd.DataFrame({"unit": unit, "t": t, "x": x, "y": rng.poisson(mean)})


def verdict(folder, data, formula, family):
    said = calibrate(folder, data, formula, family, "--reps", 20, "--estimator", "MLE")
    return " ".join(said.stdout.split()), said.stderr


def varying_slopes():
    data = panel("gaussian", 200, 8)
    slopes = np.random.default_rng(0).normal(size=200)
    return data.assign(y=data.y + 2 * slopes[data.unit] * data.x)


@pytest.mark.parametrize(
    ("data", "family", "cause"),
    [
        (counts(size=1), "poisson", "the outcome's variance is"),
        (counts(size=None).assign(y=lambda data: data.y / 100), "poisson", "variance is 0.0"),
        (panel("gaussian", 200, 8, rho=0.7), "gaussian", "between adjacent periods"),
        (panel("probit", 500, 8, rho=1.5), "probit", "between adjacent periods"),
        (varying_slopes(), "gaussian", "clustered by unit"),
    ],
)
def test_a_rejected_model_gets_the_cause_and_no_recommendation(tmp_path, data, family, cause):
    said, warned = verdict(tmp_path, data, "y ~ x | unit", family)
    assert "There is no recommendation" in said and "Good enough" not in said
    assert cause in said and cause in warned


@pytest.mark.parametrize(
    ("data", "formula", "family"),
    [
        (counts(size=None), "y ~ x | unit", "poisson"),
        (counts(size=1, n=60), "y ~ x | unit + t", "negbin"),
        (panel("gaussian", 200, 4, rho=0.7), "y ~ x + lag(y) | unit", "gaussian"),
        (panel("probit", 100, 6, rho=1), "y ~ x + lag(y) | unit", "probit"),
    ],
)
def test_a_true_model_gets_its_recommendation(tmp_path, data, formula, family):
    said, warned = verdict(tmp_path, data, formula, family)
    assert "Good enough" in said and "reject" not in said + warned


def test_the_parametric_bootstrap_warns_of_overdispersed_counts():
    def warnings(data):
        return fit("y ~ x | unit", data, family="poisson", estimator="PB", draws=39)["PB"].warnings

    (warning,) = warnings(counts(size=1))
    assert "its intervals are too short" in warning
    assert not warnings(counts(size=None))
