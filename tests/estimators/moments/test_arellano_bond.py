"""AB's instruments and its system, against plm (see tools/fit_gmm_with_r.R) and by brute force."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, cli, estimate
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs.simulate import draw_panel
from hospido_mc.study.config.study import load_study

FRAME = pd.read_csv(DATA / "r" / "feedback.csv")
PLM = json.loads((DATA / "r" / "gmm.json").read_text())["fits"]
SYSTEM = {"system": True, "uncorrelated": "d"}
CASES = {
    "predetermined": ("lag(y) + x + d", {"predetermined": "x"}),
    "long_lags": ("lag(y, 1:2) + lag(d, 3) + x", {"predetermined": "x"}),
    "lagged_regressor": ("lag(y) + lag(x)", {"predetermined": "lag(x)", "max_lags": 3}),
    "endogenous": ("lag(y) + lag(w, 0:1) + d", {"endogenous": "w"}),
    "outside": ("lag(y) + w + d", {"endogenous": "w", "instruments": "z", "max_lags": 2}),
    # plm leaves out the first difference, which has no level of the outcome to instrument it.
    "moving_average": ("lag(y) + d", {"ma": 1, "subset": "period > 2"}),
    "system": ("lag(y) + w + d + C(period)", SYSTEM | {"endogenous": "w"}),
    "system_without_intercept": ("0 + lag(y) + d", SYSTEM | {"max_lags": 2}),
    "collapsed": ("lag(y) + x + d", {"predetermined": "x", "collapse": True}),
    "collapsed_near": ("lag(y) + w + d", {"endogenous": "w", "max_lags": 3, "collapse": True}),
    "collapsed_system": (
        "lag(y) + w + d + C(period)",
        SYSTEM | {"endogenous": "w", "collapse": True},
    ),
}


def ab(terms, data=FRAME, **options):
    model = {"time": "period", "family": "gaussian", "estimator": "AB"}
    return hospido_mc.fit(f"y ~ {terms} | unit", data, **model, **options)["AB"]


@pytest.mark.parametrize("name", CASES)
def test_against_pgmm_with_gaps_and_missing_values(name):
    (terms, options), theirs = CASES[name], PLM[name]
    fit = ab(terms, steps=1 + (theirs["model"] == "twosteps"), **options)
    ours = fit.coefficients
    if "(Intercept)" in ours.index:  # plm puts it between the regressors and the dummies
        ours = ours.iloc[[1, 2, 3, 0, *range(4, len(ours))]]
    assert_allclose(ours.estimate, list(theirs["coefficients"].values()), atol=1e-9)
    assert_allclose(ours.std_error, list(theirs["std_errors"].values()), atol=1e-9)
    for key in ("instruments", "hansen", *([] if "system" in name else ["m2"])):
        assert fit.details[key] == pytest.approx(theirs[key], abs=1e-8)
    hansen = [pytest.approx(theirs["hansen"])] if theirs["model"] == "twosteps" else []
    assert [test.statistic for test in fit.tests] == hansen


def test_exogenous_levels_alone_by_brute_force():
    whole = FRAME.dropna().groupby("unit").filter(lambda rows: len(rows) == 7)
    y, d, z = (whole[name].to_numpy().reshape(-1, 7) for name in "ydz")
    x = np.stack([np.diff(y)[:, :-1], np.diff(d)[:, 1:]], axis=2)
    each = np.array([np.kron(np.eye(5), np.r_[a, b]) for a, b in zip(d, z, strict=True)])
    differencing = np.diff(np.eye(6), axis=0)
    weight = np.linalg.inv((each.mT @ differencing @ differencing.T @ each).sum(axis=0))
    zx, zy = (each.mT @ x).sum(axis=0), np.einsum("itl,it->l", each, np.diff(y)[:, 1:])
    fit = ab("lag(y) + d", whole, exogenous="only", instruments="z")
    expected = np.linalg.solve(zx.T @ weight @ zx, zx.T @ weight @ zy)
    assert_allclose(fit.coefficients.estimate, expected, rtol=1e-9)
    assert fit.details["instruments"] == 70
    near = ab("lag(y) + d + C(period)", whole, exogenous="only", max_lags=1)
    assert near.details["instruments"] == 5 * 2 + 5


def test_what_is_built_from_an_endogenous_term_is_endogenous():
    terms, options = "lag(y) + w + I(w^2) + w:d + d", {"max_lags": 1}
    listed = ab(terms, endogenous="w,I(w^2),w:d", **options).coefficients
    assert_allclose(ab(terms, endogenous="w", **options).coefficients, listed)


def test_a_system_assumes_nothing_of_an_exogenous_level_unasked():
    shift = FRAME.groupby("unit").y.transform("mean")
    fit = ab("w + d", system=True, endogenous="w")
    assert (
        fit.details["instruments"]
        == ab("w + d", endogenous="w", **SYSTEM).details["instruments"] - 1
    )
    constant = FRAME.assign(g=shift)
    assert ab("lag(y) + g", constant, system=True).dropped_terms == ["g"]
    assert not ab("lag(y) + g", constant, system=True, uncorrelated="g").dropped_terms


DESIGN = {
    "family": "gaussian",
    "n": 40,
    "T": 4,
    "burn_in": 3,
    "attrition": 0.1,
    "parameters": {"b": 1, "sigma2": 1},
    "variables": {"x": "lag(x) / 2 - 0.2 * lag(y) + normal(0, 1)"},
    "index": "b * x",
}


@pytest.mark.parametrize("terms", ["x", "x + lag(x, 2)"])
def test_a_study_uses_the_levels_that_its_saved_panel_has(terms, tmp_path):
    design = DESIGN | {"model": f"y ~ {terms} | unit"}
    design["truth"] = {"lag(x, 2)": 0} if "lag" in terms else {}
    config = {"design": design, "estimators": {"name": "AB", "predetermined": "x"}}
    (tmp_path / "study.yaml").write_text(json.dumps(config))
    cli("simulate", tmp_path / "study.yaml", "--out", tmp_path / "panel.csv")
    study = load_study(config)
    batch = draw_panel(study.cases[0].design, study.streams, [2, 1])
    drawn = estimate("AB", batch, "gaussian", predetermined="x").theta[1]
    assert_allclose(
        ab(terms, tmp_path / "panel.csv", predetermined="x").coefficients.estimate, drawn
    )


def test_a_resampled_unit_keeps_its_own_history():
    panel = ab("lag(y, 2) + x", predetermined="x")._job.problem.panel
    units = np.arange(panel.n_units)
    twice = panel.take(np.r_[units[::-1], units], np.array([0, 2 * panel.n_units]))
    theta = [
        estimate("AB", each, "gaussian", predetermined="x").theta
        for each in (panel, twice, replace(panel, history=None))
    ]
    assert_allclose(theta[0], theta[1])
    assert not np.allclose(theta[0], theta[2], atol=1e-4)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("lag(y) + w", {"endogenous": "v"}, "endogenous 'v' is not a term"),
        ("lag(y) + w", {"endogenous": "w", "predetermined": "w"}, "both"),
        ("lag(y) + w", {"instruments": "w"}, "is a term"),
        ("lag(y) + w", {"instruments": "mean(z)"}, "constant within units"),
        ("lag(y) + w", {"uncorrelated": "w"}, "system=true"),
        ("lag(y) + w", {"uncorrelated": "lag(y)", "system": True}, "not a strictly exogenous"),
        ("lag(y) + C(period)", {"exogenous": "only"}, "needs a strictly exogenous"),
        ("lag(y) + d", {"exogenous": "only", "ma": 1}, "Leave out the option ma"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        ab(terms, **options)


def test_too_long_a_moving_average_leaves_no_instrument():
    with pytest.raises(hospido_mc.FitError, match="too few instruments"):
        ab("lag(y) + d", ma=6)


def test_one_estimators_instrument_costs_the_others_no_rows():
    design = {"family": "gaussian", "n": 30, "T": 5, "parameters": {"rho": 0.5, "sigma2": 1}}
    design |= {"variables": {"z": "normal(0, 1)"}, "index": "rho * lag(y)"}
    design |= {"model": "y ~ lag(y) | unit"}
    estimators = ["within", {"name": "AB", "instruments": "lag(z, 2)"}]
    with pytest.raises(InputError, match="Define it under 'variables'"):
        load_study({"design": design, "estimators": estimators})
