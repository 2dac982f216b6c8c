"""Intervals and tests in studies, against exact laws and against single fits."""

import copy
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import DATA, cli, figures
from scipy import stats

import hospido_mc
from hospido_mc.report import power
from hospido_mc.study.config.study import load_study
from hospido_mc.study.statistics import read_rejection_column, rejection_column

LINEAR = {
    "family": "gaussian",
    "n": 20,
    "T": 4,
    "parameters": {"b": 1, "sigma2": 1},
    "variables": {"x": "normal(0, 1)"},
    "index": "b * x",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
}


def run(folder, design=LINEAR, estimators="MLE", *, reps=20, plugins=(), shard=None, **top):
    config = {"design": design, "estimators": estimators, **top}
    options = {"reps": reps, "jobs": 1, "plugins": plugins, "shard": shard}
    return hospido_mc.run(config, folder, figures="report" in top, **options)


def known_variance(data, level, null):
    """An exact z test, and a one-sided interval with the same coverage."""
    x = (data["x"].reshape(-1, 4) - data["x"].reshape(-1, 4).mean(axis=1, keepdims=True)).ravel()
    estimate, error = x @ data["y"] / (x @ x), (x @ x) ** -0.5
    found = {"estimate": estimate, "std_error": error}
    found["p_values"] = {"z": 2 * stats.norm.sf(abs(estimate - null["x"]) / error)}
    return {
        "x": found | {"conf_low": estimate - stats.norm.ppf(level) * error, "conf_high": np.inf}
    }


def test_rates_of_rejection_follow_the_exact_power_function(tmp_path):
    design = LINEAR | {"null": {"b": [1, "b - 0.25"]}}
    top = {"level": 0.8, "test_levels": [0.025, 0.1]}
    results = run(tmp_path, design, "known_variance", reps=600, plugins=[known_variance], **top)
    for row in results.summary:
        shift = (row["truth"] - row["null"]) / row["mean_se"]
        expected = {"coverage": 0.8, "rejection": stats.norm.sf(stats.norm.ppf(0.8) - shift)}
        for name, size in {"": 0.2, "_025": 0.025, "_10": 0.1}.items():
            edge = stats.norm.isf(size / 2)
            expected[f"rejection_z{name}"] = stats.norm.sf([edge - shift, edge + shift]).sum()
        for name, value in expected.items():
            assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"], name
        assert row["unbounded_intervals"] == row["intervals"] == 600
        assert np.isnan([row["interval_length"], row["rejection_10"]]).all()
    assert [row["null"] for row in results.summary] == [1, 0.75]


def test_the_summary_is_that_of_the_exported_replications(tmp_path):
    estimators = [{"name": "MLE", "tests": "lr"}, "DJ", {"name": "PB", "draws": 19}]
    design = LINEAR | {"null": {"x": 0.8}}
    results = run(tmp_path, design, estimators, level=0.9, test_levels=[0.3])
    every = pd.DataFrame(results.replications())
    for row in results.summary:
        own = every[every.estimator == row["estimator"]]
        length = own.conf_high - own.conf_low
        assert (row["interval_length"], row["interval_length_mcse"]) == pytest.approx(
            (length.mean(), length.sem())
        )
        assert row["mean_se"] == pytest.approx(own.std_error.mean())
        assert row["coverage"] == ((own.conf_low < 1) & (own.conf_high > 1)).mean()
        assert row["rejection"] == ((own.conf_low > 0.8) | (own.conf_high < 0.8)).mean()
        is_symmetric = np.allclose(length, 2 * 1.6448536 * own.std_error)
        assert is_symmetric == (row["estimator"] != "PB")
    mle, dj = (every[every.estimator == name] for name in ("MLE", "DJ"))
    z = (mle.estimate - 0.8) / mle.std_error
    assert mle.p_value.to_numpy() == pytest.approx(2 * stats.norm.sf(abs(z)))
    ratio = 80 * np.log1p(z**2 / 80)  # in a linear model, LR is a function of the Wald statistic
    assert mle.p_value_lr.to_numpy() == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-5)
    assert results.summary[0]["rejection_lr_30"] == (mle.p_value_lr < 0.3).mean()
    assert results.summary[1]["rejection_validity"] == (dj.p_value_validity < 0.1).mean()


def test_further_levels_reuse_the_fits_but_another_null_does_not(tmp_path):
    first = run(tmp_path, tests="lr").summary[0]
    more = run(tmp_path, tests="lr", test_levels=[0.5]).summary[0]
    assert more["seconds"] == first["seconds"] and more["rejection_lr_50"] > first["rejection_lr"]
    moved = run(tmp_path, LINEAR | {"truth": {"x": 3, "sigma2": "skip"}}, tests="lr").summary[0]
    assert moved["rejection_lr"] == 1 > first["rejection_lr"]


def test_bootstrap_errors_allow_for_serial_correlation_and_ignore_the_batch(tmp_path):
    shocks = {"x": "t * at(v, 1)", "u": "t * at(w, 1)"}
    variables = {"v": "normal(0, 1)", "w": "normal(0, 1)"} | shocks
    design = LINEAR | {"n": 60, "variables": variables, "index": "b * x + u", "redraw": "all"}
    estimators = ["MLE", {"name": "MLE", "label": "resampled", "bootstrap": 25}]
    plain, resampled = run(tmp_path, design, estimators, reps=60).summary
    assert plain["se_ratio"] < 0.7 and abs(resampled["se_ratio"] - 1) < 0.25
    assert "identical" in cli("replay", tmp_path, "--replication", 7).stderr
    assert hospido_mc.load_results(tmp_path).manifest["format_version"] == 1


def test_a_test_that_never_comes_gets_a_warning(tmp_path, caplog):
    run(tmp_path, estimators=["MLE", "DJ"], tests="lr", reps=3)
    assert "DJ gave no likelihood-ratio" in caplog.text and "MLE gave" not in caplog.text


def test_the_key_null_survives_any_yaml_reader(tmp_path):
    text = "design:\n  n: 20\n  T: 4\n  null: {x: 0}\nestimators: MLE\n"
    (tmp_path / "study.yaml").write_text(text)
    for config in (tmp_path / "study.yaml", yaml.safe_load(text)):
        assert load_study(config).cases[0].design.nulls == {"x": 0, "d": 0.5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": 95}, "at most 0.9999"),
        ({"test_levels": [5]}, "at most 0.5"),
        ({"bootstrap": 1}, "at least 2 draws"),
        ({"tests": "lr", "estimators": "within"}, "no likelihood-ratio test"),
        ({"design": LINEAR | {"null": 0}}, "gives each term its value"),
        ({"design": LINEAR | {"null": {"z": 0}}}, "follows no 'z'"),
        ({"design": LINEAR | {"null": {"x": 0, "b": 1}}}, "given twice"),
        ({"design": LINEAR | {"null": {"x": "x"}}}, "must be a number"),
        ({"design": LINEAR | {"cluster": "t"}, "bootstrap": 9}, "changes within units"),
        ({"report": {"figures": ["power"]}}, "needs a 'null'"),
        ({"report": {"figures": ["power-n"]}}, "needs a 'null'"),
        ({"report": {"figures": ["zipp"]}}, "zip"),
    ],
)
def test_faults_are_refused(change, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study({"design": LINEAR, "estimators": "MLE"} | change)


@pytest.mark.parametrize("test", ["", "lr", "lr_bootstrap", "j2"])
@pytest.mark.parametrize("size", [None, 0.001, 0.01, 0.025, 0.1, 0.5])
def test_a_column_names_its_test_and_level(test, size):
    assert read_rejection_column(rejection_column(test, size)) == (test, size)


def test_shards_of_format_2_merge(tmp_path):
    study = {
        "design": LINEAR | {"margins": "x on P(y > 0)"},
        "estimators": ["MLE", "DJ"],
        "reps": 6,
    }
    whole = run(tmp_path / "whole", **study)
    shards = [run(tmp_path / str(i), **study, shard=f"{i}/2").folder for i in (1, 2)]
    cli("merge", *shards, "--out", tmp_path / "merged", "--no-figures")
    assert figures(tmp_path / "merged") == figures(whole.folder)


def test_the_manifest_takes_format_2_with_the_first_piece_that_needs_it(tmp_path):
    for estimators, version in [("MLE", 1), (["MLE", "DJ"], 2), ("MLE", 2)]:
        run(tmp_path, estimators=estimators)
        assert json.loads((tmp_path / "manifest.json").read_text())["format_version"] == version


def test_a_folder_of_format_2_opens_whole(tmp_path):
    stored, folder = DATA / "format-2", tmp_path / "copy"
    shutil.copytree(stored, folder)
    old_summary = pd.read_csv(stored / "summary.csv")
    cli("report", folder)
    cli("export", folder, "--out", folder / "export.csv", "--force")
    for name in ("summary.csv", "export.csv"):
        old, new = pd.read_csv(stored / name), pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
    assert "stored one" in cli("replay", folder, "--replication", 3).stderr
    shutil.rmtree(folder / "replications")  # as in a git checkout
    cli("report", folder)
    kept = pd.read_csv(folder / "summary.csv")
    pd.testing.assert_frame_equal(kept[old_summary.columns], old_summary, rtol=1e-9)


def test_the_chosen_figures_are_drawn_and_power_runs_along_the_gap(tmp_path):
    design = copy.deepcopy(LINEAR) | {"null": {"x": 0}}
    design["parameters"] = {"b": [0, 0.3], "sigma2": [1, 2]}
    results = run(tmp_path, design, report={"figures": ["power", "zip", "nested-loop"]})
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert drawn == {"power", "zip", "nested-loop"}
    facets = list(power._facets(results.manifest, results.summary))
    titles = [facet.title for facet in facets if facet.column == "rejection"]
    assert titles == [f"b, Wald: sigma2 = {v}" for v in (1, 2)]
    assert all([row["truth"] for row in facet.rows] == [0, 0.3] for facet in facets)
