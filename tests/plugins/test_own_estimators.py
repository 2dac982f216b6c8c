"""A user's own `Estimator`, or plain function, in fits, calibrations and studies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import cli, dynamic_frame, figures, read_rows, shell

import hospido_mc
from hospido_mc import Estimates, Estimator, FitError, InputError, estimate_with

DATA = dynamic_frame(3).rename(columns={"year": "period"})


def fit(estimator, formula="y ~ x + lag(y) | unit", **keywords):
    return hospido_mc.fit(formula, DATA, time="period", estimator=estimator, **keywords)


def again(problem):
    return estimate_with("MLE", problem)


def ols(data, scale, shift=0):
    return {"x": (scale * np.polyfit(data["x"], data["y"], 1)[0] + shift, 0.5), "lag(y)": (0, 1)}


def test_an_estimator_has_margins_predictions_and_the_bootstrap():
    mine, mle = fit([Estimator("the MLE again", again), "MLE"], bootstrap=20).values()
    assert mine.estimator == "again"
    pd.testing.assert_frame_equal(mine.coefficients, mle.coefficients)
    pd.testing.assert_frame_equal(mine.predict(), mle.predict())
    pd.testing.assert_series_equal(mine.margins().estimate, mle.margins().estimate)


def test_changed_estimates_do_not_keep_the_built_in_ones_likelihood_or_intervals():
    def halve(problem):
        found = estimate_with("PB", problem, draws=39)
        return replace(found, theta=found.theta / 2)

    def halve_mle(problem):
        return replace(again(problem), theta=again(problem).theta / 2)

    half, half_mle, mle = fit([Estimator("", halve), Estimator("", halve_mle), "MLE"]).values()
    table = half.coefficients
    assert ((table.conf_low + table.conf_high) / 2).tolist() == pytest.approx([*table.estimate])
    assert half_mle.loglik < mle.loglik - 1


def test_what_a_plugin_changes_in_place_reaches_no_other_estimator():
    def vandal(problem):
        estimates = estimate_with("MLE", problem)
        estimates.theta[:] = problem.panel.x[:] = 0
        return estimates

    def plain_vandal(data):
        data["x"][:] = 0
        return {"x": 0}

    fits = fit([Estimator("", vandal), plain_vandal, "MLE"])
    pd.testing.assert_frame_equal(fits["MLE"].coefficients, fit("MLE")["MLE"].coefficients)


def test_a_function_claims_no_more_than_it_returns():
    mine = fit([ols, "MLE"], "y ~ x + lag(y) + I(x^2) | unit", scale=3)["ols"]
    rows = DATA[DATA.period > DATA.period.min()]
    assert mine.coefficients.estimate["x"] == pytest.approx(3 * np.polyfit(rows.x, rows.y, 1)[0])
    assert not (mine.has_margins or mine.has_effects or mine.warnings or mine.loglik)
    assert mine.vcov_type == "own" and mine.wald("lag(y) = 2").statistic == pytest.approx(4)
    with pytest.raises(InputError, match="no covariances"):
        mine.wald("x = lag(y)")
    assert 0 < fit(ols, scale=3, bootstrap=20)["ols"].coefficients.std_error["x"] < 0.2


def test_a_name_that_differs_from_ours_only_in_case_is_kept_apart():
    fits = fit([Estimator("", again, name="ah"), "AH"])
    assert [fits[name].estimator for name in ("ah", "AH")] == ["ah", "AH"]


def one_panel(problem):
    return Estimates.of(problem.panel, problem.names, theta=np.ones(2), vcov=np.eye(2))


@pytest.mark.parametrize(
    ("estimator", "keywords", "error", "message"),
    [
        (Estimator("", one_panel), {}, FitError, r"shape \(1, 2\).*own_estimators.py, line"),
        (Estimator("", lambda p: {"x": 1}, name="a"), {}, FitError, "a failed: .*return Estimates"),
        (Estimator("", lambda p: p.data, name="a"), {}, FitError, r"'data', at test_own.*, line"),
        (
            Estimator("", lambda p: replace(again(p), names=("lag(y)", "x")), name="a"),
            {},
            FitError,
            "the names must be",
        ),
        (Estimator("", lambda p: p), {}, InputError, "needs a name"),
        (Estimator("", again, name="AH"), {}, InputError, r"built-in.*own_estimators.py, line"),
        (Estimator("", again, objection=lambda s, o: "no."), {}, InputError, "not apply: no."),
        (Estimator("", again), {"cluster": "unit"}, InputError, "cannot cluster"),
        (ols, {}, InputError, "--option scale=VALUE"),
        (ols, {"scale": 1, "vcov": "cluster"}, InputError, "its own standard errors"),
        (ols, {"scale": 1, "cluster": "unit"}, InputError, "ignore the model's clusters"),
    ],
)
def test_a_fault_is_named(estimator, keywords, error, message):
    with pytest.raises(error, match=message):
        fit(estimator, **keywords)


FILE = """
from dataclasses import replace
import numpy as np
from hospido_mc import Estimator, Option, estimate_with

def shrink(problem, by):
    mle = estimate_with("MLE", problem)
    if (mle.theta[:, 0] > 1.7).any():
        raise ValueError("too large")
    return replace(mle, theta=mle.theta * by, vcov=mle.vcov * by**2)

shrunk = Estimator("the MLE, shrunk", shrink, {"by": Option("number", 0.75)})

def ols(data, scale=1):
    return {"x": (scale * np.polyfit(data["x"], data["y"], 1)[0], 0.1)}
"""
CONFIG = """
replications: 60
design: {n: 60, T: 6, margins: [x]}
estimators: [MLE, {name: shrunk, by: 1}]
report: {figures: false}
"""


def test_a_study_isolates_an_exception_and_sees_a_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FILE)
    (tmp_path / "c.yaml").write_text(CONFIG)
    run = ("run", "c.yaml", "--plugin", "mine.py")
    shell(*run, "--jobs", 2)
    cli(*run, "--jobs", 1, "--out", "serial", "--reps", 20)
    cli(*run, "--jobs", 1, "--out", "serial")
    assert figures("results/c") == figures("serial")
    row = next(row for row in read_rows("serial/summary.csv") if row["estimator"] == "shrunk")
    assert "plugin: ValueError: too large, at mine.py, line 9" in row["failure_reasons"]
    assert 0 < int(row["failures"]) < 30
    assert "stored one" in cli("replay", "serial", "--plugin", "mine.py").stderr

    (tmp_path / "mine.py").write_text(FILE.replace("1.7", "99"))
    cli(*run, "--jobs", 1, "--out", "serial")
    summary = pd.read_csv("serial/summary.csv").pivot(index="parameter", columns="estimator")
    assert len(summary) == 3 and summary.bias.shrunk.tolist() == pytest.approx(summary.bias.MLE)


def test_the_commands_fit_calibrate_and_list_take_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FILE.replace("1.7", "99"))
    DATA.to_csv("panel.csv", index=False)
    model = ("panel.csv", "y ~ x | unit", "--time", "period", "--plugin", "mine.py")
    model += ("--estimator", "shrunk,ols", "--option", "scale=3", "--option", "by=0.8")
    for style in ("text", "json", "tex"):
        assert "ols" in cli("fit", *model, "--margins", "--format", style).stdout
    cli("calibrate", *model, "--truth", "shrunk", "--reps", 20, "--jobs", 1, "--no-figures")
    rows = read_rows("results/panel-calibrated/summary.csv")
    assert {row["estimator"]: row["failures"] for row in rows} == {"shrunk": "0", "ols": "0"}
    truth = 0.8 * fit("MLE", "y ~ x | unit")["MLE"].coefficients.estimate["x"]
    assert float(rows[0]["truth"]) == pytest.approx(truth)
    assert "the MLE, shrunk" in cli("list", "--plugin", "mine.py").stdout
