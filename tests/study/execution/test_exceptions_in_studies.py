"""An exception fails only its own replication, and says where it arose."""

import numpy as np
import pytest
from helpers import cli, read_rows, shell

import hospido_mc
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.method import Method
from hospido_mc.study.execution import batch

COUNTS_EXCEPTIONS = True  # see conftest.py
SMALL = {
    "design": {"n": 40, "T": 6, "redraw": "all"},
    "estimators": ["MLE", "FV"],
    "replications": 12,
}
PLUGIN = """\
def look_up(found):
    return found["x"]


def mine(data):
    return {"x": look_up({}), "d": 0.5}


def wordy(data):
    return {"x": "one", "d": 0.5}
"""


def run(config, folder, **options):
    return hospido_mc.run(config, folder, jobs=1, figures=False, **options)


def estimates(results):
    return {
        (row["estimator"], row["replication"], row["term"]): row["failure"] or row["estimate"]
        for row in results.replications()
    }


def break_fv(monkeypatch, error):
    """Make FV raise in any batch with a panel whose first outcomes are both 1."""
    estimate = Method.estimate

    def faulty(method, problem: Problem):
        first = problem.panel.row_start[:-1]
        if method.name == "FV" and (problem.panel.y[first] * problem.panel.y[first + 1]).any():
            raise error
        return estimate(method, problem)

    monkeypatch.setattr(Method, "estimate", faulty)


def test_an_exception_fails_its_own_replications_and_no_others(tmp_path, monkeypatch, caplog):
    sound = estimates(run(SMALL, tmp_path / "sound"))
    break_fv(monkeypatch, np.linalg.LinAlgError("Singular matrix"))
    faulty = estimates(run(SMALL, tmp_path / "faulty"))

    changed = {key: faulty[key] for key in sound if faulty[key] != sound[key]}
    assert {estimator for estimator, _, _ in changed} == {"FV"} and 0 < len(changed) < 24
    for failure in changed.values():
        assert failure.startswith("exception: LinAlgError: Singular matrix, at hospido_mc/study/")
    assert "some replications of FV ended in an exception" in caplog.text
    assert "Warning: some replications of FV" in (tmp_path / "faulty" / "tables.md").read_text()

    _, replication, _ = next(iter(changed))
    caplog.clear()
    cli("replay", tmp_path / "faulty", "--replication", replication)
    assert "Traceback (most recent call last)" in caplog.text


def test_an_exception_in_drawing_fails_every_estimator_in_that_replication(tmp_path, monkeypatch):
    simulate = batch.simulate

    def faulty(design, streams, replications):
        if 5 in replications:
            raise OverflowError("too large")
        return simulate(design, streams, replications)

    monkeypatch.setattr(batch, "simulate", faulty)
    rows = run(SMALL, tmp_path).replications()
    failed = {(row["estimator"], row["replication"]) for row in rows if row["failure"]}
    assert failed == {("MLE", 5), ("FV", 5)}


@pytest.mark.parametrize(
    ("error", "raised"), [(MemoryError(), MemoryError), (OSError("full"), hospido_mc.McsimError)]
)
def test_a_fault_of_the_machine_ends_the_study(tmp_path, monkeypatch, error, raised):
    break_fv(monkeypatch, error)
    with pytest.raises(raised):
        run(SMALL, tmp_path)


def test_margins_of_ps_pass_over_panels_without_information(tmp_path):
    design = {
        "n": 4,
        "T": 3,
        "parameters": {"b": 0.5},
        "variables": {"a": {"unit": "normal(0, 2)"}, "x": "normal(0, 1)"},
        "index": "a + b * x",
        "model": "y ~ x | unit",
        "redraw": "all",
        "margins": ["x"],
    }
    row = run({"design": design, "estimators": "PS1"}, tmp_path, reps=40).summary[0]
    assert "no-information" in row["failure_reasons"] and row["successes"] > 0
    assert "exception" not in row["failure_reasons"]


def test_a_plugins_error_has_its_place_a_warning_and_a_traceback(tmp_path):
    (tmp_path / "bug.py").write_text(PLUGIN)
    (tmp_path / "study.yaml").write_text("design: {n: 20, T: 4}\nestimators: [mine, wordy]\n")
    options = ["--plugin", "bug.py", "--reps", 3, "--jobs", 1, "--no-figures", "--out", "out"]
    ran = shell("run", "study.yaml", *options, cwd=tmp_path)
    assert ran.stderr.count("Warning: mine failed in every replication") == 1
    assert "Warning: mine failed in every" in (tmp_path / "out" / "tables.md").read_text()
    summary = read_rows(tmp_path / "out" / "summary.csv")
    reasons = {row["estimator"]: row["failure_reasons"] for row in summary}
    assert reasons["mine"] == "plugin: KeyError: 'x', at bug.py, line 2 (3)"
    assert "in the result of the function at bug.py, line 9" in reasons["wordy"]


def test_replay_prints_a_plugins_traceback(tmp_path, caplog):
    (tmp_path / "bug.py").write_text(PLUGIN)
    (tmp_path / "study.yaml").write_text("design: {n: 20, T: 4}\nestimators: mine\n")
    cli("replay", tmp_path / "study.yaml", "--plugin", tmp_path / "bug.py")
    assert caplog.messages[-1].splitlines() == [
        "Traceback (most recent call last):",
        '  File "bug.py", line 6, in mine',
        '    return {"x": look_up({}), "d": 0.5}',
        '  File "bug.py", line 2, in look_up',
        '    return found["x"]',
        "KeyError: 'x'",
    ]
