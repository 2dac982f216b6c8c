"""Hospido's designs against a separate implementation, and the committed tables against hers."""

import numpy as np
import pytest
from helpers import DATA, ROOT, read_rows
from numpy.testing import assert_allclose

from hospido_mc.designs.simulate import Streams
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, run_batch
from hospido_mc.study.execution.runner import run_study
from hospido_mc.study.storage import store

CELL = ("dynamics", "effects", "heterogeneity", "T", "parameter", "estimator")
PARAMETERS = ("theta1", "theta2")


def cell(row):
    return tuple(str(row[key]) for key in CELL)


def test_agrees_with_the_separate_implementation(tmp_path):
    common = {"n": 100, "dynamics": ["static", "dynamic"], "redraw": "all"}
    common["heterogeneity"] = ["constant", "normal"]
    design = [common | {"T": [6, 12, 20]}, common | {"T": [6, 8, 12, 20], "effects": "multiple"}]
    study = load_study({"seed": 1, "design": design, "estimators": ["MLE", "AH", "DJ"]}, 500)
    with store.locked(tmp_path):
        ours = {cell(row): row for row in run_study(study, tmp_path, jobs=1).summary}
    gaps = []
    for theirs in read_rows(DATA / "hospido_simulated.csv"):
        row = ours[cell(theirs)]
        for name in ("mae", "rmse"):
            noise = np.hypot(row[f"{name}_mcse"], float(theirs[f"{name}_sd"]) / 10**0.5)
            gaps.append((row[name] - float(theirs[name])) / noise)
    assert len(gaps) == 2 * len(ours) == 240
    assert np.abs(gaps).max() < 4  # passed by 240 standard normal draws 98% of the time
    assert np.std(gaps) < 1.25


def test_nr_and_enr_agree_in_the_papers_hardest_designs():
    study, failures = load_study("hospido-2011"), 0
    for case in (
        case for case in study.cases if case.design.T == 6 and case.columns["dynamics"] == "static"
    ):
        methods = tuple(method for method in case.methods if not method.supplementary)
        draws = run_batch(Batch(case.design, Streams(1114), tuple(range(1, 1001)), methods))
        for dense, partitioned in zip(draws[::2], draws[1::2], strict=True):
            assert list(dense.failure) == list(partitioned.failure)
            assert_allclose(dense.estimate, partitioned.estimate, atol=1e-8, rtol=0)
            failures += (dense.failure != "").sum()
    assert failures > 0


@pytest.fixture(scope="module")
def committed():
    rows = read_rows(ROOT / "results" / "hospido-2011" / "summary.csv")
    return {cell(row): row for row in rows if row["solver"] == "ENR"}


@pytest.fixture(scope="module")
def study():
    return load_study("hospido-2011")


@pytest.mark.parametrize("number", range(1, 43))
def test_committed_results_are_what_the_code_gives(study, number):
    case = study.cases[number - 1]
    methods = tuple(method for method in case.methods if method.solver.name == "ENR")
    draws = run_batch(Batch(case.design, study.streams, tuple(range(1, 1001)), methods))
    by_estimator = dict(zip((method.label for method in methods), draws, strict=True))
    rows = read_rows(ROOT / "results" / "hospido-2011" / "summary.csv")
    rows = [row for row in rows if (row["design"], row["solver"]) == (str(number), "ENR")]
    assert {row["estimator"] for row in rows} == set(by_estimator)
    for row in rows:
        result, position = by_estimator[row["estimator"]], PARAMETERS.index(row["parameter"])
        fitted = ~np.isnan(result.estimate[:, position])
        error = result.estimate[fitted, position] - float(row["truth"])
        std_error = result.std_error[fitted, position]
        ours = {
            "successes": fitted.sum(),
            "bias": error.mean(),
            "mae": np.median(np.abs(error)),
            "rmse": np.sqrt(np.mean(error**2)),
            "se_ratio": np.nanmean(std_error) / error.std(ddof=1),
        }
        stored = {name: float(row[name]) for name in ours}
        assert ours == pytest.approx(stored, abs=1e-8), cell(row)


def test_mle_and_ah_all_but_never_fail(committed):
    rows = [row for row in committed.values() if row["estimator"] in ("MLE", "AH")]
    assert len(rows) == 120
    assert all(int(row["failures"]) / int(row["replications"]) < 0.001 for row in rows)


def test_the_committed_mle_is_within_15_percent_of_every_published_enr_figure():
    rows = read_rows(ROOT / "results" / "hospido-2011" / "comparison.csv")
    rows = [r for r in rows if (r["estimator"], r["solver"], r["note"]) == ("MLE", "ENR", "")]
    gaps = [abs(float(row["ours"]) / float(row["published"]) - 1) for row in rows]
    assert len(gaps) == 118 and max(gaps) < 0.15 and np.median(gaps) < 0.04
