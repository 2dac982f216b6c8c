"""DJ's option `half_units`, against fits of each half with dummies."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import dummies, estimate, random_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from hospido_mc import InputError
from hospido_mc.study.config.study import load_study


def logit_with_dummies(panel):
    """Newton's method on all columns. The effects of separated rows just keep growing."""
    columns = np.hstack([panel.x.T, dummies(panel)])
    coefficients = np.zeros(columns.shape[1])
    for _ in range(40):
        p = special.expit(columns @ coefficients)
        hessian = (columns.T * p * (1 - p)) @ columns + 1e-9 * np.eye(len(coefficients))
        coefficients += np.linalg.solve(hessian, columns.T @ (panel.y - p))
    return coefficients[: len(panel.x)]


def least_squares_with_dummies(panel):
    return np.linalg.lstsq(np.hstack([panel.x.T, dummies(panel)]), panel.y)[0][: len(panel.x)]


def of_full_rank(half):
    effects = np.vstack([np.ones(half.n_rows), half.z])
    ranks = [np.linalg.matrix_rank(effects[:, half.unit == i]) for i in range(half.n_units)]
    kept = np.array(ranks) == len(effects)
    assert kept.any() and not kept.all()
    return half.where(kept[half.unit])


@pytest.mark.parametrize(
    ("family", "T", "slopes"),
    [("logit", 8, ["dummy"]), ("logit", 9, ["dummy"]), ("gaussian", 10, ["dummy", "dummy"])],
)
def test_each_half_is_fitted_without_the_units_whose_slopes_it_cannot_estimate(family, T, slopes):
    is_linear = family == "gaussian"
    fit = least_squares_with_dummies if is_linear else logit_with_dummies
    panel = random_panel(3, n=60, T=T, k=1, slopes=slopes, family=family, ancillary=[1] * is_linear)
    cuts = {T // 2, (T + 1) // 2}
    halves = [panel.where(rows) for cut in cuts for rows in (panel.time < cut, panel.time >= cut)]
    weights = [half.n_rows / panel.n_rows / len(cuts) for half in halves]
    expected = 2 * fit(panel) - np.dot(weights, [fit(of_full_rank(half)) for half in halves])
    ours = estimate("DJ", panel, family, half_units="varying").theta[0, :1]
    assert_allclose(ours, expected, atol=1e-6)
    assert abs(estimate("DJ", panel, family).theta[0, 0] - ours[0]) > 1e-3


def test_the_covariance_comes_from_the_same_halves_whatever_the_slope_variables_scale():
    panel = random_panel(4, n=80, T=8, slopes=["dummy"])
    halves = [of_full_rank(panel.where(rows)) for rows in (panel.time < 4, panel.time >= 4)]
    expected = sum(estimate("MLE", half).vcov for half in halves) / 4
    for z in (panel.z, 0.1 + 1e-4 * panel.z):
        ours = estimate("DJ", replace(panel, z=z), half_units="varying")
        assert_allclose(ours.vcov, expected, 1e-6)


def test_a_panels_estimate_does_not_depend_on_its_batch():
    batch = random_panel(5, n=60, T=12, slopes=["dummy"], gaps=0.2, panels=3)
    alone = [estimate("DJ", batch.single(p), half_units="varying").theta[0] for p in range(3)]
    assert np.isfinite(alone).all()
    assert_array_equal(estimate("DJ", batch, half_units="varying").theta, alone)


def test_it_changes_nothing_without_unit_slopes():
    panel = random_panel(6)
    assert_array_equal(
        estimate("DJ", panel, half_units="varying").theta, estimate("DJ", panel).theta
    )


def test_a_half_in_which_no_unit_varies_is_a_failure():
    panel = random_panel(7, n=60, T=8, slopes=["dummy"])
    panel = replace(panel, z=panel.z * (panel.time >= 4))
    assert "in a half-panel" in estimate("DJ", panel, half_units="varying").failure[0]


def test_it_is_refused_for_the_jackknifed_likelihood():
    method = {"name": "DJ", "half_units": "varying", "jackknife": "likelihood"}
    with pytest.raises(InputError, match="is for the jackknife of the estimates"):
        load_study({"design": {"n": 20, "T": 6, "effects": "multiple"}, "estimators": [method]})
