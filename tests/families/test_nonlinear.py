"""Nonlinear least squares with unit effects, against scipy's with dummies."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import dummies, estimate, random_panel
from numpy.testing import assert_allclose
from scipy import optimize, special

from hospido_mc.families import get_family

MEANS = {
    "exp": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "reciprocal": np.reciprocal,
}


@pytest.mark.parametrize(
    ("mean", "scale"),
    [*((mean, 1) for mean in MEANS), ("exp", 1e7), ("exp", 1e-7), ("reciprocal", 1e4)],
)
def test_against_least_squares_with_dummies(mean, scale):
    panel, rng = random_panel(1, n=30, T=12, gaps=0.1), np.random.default_rng(2)
    design = np.hstack([panel.x.T, dummies(panel)])
    truth = np.r_[0.3, -0.2, rng.uniform(-0.5, 0.5, 30) + (3 if mean == "reciprocal" else 0)]
    y = MEANS[mean](design @ truth) + 0.12 * rng.normal(size=panel.n_rows)
    best = optimize.least_squares(
        lambda b: y - MEANS[mean](design @ b), truth, jac="3-point", xtol=1e-14, ftol=1e-14
    )
    family = get_family("nonlinear", {"mean": mean})
    ours = estimate("MLE", replace(panel, y=scale * y), family, vcov="expected")
    unit = scale if mean == "reciprocal" else 1
    assert ours.failure[0] == ""
    assert_allclose(ours.theta[0, :2] * unit, best.x[:2], 1e-5)
    gauss_newton = np.mean(best.fun**2) * np.linalg.inv(best.jac.T @ best.jac)
    assert_allclose(ours.vcov[0, :2, :2] * unit**2, gauss_newton[:2, :2], 1e-4)


def test_the_identity_is_within():
    panel = random_panel(3, family="gaussian", ancillary=(2,), gaps=0.2)
    ours = estimate("MLE", panel, get_family("nonlinear", {"mean": "linear"}), vcov="cluster")
    within = estimate("within", panel, "gaussian", vcov="cluster")
    assert_allclose(ours.theta[:, :2], within.theta, 1e-8)
    assert_allclose(ours.vcov[:, :2, :2], within.vcov, 1e-6)
