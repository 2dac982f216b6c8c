"""Paired comparisons with a baseline, and statistics over common successes."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import replications

import hospido_mc
from hospido_mc.report import samples
from hospido_mc.report.paired import conclusion
from hospido_mc.study.config.study import load_study
from hospido_mc.study.draws import SAMPLE_TRUTH, TARGET
from hospido_mc.study.paired import PAIRED, Pairs, paired_columns
from hospido_mc.study.precision import least_precise
from hospido_mc.study.statistics import STATISTICS, evaluate
from hospido_mc.study.storage.results import fits_behind

ADDED = [STATISTICS[name] for name in ("mean", "median", "relative_bias", "adjusted_power")]


def compared(own, baseline, std_errors=(1, 1), design_draws=1, **target):
    fits = [
        replications(error, np.full(len(error), float(std_error)), design_draws, **target)
        for error, std_error in zip((own, baseline), std_errors, strict=True)
    ]
    return paired_columns(Pairs.match(*fits))


def repeated(biases, spread, design_draws=1, studies=200, count=300):
    """Return the comparisons of two estimators that correlate at 0.9, in many studies."""
    rng, draw, found = np.random.default_rng(0), np.arange(count) % design_draws, []
    for _ in range(studies):
        noise = rng.normal(size=(3, count))
        if design_draws > 1:
            noise = 0.8 * noise + 0.6 * rng.normal(size=(3, design_draws))[:, draw]
        own, baseline = 0.95 * noise[0] + 0.31 * noise[1:]
        found.append(compared(biases[0] + spread * own, biases[1] + baseline, (1, 1), design_draws))
    return pd.DataFrame(found)


def typical(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    ("biases", "design_draws"),
    [((-0.5, 1), 1), ((0, 1), 1), ((0.5, 1), 30)],
)
def test_errors_match_the_spread_of_repeated_studies(biases, design_draws):
    found = repeated(biases, 0.9, design_draws)
    for name in (statistic.name for statistic in PAIRED):  # each spread is known to 5%
        assert typical(found[f"{name}_mcse"]) == pytest.approx(found[name].std(), rel=0.17), name


@pytest.mark.parametrize("biases", [(0, 0), (1, 1), (1, -1)])
def test_equally_good_estimators_are_seldom_told_apart(biases):
    found = repeated(biases, 1, count=100)
    for statistic in PAIRED:  # a rate of 5% is known to 1.5 points
        assert (found[statistic.verdict_column] != "not told apart").mean() < 0.09


def test_the_better_coverage_is_the_nearer_and_not_the_higher():
    error = np.random.default_rng(1).normal(size=4000)
    too_wide, too_narrow = compared(error, error, (3, 1)), compared(error, error, (1, 0.5))
    assert too_wide["coverage_gap"] > 0 and too_wide["coverage_verdict"] == "worse"
    assert too_narrow["coverage_gap"] > 0 and too_narrow["coverage_verdict"] == "better"
    assert conclusion(too_wide | {"estimator": "A"}, "B") == (
        "A is worse than B in coverage, and not told apart in RMSE and bias."
    )


def test_rounding_does_not_tell_an_estimator_from_itself():
    error = np.random.default_rng(1).normal(1, 1, size=100)
    found = compared(error * (1 - 1e-6), error)
    assert {found[statistic.verdict_column] for statistic in PAIRED} == {"not told apart"}


@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_a_few_pairs_give_no_verdict(count):
    found = compared(np.zeros(count), np.ones(count))
    assert found["pairs"] == count and not any(found[each.verdict_column] for each in PAIRED)
    assert "compared" in conclusion(found | {"estimator": "A"}, "B")


def test_a_simulated_truth_cancels_only_between_biases_of_one_sign():
    ones = np.ones(20)
    assert compared(ones, 2 * ones, truth_mcse=0.01)["abs_bias_gap_mcse"] == pytest.approx(0)
    assert compared(-ones, 2 * ones, truth_mcse=0.01)["abs_bias_gap_mcse"] == pytest.approx(0.02)


def test_margins_with_other_truths_have_no_rmse_ratio():
    rng = np.random.default_rng(2)
    baseline = replications(rng.normal(size=50), np.ones(50), truth_mcse=0.0)
    further = {TARGET: np.full((50, 1), "sample", object), SAMPLE_TRUTH: rng.normal(size=(50, 1))}
    own = replace(baseline, draws=replace(baseline.draws, further=further))
    found = paired_columns(Pairs.match(own, baseline))
    assert np.isnan(found["rmse_ratio"]) and not found["rmse_verdict"] and found["bias_verdict"]


def test_equal_numbers_of_failures_can_leave_different_samples():
    line = {"design": 1, "solver": "ENR", "replications": 100}
    # In the last case the failures are those of an estimator that the table does not show.
    for failures, any_failures, expected in [(15, 15, []), (15, 30, [1]), (1, 30, [])]:
        line |= {"failures": failures, "successes": 100 - failures, "any_failures": any_failures}
        rows = [line | {"estimator": name} for name in "AB"]
        assert samples.designs_with_different_samples(rows) == expected


def fussy(data):
    slope = np.polyfit(data["x"], data["y"], 1)[0]
    if data["y"][0] > data["y"][1] + 1:
        raise hospido_mc.FitError("it dislikes these data")
    return {"x": (slope, 0.1)}


DESIGN = {
    "family": "gaussian",
    "n": 20,
    "T": 3,
    "redraw": "all",
    "parameters": {"b": 1, "sigma2": 1},
    "variables": {"a": {"unit": "normal(0, 1)"}, "x": {"row": "a + normal(0, 1)"}},
    "index": "b * x + a",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
}


CONFIG = {"design": DESIGN, "estimators": ["MLE", "fussy"], "replications": 40}


def run(folder, **top):
    return hospido_mc.run(CONFIG | top, folder, plugins=[fussy], jobs=1, figures=False)


def report(folder, **top):
    return hospido_mc.rewrite_report(folder, CONFIG | top, plugins=[fussy], figures=False)


def text_of(results, suffix="txt"):
    return " ".join((results.folder / f"tables.{suffix}").read_text().split())


def test_a_study_pairs_by_replication_and_recomputes_nothing_for_it(tmp_path):
    plain = run(tmp_path)
    assert "pairs" not in plain.summary[0] and "very different samples" in text_of(plain)
    pieces = sorted((tmp_path / "replications").iterdir())
    results = run(tmp_path, baseline="mle")
    estimates = pd.DataFrame(results.replications()).query("term == 'x'")
    errors = estimates.pivot(index="replication", columns="estimator", values="estimate") - 1
    errors = errors.dropna()
    a, b = errors["fussy"] ** 2, errors["MLE"] ** 2
    ratio = np.sqrt(a.sum() / b.sum())
    mcse = ratio / 2 * np.sqrt(((a / a.sum() - b / b.sum()) ** 2).sum())
    mle, own = results.summary[:2]
    assert (mle["pairs"], own["pairs"]) == (0, len(errors)) and 10 < len(errors) < 36
    assert own["rmse_ratio"] == pytest.approx(ratio)
    assert own["rmse_ratio_mcse"] == pytest.approx(mcse * np.sqrt(len(a) / (len(a) - 1)))
    gap = abs(errors["fussy"].mean()) - abs(errors["MLE"].mean())
    assert own["abs_bias_gap"] == pytest.approx(gap)
    for suffix in ("txt", "md", "tex"):
        assert "fussy is worse than MLE in RMSE, bias and coverage." in text_of(results, suffix)

    common = report(tmp_path, baseline="MLE", successes="common")
    mle = common.summary[0]
    assert (mle["successes"], mle["common_successes"]) == (40, len(errors))
    assert mle["bias"] == pytest.approx(errors["MLE"].mean())
    assert len(fits_behind(common, mle).estimate) == len(errors)
    text = text_of(common)
    assert f"over the {len(errors)} replications in which all" in text
    assert "very different" not in text and common.manifest["format_version"] == 3
    assert sorted((tmp_path / "replications").iterdir()) == pieces  # new times would rename them

    shutil.rmtree(tmp_path / "replications")
    hospido_mc.rewrite_report(tmp_path, figures=False)
    assert text_of(common) == text
    with pytest.raises(hospido_mc.InputError, match="another 'successes' needs the replications"):
        report(tmp_path, baseline="MLE")


def test_a_run_to_a_precision_counts_only_the_common_successes():
    row = {"replications": 100, "successes": 100, "bias": 0.1, "bias_mcse": 0.001}
    assert least_precise([row], {"bias": 0.01})[0].is_reached
    assert not least_precise([row | {"common_successes": 3}], {"bias": 0.01})[0].is_reached


def test_solvers_other_scales_and_designs_without_the_baseline(tmp_path):
    estimators = [{"name": "MLE", "where": {"T": 3}, "solvers": ["ENR", "NR"]}, "pooled"]
    estimators += [{"name": "MLE", "label": "again", "solvers": ["NR", "zigzag"]}]
    design = DESIGN | {"T": [3, 4]}
    results = run(tmp_path, design=design, estimators=estimators, baseline="MLE", replications=12)
    found = pd.DataFrame(results.summary).query("term == 'x'").set_index(["T", "estimator"])
    found = found.sort_index()
    assert (found.loc[4, "pairs"] == 0).all() and found.loc[4, "rmse_ratio"].isna().all()
    assert list(found.loc[(3, "again"), "rmse_ratio"]) == pytest.approx([1, 1])
    text = text_of(results)
    assert "again is not told apart from MLE by these replications." in text
    assert "pooled is not ranked" in text and "is not applied are left out" in text
    assert "very different" not in text


def test_a_real_studys_errors_are_the_spread_over_its_parts(tmp_path):
    # In smaller panels a few estimates are wild, and no delta method then gives an RMSE's error.
    design = {"n": 60, "T": 8, "redraw": "all", "null": {"x": 0.7}}
    results = run(tmp_path, design=design, estimators=["MLE", "FV"], replications=3000)
    baseline, own = (fits_behind(results, row) for row in results.summary[:2])
    studies = []
    for part in range(30):
        fits = replace(own, draws=own.draws.select(own.draws.replication % 30 == part))
        studies.append(paired_columns(Pairs.match(fits, baseline)) | evaluate(ADDED, fits))
    found = pd.DataFrame(studies)
    for name in (statistic.name for statistic in (*PAIRED, *ADDED)):  # each spread is known to 13%
        assert typical(found[f"{name}_mcse"]) == pytest.approx(found[name].std(), rel=0.4), name


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baseline": "MEL"}, "Did you mean 'MLE'.*one of the study's"),
        ({"baseline": "AH"}, "by its label: corrected"),
        ({"baseline": ["MLE", "corrected"]}, "baseline"),
        ({"successes": "all"}, "own, common"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    estimators = ["MLE", {"name": "AH", "label": "corrected"}]
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study({"design": {"n": 30, "T": 6}, "estimators": estimators} | keys)


def test_imported_estimates_are_paired_by_their_numbers(tmp_path):
    results = run(tmp_path / "out", estimators=["MLE"], baseline="MLE")
    own = pd.DataFrame(results.replications())[["design", "replication", "term", "estimate"]]
    own["estimate"] = (2 * own["estimate"] - 1).where(own["replication"] % 4 > 0)
    own[::-1].to_csv(tmp_path / "own.csv", index=False)
    hospido_mc.import_estimates(tmp_path / "out", tmp_path / "own.csv", label="R", figures=False)
    _, row = hospido_mc.load_results(tmp_path / "out").summary
    assert (row["pairs"], row["rmse_ratio"]) == (30, pytest.approx(2))
    assert (row["rmse_verdict"], row["coverage_verdict"]) == ("worse", "")


def test_the_table_of_tests_has_the_adjusted_power_against_a_false_null(tmp_path):
    results = run(tmp_path, estimators=["MLE"], design=DESIGN | {"null": {"x": 0.7}})
    (row,) = results.summary
    shown = f"{100 * row['adjusted_power']:.1f} ({100 * row['adjusted_power_mcse']:.1f})"
    assert 0.1 < row["adjusted_power"] < 0.9 and shown in text_of(results)
