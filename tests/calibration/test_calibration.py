"""calibrate with further effects, offsets, weights, subsets and clusters, and its folder."""

import shlex

import numpy as np
import pytest
from helpers import cli, dynamic_frame, read_rows
from numpy.testing import assert_allclose

from hospido_mc import fit
from hospido_mc.designs.scope import Scope, Source
from hospido_mc.designs.simulate import draw_panel
from hospido_mc.study.config.study import load_study
from hospido_mc.study.storage.lock import locked

SAMPLING = {"weights": "people", "subset": "year > 2001 & w < 1.5", "cluster": "home state,year"}
MODELS = [
    ("count ~ x + offset(w / 4) | unit + year", "poisson", SAMPLING),
    ("y ~ x + lag(y) + offset(w / 4) | unit + `home state`^g + year", "probit", SAMPLING),
    ("y ~ lag(y) | unit", "logit", {"subset": "year > 2002"}),
    ("v ~ x | unit[lag(v)] + year", "gaussian", {"cluster": "unit"}),
]


@pytest.fixture
def frame(tmp_path):
    data = dynamic_frame(3, n=60, T=12).sample(frac=0.95, random_state=1)
    data["home state"] = [f"state {unit % 4}" for unit in data.unit]
    data["people"] = np.floor(1 + np.abs(3 * data.x)) * (data.x < 2)
    data.to_csv(tmp_path / "d.csv", index=False)
    return data


def calibrate(folder, formula, *more, status=0, **flags):
    typed = [part for key, value in flags.items() for part in (f"--{key}", value)]
    common = ["--time", "year", "--no-figures", "--out", folder / "out", "--reps", 2]
    return cli("calibrate", folder / "d.csv", formula, *common, *typed, *more, status=status)


@pytest.mark.parametrize(("formula", "family", "sampling"), MODELS)
def test_the_study_fits_the_users_model(frame, tmp_path, formula, family, sampling):
    calibrate(tmp_path, formula, family=family, **sampling)
    cli("export", tmp_path / "out", "--out", tmp_path / "stored.csv")
    stored = read_rows(tmp_path / "stored.csv")
    correction = "AH-concentrated" if "+ year" in formula else "AH"
    assert {row["estimator"] for row in stored} >= {"MLE", correction, "DJ"}
    first = [row for row in stored if (row["estimator"], row["replication"]) == ("MLE", "1")]
    expected = [[float(row["estimate"]), float(row["std_error"])] for row in first]

    # The simulated file, fitted as the command says to.
    said = cli("simulate", tmp_path / "out", "--out", tmp_path / "one.csv").stderr
    words = shlex.split(said.partition("Fit it with:")[2])
    flags = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    model = said.partition("Model: ")[2].partition("  (")[0]
    again = fit(model, tmp_path / "one.csv", time="period", family=family, **flags)["MLE"]
    assert_allclose(again.coefficients[["estimate", "std_error"]], expected, rtol=1e-6)

    # The user's own frame and formula, with that replication's outcomes in it.
    drawn = {(r["unit"], r["period"]): r["y"] for r in read_rows(tmp_path / "one.csv")}
    places = zip(frame.unit, frame.year - 1999, strict=True)
    frame[formula.split()[0]] = [float(drawn[str(unit), str(period)]) for unit, period in places]
    own = fit(formula, frame, time="year", family=family, **sampling)["MLE"]
    assert_allclose(own.coefficients[["estimate", "std_error"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "family", "sampling"),
    [*MODELS, ("y ~ x | unit[lag(y)] + year", "probit", {})],
)
def test_the_true_index_is_the_fitted_one(frame, tmp_path, formula, family, sampling):
    if "[lag(y)]" in formula:  # a period whose effect is infinite
        frame.loc[frame.year == 2005, "y"] = 1
        frame.to_csv(tmp_path / "d.csv", index=False)
    flags = {"truth": "MLE", "estimator": "MLE", "true-effects": "fitted"}
    calibrate(tmp_path, formula, family=family, **flags, **sampling)
    study = load_study(tmp_path / "out" / "config.yaml")
    design = study.cases[0].design
    true = Scope(design).evaluate(design.index, Source([]))[-design.T :, 0]  # at the file's y
    true = true[frame.year - 2000, frame.unit - 1]
    fitted = fit(formula, frame, time="year", family=family, **sampling)["MLE"].predict()["index"]
    finite = np.isfinite(fitted.to_numpy())
    assert finite.sum() > 200
    assert_allclose(true[finite], fitted[finite], atol=1e-6)
    if "[lag(y)]" in formula:
        panel = draw_panel(design, study.streams, range(1, 9))
        assert panel.y[panel.time == 6].all()


def test_rows_that_a_rare_dummy_predicts_stay_out_of_the_study(frame, tmp_path):
    varies = frame.groupby("unit").y.transform("mean").between(0.3, 0.7)
    rare = frame.index[varies & (frame.y == 1) & (frame.year == 2006)][:3]
    frame["rare"] = frame.index.isin(rare).astype(int)
    frame.to_csv(tmp_path / "d.csv", index=False)
    calibrate(tmp_path, "y ~ lag(y) + rare | unit", estimator="MLE")
    study = load_study(tmp_path / "out" / "config.yaml")
    panel = draw_panel(study.cases[0].design, study.streams, [1])
    kept = fit("y ~ lag(y) | unit", frame, time="year", subset="rare == 0")["MLE"].predict()
    assert panel.n_rows == kept["index"].notna().sum()


def test_a_default_that_does_not_apply_is_left_out(frame, tmp_path, caplog):
    formula, gaussian = "v ~ x | unit + unit^I(year > 2005)", {"family": "gaussian"}
    calibrate(tmp_path, formula, **gaussian)
    assert "DJ is left out" in caplog.text
    named = calibrate(tmp_path, formula, estimator="DJ", status=2, **gaussian)
    assert "DJ does not apply" in named.stderr


def test_a_subset_on_the_outcome_gets_a_warning(frame, tmp_path, caplog):
    calibrate(tmp_path, "log(count) ~ x | unit", family="gaussian", subset="count > 0")
    assert "'count > 0' uses the outcome" in caplog.text


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_calibration_that_cannot_run_changes_nothing(frame, tmp_path):
    out, other = tmp_path / "out", "y ~ w | unit"
    calibrate(tmp_path, "y ~ x | unit", truth="AH")
    with locked(out):
        before = contents(out)
        assert "another mcsim" in calibrate(tmp_path, other, "--fresh", status=1).stderr
        assert contents(out) == before
    before = contents(out)
    assert "at least 1" in calibrate(tmp_path, other, "--fresh", reps=0, status=2).stderr
    assert contents(out) == before
    (out / "manifest.json").rename(tmp_path / "manifest.json")
    (out / "manifest.json").write_text("mine")
    before = contents(out)
    calibrate(tmp_path, other, "--fresh", status=2)
    assert contents(out) == before
    (tmp_path / "manifest.json").replace(out / "manifest.json")
    calibrate(tmp_path, other, "--fresh")
    assert "identical" in cli("replay", out).stderr
    pieces = contents(out / "replications")
    cli("run", out / "config.yaml", "--out", out, "--no-figures")
    assert contents(out / "replications") == pieces


def test_another_studys_folder_gains_no_files(frame, tmp_path):
    cli("run", "starter", "--reps", 2, "--no-figures", "--out", tmp_path / "out")
    before = contents(tmp_path / "out")
    assert "holds results" in calibrate(tmp_path, "y ~ x | unit", status=2).stderr
    assert contents(tmp_path / "out") == before
