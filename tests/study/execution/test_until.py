"""Running each design until its Monte Carlo errors are small enough."""

import math

import numpy as np
import pytest

import hospido_mc
from hospido_mc.study.execution.until import fixed_counts
from hospido_mc.study.precision import least_precise

LINEAR = {
    "family": "gaussian",
    "n": [10, 20, 100],
    "T": 3,
    "parameters": {"beta": 1, "sigma2": 1},
    "variables": {"x": "normal(0, 1)"},
    "index": "beta * x",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
    "redraw": "all",
}
CONFIG = {"replications": 400, "design": LINEAR, "estimators": "MLE"}
GOAL = 0.0105


def run(folder, config=CONFIG, **options):
    return hospido_mc.run(config, folder, jobs=1, figures=False, **options)


def figures(results):
    return [(row["replications"], row["bias"], row["coverage"]) for row in results.summary]


@pytest.fixture(scope="module")
def precise(tmp_path_factory):
    return run(tmp_path_factory.mktemp("until"), until={"bias": GOAL})


def test_each_design_stops_at_the_first_count_that_meets_the_goal(precise, tmp_path):
    whole = list(run(tmp_path).replications())
    expected = []
    for design in (1, 2, 3):
        estimates = np.array([row["estimate"] for row in whole if row["design"] == design])
        counts = (100, 125, 160, 200, 250, 320)
        enough = [r for r in counts if estimates[:r].std(ddof=1) / math.sqrt(r) <= GOAL]
        expected.append(min(enough, default=400))
    assert [row["replications"] for row in precise.summary] == expected
    assert expected[0] == 400 > expected[1] > expected[2] == 100

    # A folder that holds more gives the same counts, when it is run and when it is opened.
    assert figures(run(tmp_path, until=f"mean_bias = {GOAL}")) == figures(precise)
    opened = hospido_mc.load_results(tmp_path)
    assert figures(opened) == figures(precise)
    assert len(list(opened.replications())) == sum(expected)
    assert opened.manifest["format_version"] == 3


def test_an_interrupted_run_ends_at_the_same_counts(precise, tmp_path):
    calls = []

    def interrupt(done, total):
        calls.append(done)
        if len(calls) == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, until={"bias": GOAL}, progress=interrupt)
    assert figures(run(tmp_path, until={"bias": GOAL})) == figures(precise)


def test_a_design_that_falls_short_is_named_with_what_it_needs(precise, caplog):
    first = precise.summary[0]
    needed = math.ceil(400 * (first["bias_mcse"] / GOAL) ** 2 / 10) * 10
    run(precise.folder, until={"bias": GOAL})
    assert f"{GOAL} in design 1. That takes about {needed} replications." in caplog.text
    assert f"no, needs about {needed}" in (precise.folder / "tables.txt").read_text()


def test_a_share_whose_usual_error_is_zero_does_not_stop_the_run(tmp_path, caplog):
    config = CONFIG | {"design": LINEAR | {"n": 100, "null": {"x": 0}}}
    (row,) = run(tmp_path, config, until=["rejection=0.006", "bias=1"]).summary
    # With two more hits and misses, the error is 0.0069 at 200 replications and 0.0055 at 250.
    assert (row["rejection"], row["rejection_mcse"], row["replications"]) == (1, 0, 250)
    assert not caplog.text


def test_estimators_whose_intervals_always_agree_do_not_stop_the_run(tmp_path):
    estimators = ["MLE", {"name": "MLE", "label": "twin"}]
    config = CONFIG | {"design": LINEAR | {"n": 10}, "estimators": estimators, "baseline": "MLE"}
    _, twin = run(tmp_path, config, until={"coverage_gap": 0.01}).summary
    assert (twin["coverage_gap_mcse"], twin["replications"]) == (0, 160)


def test_the_error_between_draws_is_not_expected_to_fall():
    row = {"replications": 100, "successes": 100, "bias": 0.0, "bias_mcse": 0.05}
    row["bias_unclustered_mcse"] = 0.04  # which leaves 0.03 between the draws
    assert least_precise([row], {"bias": 0.02})[0].needed == math.inf
    (within_reach,) = least_precise([row], {"bias": math.hypot(0.03, 0.02)})
    assert within_reach.needed == pytest.approx(400)
    assert list(fixed_counts(200, 30)) == [120, 150, 180, 200]


def test_an_estimator_that_seldom_succeeds_keeps_the_design_going():
    row = {"replications": 100, "successes": 2, "bias": 0.0, "bias_mcse": 0.0}
    (precision,) = least_precise([row], {"bias": 0.02})
    assert not precision.is_reached and precision.needed == 2500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "bais=0.1"}, "bias"),
        ({"until": 0.01}, "such as bias=0.002"),
        ({"until": {"bias": 0}}, "above 0"),
        ({"until": "coverage=0.5"}, "coverage=0.005"),
        ({"until": "bias=0.1,bias=0.2"}, "twice"),
        ({"until": "rejection_10=0.01"}, "test_levels"),
        ({"until": "rmse_ratio=0.01"}, "baseline: MLE"),
        ({"until": "bias=0.1", "shard": "1/2"}, "a shard sees only its own"),
    ],
)
def test_bad_goals_are_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        run(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
