"""Fits of public data sets by R's lme4 and flexmix."""

import pytest
from fit_output import column, fit_json
from public_data import peer_case


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_ohio_against_lme4(family):
    peer, path = peer_case(f"ohio_re_{family}")
    (fit,) = fit_json(path, "resp ~ age + smoke | id", "--family", family, "--estimator", "RE")
    # lme4's optimiser stops short: an exact 200-node computation differs from it by this much.
    gap = 2 * peer["second_computation"]["max_abs_coef_diff"] + 1e-6
    assert column(fit["coefficients"])[:3] == pytest.approx(
        list(peer["coefficients"].values()), abs=gap
    )
    assert fit["coefficients"][3]["estimate"] == pytest.approx(peer["extra"]["sigma"], abs=2 * gap)
    exact = peer["second_computation"]["standard_errors"][0]["values"].values()
    assert column(fit["coefficients"], "std_error")[:3] == pytest.approx(list(exact), abs=gap)
    assert fit["loglik"] == pytest.approx(peer["loglik"], abs=1e-6)


def test_epil_against_flexmix():
    peer, path = peer_case("epil_latent_class_poisson")
    flags = ["--family", "poisson", "--estimator", "LC", "--vcov", "observed"]
    (fit,) = fit_json(path, "y ~ lbase + V4 | subject", *flags)
    assert {r["term"]: r["estimate"] for r in fit["coefficients"][:6]} == pytest.approx(
        peer["coefficients"], abs=1e-6
    )
    exact = peer["second_computation"]["standard_errors"][0]["values"].values()
    assert column(fit["coefficients"], "std_error")[:6] == pytest.approx(list(exact), abs=1e-6)
    assert fit["loglik"] == pytest.approx(peer["loglik"], abs=1e-6)
    assert fit["details"]["share_of_class_1"] == pytest.approx(
        peer["extra"]["class_shares"][0], abs=1e-6
    )


def test_grunfeld_against_plms_pvcm():
    _, path = peer_case("grunfeld_pooling")
    model = ("inv ~ value + capital | firm", "--family", "gaussian", "--estimator", "Swamy")
    (fit,) = fit_json(path, *model)
    expected = [-9.629285, 0.08458734, 0.1994184]  # pvcm(model = "random"), as it prints them
    assert column(fit["coefficients"])[:3] == pytest.approx(expected, rel=1e-6)
