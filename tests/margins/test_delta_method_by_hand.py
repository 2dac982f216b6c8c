"""Margins without estimated effects, from each model's mean outcome as it is written out here.

Standard errors are the delta method's, from that margin's differences and the fit's covariance.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import differences
from scipy import special, stats

from hospido_mc import fit

UNITS, PERIODS = 300, 6
TERMS = "x + I(x^2) + d + x:d"
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def panel_of(estimator, family):
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(UNITS), PERIODS)
    x, d = rng.normal(0.5, 1.5, len(unit)), rng.integers(0, 2, len(unit))
    effect, error = rng.normal(0, 0.7, UNITS)[unit], rng.normal(size=len(unit))
    latent = 0.6 * x - 0.05 * x**2 - 0.5 * d
    if estimator == "RC-probit":
        effect = effect * x
    if estimator == "mixture-probit":
        latent, effect = 3 * latent, 4.0 * (rng.random(len(unit)) < 0.5) - 2
    outcomes = {
        "probit": latent + effect + error > 0,
        "logit": latent + effect + error > 0,
        "poisson": rng.poisson(np.exp(latent + effect)),
        "gaussian": latent + effect + error,
        "tobit": np.maximum(latent + effect + 2 * error, 0),
    }
    columns = {"unit": unit, "x": x, "d": d, "y": outcomes[family]}
    return pd.DataFrame(columns | {"u": rng.uniform(0.2, 3, UNITS)[unit]})


def index(b, x, d):
    slope = b["x"] + b["I(x^2)"] * x + b["x:d"] * d
    return b["(Intercept)"] + slope * x + b["d"] * d


def random_logit(b, x, d):
    at_nodes = special.expit(index(b, x, d)[:, None] + b["sd(Intercept)"] * NODES)
    return at_nodes @ WEIGHTS / WEIGHTS.sum()


def random_slope_probit(b, x, d):
    return special.ndtr(index(b, x, d) / np.hypot(1, b["sd(x)"] * x))


def mixture_probit(b, x, d):
    shift, sd, share = (b[f"{part}(component2)"] for part in ("shift", "sd", "share"))
    first = index(b, x, d)
    return (1 - share) * special.ndtr(first) + share * special.ndtr((first + shift) / sd)


def tobit(b, x, d):
    sd, mean = np.hypot(b["sigma"], b.get("sd(Intercept)", 0)), index(b, x, d)
    return mean * special.ndtr(mean / sd) + sd * stats.norm.pdf(mean / sd)


MEANS = {
    ("pooled", "tobit"): tobit,
    ("RE", "tobit"): tobit,
    ("pooled", "probit"): lambda b, x, d: special.ndtr(index(b, x, d)),
    ("pooled", "gaussian"): index,
    ("RE", "logit"): random_logit,
    ("RE", "poisson"): lambda b, x, d: np.exp(index(b, x, d) + b["sd(Intercept)"] ** 2 / 2),
    ("RE-gamma", "poisson"): lambda b, x, d: np.exp(index(b, x, d)),
    ("RC-probit", "probit"): random_slope_probit,
    ("mixture-probit", "probit"): mixture_probit,
}


@pytest.mark.parametrize(("estimator", "family"), MEANS)
def test_weighted_margins_and_their_standard_errors(estimator, family):
    data, mean = panel_of(estimator, family), MEANS[estimator, family]
    formula = f"y ~ {TERMS} | unit"
    if estimator == "RC-probit":
        formula = "y ~ I(x^2) + d + x:d | unit[x]"
    options = {"starts": 2} if estimator == "mixture-probit" else {}
    found = fit(formula, data, family=family, estimator=estimator, weights="u", **options)[
        estimator
    ]
    x, d, theta = data.x.to_numpy(), data.d.to_numpy(), found.coefficients.estimate

    def margins(values):
        b = dict(zip(theta.index, values, strict=True))
        of_x = (mean(b, x + 1e-4, d) - mean(b, x - 1e-4, d)) / 2e-4
        return np.average([of_x, mean(b, x, 1) - mean(b, x, 0)], axis=1, weights=data.u)

    gradient = differences(margins, theta.to_numpy())
    std_errors = np.sqrt(np.diag(gradient.T @ found.vcov.to_numpy() @ gradient))
    table = found.margins().loc[["x", "d"]]
    assert table.estimate.to_numpy() == pytest.approx(margins(theta), rel=1e-6)
    assert table.std_error.to_numpy() == pytest.approx(std_errors, rel=1e-3)
