"""Taking every replication's data out, and bringing estimates back."""

import io
import logging
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import cli
from numpy.testing import assert_allclose, assert_array_equal

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs import simulate

DESIGN = {"family": "gaussian", "n": 12, "T": [3, 4], "parameters": {"sigma2": 1}}
CONFIG = {"name": "s", "design": DESIGN, "estimators": "MLE", "replications": 24}


def run(folder, config=CONFIG, **options):
    return hospido_mc.run(config, folder, **{"seed": 5, "jobs": 1, "figures": False} | options)


def bring(folder, estimates, label="mine", **options):
    return hospido_mc.import_estimates(folder, estimates, label=label, figures=False, **options)


def read(source):
    return pd.read_csv(source)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def imported(results):
    return [row for row in results.summary if row["estimator"] == "mine"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A result folder, and least squares with dummies on the data that it writes."""
    place = tmp_path_factory.mktemp("exchange")
    data = read(hospido_mc.write_data(run(place / "s").folder, place / "data.csv"))
    rows = []
    for keys, panel in data.groupby(["design", "replication", "data_id"]):
        columns = np.column_stack([panel.x, panel.d, np.eye(12)[panel.unit - 1]])
        slopes = np.linalg.lstsq(columns, panel.y, rcond=None)[0]
        rows += [(*keys, "x", slopes[0], 0.3), (*keys, "d", slopes[1], 0.4)]
    names = ["design", "replication", "data_id", "term", "estimate", "std_error"]
    return place / "s", pd.DataFrame(rows, columns=names)


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study[0], tmp_path / "s")


@pytest.fixture
def estimates(study):
    return study[1].copy()


def test_all_the_data_are_the_single_data_sets_to_the_last_bit(tmp_path):
    config = tmp_path / "two.yaml"
    designs = [{"n": 5, "T": 3, "dynamics": "dynamic"}, {"n": 4, "T": 3}]
    config.write_text(yaml.safe_dump({"design": designs, "estimators": "MLE"}))
    every = read(io.StringIO(cli("simulate", config, "--all", "--reps", 3).stdout))
    assert every.data_id.nunique() == 6
    for design in (1, 2):
        one = cli("simulate", config, "--design", design, "--replication", 3).stdout
        one = read(io.StringIO(one))
        part = every[(every.design == design) & (every.replication == 3)].dropna(axis=1)
        assert set(part) == {*one, "design", "replication", "data_id"}
        assert_array_equal(part[list(one)], one)
    assert "one file may have" in cli("simulate", config, "--all", "--reps", 10**7, status=2).stderr


@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_estimates_of_the_written_data_pair_with_ours(folder, estimates, suffix, caplog):
    estimates.loc[2, "estimate"] = np.nan
    path, shuffled = folder.parent / f"e.{suffix}", estimates.sample(frac=1, random_state=1)
    if suffix == "csv":
        shuffled.rename(columns={"std_error": "std.error"}).to_csv(path, na_rep=".")
    else:
        shuffled.astype({"data_id": "float32", "term": "category"}).to_stata(path)
    tables = cli("import", folder, path, "--label", "mine", "--no-figures").stdout
    assert "mine" in tables and "nan" not in tables and not caplog.records
    rows = read(io.StringIO(cli("export", folder).stdout)).query("term != 'sigma2'")
    both = rows.pivot(
        index=["design", "replication", "term"], columns="estimator", values="estimate"
    )
    assert list(both.index[both.mine.isna()]) == [(1, 2, "d"), (1, 2, "x")]
    assert_allclose(both.dropna().mine, both.dropna().MLE, atol=1e-6)
    assert set(rows.query("estimator == 'mine'").std_error.dropna()) == {0.3, 0.4}
    assert [row["failures"] for row in imported(hospido_mc.load_results(folder))] == [1, 1, 0, 0]


def changed(column, value):
    return lambda e: e.assign(**{column: [*e[column][:5], value, *e[column][6:]]})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda e: e.drop(index=51), "lacks 1 row.* design 2: replication 2, term 'd'"),
        (lambda e: e[e.design == 1], r"no rows for design\(s\) 2"),
        (lambda e: e[:0], r"no rows for design\(s\) 1 and 2"),
        (lambda e: pd.concat([e, e[4:5]]), "2 rows that share .* row 5 .* row 97 "),
        (changed("design", 3), r"other designs: row 6 \(design 3"),
        (changed("replication", 0), "does not have: row 6"),
        (changed("replication", 2.5), "does not have: row 6"),
        (changed("replication", None), "row 6: the replication is missing"),
        (changed("term", "_cons"), "row 6 .*'_cons'.* follows x"),
        (changed("estimate", "failed"), "row 6.*'failed' is not a number"),
        (changed("std_error", -1), "row 6.* is negative"),
        (lambda e: e.assign(design=3 - e.design), "48 row.* data_id"),
        (lambda e: e.assign(replication=25 - e.replication), "48 row.* data_id"),
    ],
)
def test_a_faulty_row_is_named_and_nothing_changes(folder, estimates, spoil, message):
    before = files(folder)
    with pytest.raises(InputError, match=message):
        bring(folder, spoil(estimates))
    assert files(folder) == before


def test_a_label_is_replaced_only_by_force_and_can_be_removed(folder, estimates):
    pieces = set(folder.glob("replications/*"))
    first = imported(bring(folder, estimates))
    moved = estimates.assign(estimate=estimates.estimate + 1)
    with pytest.raises(InputError, match="--force"):
        bring(folder, moved)
    with pytest.raises(InputError, match="estimator in the config"):
        bring(folder, moved, "MLE", force=True)
    second = imported(bring(folder, moved[moved.design == 2], design=2, force=True))
    gaps = [new["bias"] - old["bias"] for old, new in zip(first, second, strict=True)]
    assert_allclose(gaps, [0, 0, 1, 1], atol=1e-12)
    assert not imported(bring(folder, None, remove=True))
    assert set(folder.glob("replications/*")) == pieces


def test_imports_outlast_runs_and_merges_but_stay_with_their_design(folder, estimates, caplog):
    biases = [row["bias"] for row in imported(bring(folder, estimates))]
    assert [row["bias"] for row in imported(run(folder))] == biases and not caplog.records
    cli("merge", folder, "--out", folder.parent / "merged", "--no-figures")
    assert [
        r["bias"] for r in imported(hospido_mc.load_results(folder.parent / "merged"))
    ] == biases

    other = imported(run(folder, CONFIG | {"design": DESIGN | {"T": [4, 5]}}))
    assert [(row["design"], row["bias"]) for row in other] == [(1, bias) for bias in biases[2:]]
    assert "mine (from the data) belong to designs that have changed" in caplog.text
    assert [row["bias"] for row in imported(run(folder, reps=26))] == biases
    assert "cover fewer replications" in caplog.text


def test_a_revised_simulator_leaves_imports_out(folder, estimates, monkeypatch):
    bring(folder, estimates)
    monkeypatch.setattr(simulate, "REVISION", simulate.REVISION + 1)
    with pytest.raises(InputError, match="Run the study again first"):
        hospido_mc.write_data(folder, folder.parent / "data.csv")
    assert not imported(run(folder))


def test_estimates_from_another_seed_do_not_pass_in_silence(folder, estimates, caplog):
    without_ids = estimates.drop(columns="data_id")
    with caplog.at_level(logging.WARNING):
        bring(folder, without_ids)
        assert not caplog.records
    with pytest.raises(InputError, match="seed 5, not 6"):
        run(folder, seed=6)
    assert not imported(run(folder, seed=6, fresh=True)) and "are discarded" in caplog.text
    with pytest.raises(InputError, match="another seed"):
        bring(folder, estimates)
    bring(folder, without_ids)
    assert "In design(s) 1 and 2, the imported estimates are not clearly" in caplog.text


def test_estimates_without_times_make_no_figure_of_times(tmp_path):
    config = CONFIG | {"design": DESIGN | {"n": [12, 14], "T": 3}, "replications": 2}
    folder = run(tmp_path, config | {"report": {"figures": ["time"]}}).folder
    mine = {"design": [1, 1, 2, 2], "replication": [1, 2] * 2, "term": ["x"] * 4}
    results = hospido_mc.import_estimates(folder, mine | {"estimate": [1, 2, 3, 4]}, label="mine")
    assert len(imported(results)) == 2 and not list(folder.glob("figures/*"))
