"""calibrate's choice of a truth, its drawn effects, and what it concludes."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import yaml
from calibrations import calibrate, panel
from helpers import read_rows
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc import fit
from hospido_mc.calibration import study_length
from hospido_mc.calibration.recommendation import recommend
from hospido_mc.estimators.fixed.profile_score import estimator as profile_score


def config(folder):
    return yaml.safe_load((folder / "out" / "config.yaml").read_text())


@pytest.mark.parametrize(
    ("family", "formula", "best"),
    [
        ("logit", "y ~ x | unit", "CML"),
        ("probit", "y ~ x | unit", "PS2"),
        ("probit", "y ~ x | unit + t", "FV"),
        ("gaussian", "y ~ x | unit + t", "HK"),
        ("gaussian", "y ~ x | unit", "PS1"),
    ],
)
def test_the_truth_is_the_least_biased_fit_and_is_studied(tmp_path, family, formula, best):
    data = panel(family, 80, 4)
    said = calibrate(tmp_path, data, formula, family, "--reps", 2, "--estimator", "MLE")
    assert f"The truth is {best}'s fit" in said.stderr
    assert config(tmp_path)["estimators"] == ["MLE", best]
    own = fit(formula, data, time="t", family=family, estimator=best)[best].coefficients
    assert config(tmp_path)["design"]["parameters"]["b_x"] == pytest.approx(own.estimate["x"])
    assert "needs at least 20 replications" in said.stdout


def test_an_estimator_that_fails_or_is_too_slow_is_passed_over(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(profile_score, "SLOW_ROWS", 100)
    said = calibrate(tmp_path, panel("probit", 80, 4), "y ~ x | unit", "probit", "--reps", 2)
    assert "The truth is FV's" in said.stderr and "PS2 would be too slow" in caplog.text
    # Growing shocks leave the adjusted score without a root. Its closed form is never too slow.
    data = panel("gaussian", 80, 4, rho=0.5)
    data["y"] += np.random.default_rng(0).normal(size=80)[data.unit] * data.t**2
    said = calibrate(tmp_path, data, "y ~ lag(y) | unit", "gaussian", "--reps", 2)
    assert "The truth is HK's" in said.stderr and "PS1 failed" in caplog.text


def test_an_option_that_nothing_takes_gets_a_warning(tmp_path, caplog):
    more = ["--reps", 2, "--option", "draws=5"]
    calibrate(tmp_path, panel("logit", 80, 4), "y ~ x | unit", "logit", *more)
    assert "'draws' has no effect" in caplog.text


@pytest.mark.parametrize(("family", "sd"), [("probit", 1), ("gaussian", 0.5), ("gaussian", 300)])
def test_drawn_effects_are_spread_like_the_true_ones(tmp_path, family, sd):
    data = panel(family, 3000, 3, sd=sd)
    calibrate(tmp_path, data, "y ~ x | unit", family, "--reps", 1, "--estimator", "MLE")
    drawn = pd.read_csv(tmp_path / "out" / "panel.csv").alpha
    assert drawn.notna().all()  # even where the outcome never varies
    assert drawn.std() == pytest.approx(data.alpha.std(), rel=0.1)
    assert drawn.corr(data.x) == pytest.approx(data.alpha.corr(data.x), abs=0.06)
    if sd == 300:  # the posterior's variance is 1 / T, and a draw's error has twice that
        assert (drawn - data.alpha).std() == pytest.approx(np.sqrt(2 / 3), rel=0.05)


def test_nickells_bias_is_found_and_a_biased_truth_is_called_out(tmp_path):
    data, rho, T = panel("gaussian", 3000, 4, rho=0.5), 0.5, 4
    share = 1 - (1 - rho**T) / (T * (1 - rho))
    nickell = -(1 + rho) / (T - 1) * share / (1 - 2 * rho * share / ((1 - rho) * (T - 1)))
    model = (tmp_path, data, "y ~ lag(y) | unit", "gaussian", "--reps", 20, "--estimator", "MLE")
    said = calibrate(*model)
    rows = read_rows(tmp_path / "out" / "summary.csv")
    assert float(rows[0]["bias"]) == pytest.approx(nickell, abs=0.03)
    assert "Use PS1 for" in said.stdout and "Warning" not in said.stdout
    said = calibrate(*model, "--truth", "MLE")
    assert "MLE fails its own calibration" in said.stdout and "None of those" in said.stdout
    assert "nothing checks the truth" in calibrate(*model, "--truth", "AH").stdout


@pytest.mark.parametrize(("seconds", "expected"), [(0.1, 500), (2, 100), (60, 50)])
def test_slow_fits_get_fewer_replications(seconds, expected):
    job = Mock()
    job.problem.timed.return_value, job.method.solver.threads = (None, seconds), 2
    count, said = study_length.choose_replications([job, job])
    assert count == expected and bool(said) == (expected < 500)


def row(estimator, term, bias, std, coverage, failure_pct):
    figures = {"bias": bias, "std": std, "rmse": np.hypot(bias, std), "coverage": coverage}
    errors = {"bias_mcse": std / 20, "coverage_mcse": 0.01, "replications": 400, "truth": 1}
    return {"estimator": estimator, "term": term, "failure_pct": failure_pct, **figures, **errors}


FIGURES = st.tuples(
    st.sampled_from([0, 0.1, -2]),
    st.sampled_from([1, 2]),
    st.sampled_from([0.5, 0.95, np.nan]),
    st.sampled_from([0, 40]),
)


@given(st.lists(FIGURES, min_size=6, max_size=6))
def test_each_term_gets_a_good_estimator_if_there_is_one(figures):
    cells = dict(zip([(e, t) for t in "xz" for e in "ABC"], figures, strict=True))
    lines = recommend([row(*key, *each) for key, each in cells.items()], eligible="AB")
    advised, name = [], None
    for line in lines[1:-1]:
        if line.startswith("    "):
            advised.append((name, line.strip()[0]))
        else:
            name = line.split()[1] if line.startswith("  Use") else None
    good = {
        key
        for key, (bias, _, coverage, failed) in cells.items()
        if key[0] != "C" and bias != -2 and coverage == 0.95 and not failed
    }
    assert sorted(term for _, term in advised) == ["x", "z"]
    for name, term in advised:
        assert (name, term) in good if name else all(term != other for _, other in good)
