"""Further effects, offsets, weights, subsets and clusters in studies."""

import json
import shlex

import numpy as np
import pytest
from drawn_designs import design_of
from helpers import cli, read_rows
from numpy.testing import assert_allclose, assert_array_equal

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.memory import replication_bytes
from hospido_mc.study.config.study import load_study

PLAIN = {
    "family": "gaussian",
    "n": 30,
    "T": 6,
    "parameters": {"b": 2, "c": 3, "sigma2": 1},
    "variables": {
        "state": {"unit": "ceil(i / 3)"},
        "g": {"period": "normal(0, 1)"},
        "x": "normal(g, 1)",
        "e": "uniform(1, 3)",
        "w": "uniform(1, 5)",
        "twice": "2 * x",
    },
    "index": "b * x + log(e) + g",
    "model": "y ~ x | unit",
    "truth": {"sigma2": "skip"},
}
SAMPLING = {"weights": "w", "subset": "lag(w, 2) > 1.5", "cluster": "state, period"}
FULL = PLAIN | SAMPLING | {"model": "y ~ x + offset(log(e)) | unit + t"}


def run(design, folder, estimators="MLE", reps=3, **options):
    config = {"design": design, "estimators": estimators}
    return hospido_mc.run(config, folder, reps=reps, jobs=1, figures=False, **options)


def least_squares(data, offset, weights, groups, clusters=None):
    """With dummies, so that it shares nothing with the MLE."""
    dummies = [codes[:, None] == np.unique(codes) for codes in (data["unit"], *groups.values())]
    root = np.sqrt(weights)
    columns = np.column_stack([data["x"], *dummies]) * root[:, None]
    return {"x": np.linalg.lstsq(columns, (data["y"] - offset) * root, rcond=None)[0][0]}


def test_a_study_fits_what_a_plugin_does_with_dummies(tmp_path):
    summary = run(FULL, tmp_path, ["MLE", "least_squares"], plugins=[least_squares]).summary
    assert [row["failures"] for row in summary] == [0, 0]
    for statistic in ("bias", "std"):
        assert summary[0][statistic] == pytest.approx(summary[1][statistic], abs=1e-7)


def test_simulate_writes_what_a_fit_needs_to_give_the_stored_estimate(tmp_path):
    (row,) = run(FULL, tmp_path / "out", reps=1).summary
    said = cli("simulate", tmp_path / "out", "--out", tmp_path / "d.csv").stderr
    flags = [*shlex.split(said.partition("Fit it with:")[2]), "--time", "period"]
    command = ["fit", tmp_path / "d.csv", FULL["model"], "--family", "gaussian", *flags]
    refitted = next(iter(csv_rows(cli(*command, "--format", "csv").stdout, tmp_path)))
    cli("export", tmp_path / "out", "--out", tmp_path / "stored.csv")
    (stored,) = read_rows(tmp_path / "stored.csv")
    for name in ("estimate", "std_error"):
        assert float(refitted[name]) == pytest.approx(float(stored[name]), rel=1e-6)
    assert (row["weights"], row["cluster"]) == ("w", "state, period")


def csv_rows(text, folder):
    (folder / "printed.csv").write_text(text)
    return read_rows(folder / "printed.csv")


def test_the_sampling_changes_the_key_but_not_the_data():
    grid = PLAIN | {key: ["none", value] for key, value in SAMPLING.items()}
    cases = load_study({"design": grid, "estimators": "MLE"}).cases
    assert len({case.design.key for case in cases}) == 8
    assert len({json.dumps(case.columns) for case in cases}) == 8
    assert {case.design.process_hash for case in cases} == {design_of(PLAIN).process_hash}
    assert cases[0].design.key == design_of(PLAIN).key
    whole, part = (draw_panel(case.design, Streams(0), [1]) for case in (cases[0], cases[-1]))
    assert 0 < part.n_rows < whole.n_rows
    assert_array_equal(part.y, whole.y[part.unit * 6 + part.time - 1])
    assert replication_bytes(design_of(FULL)) > replication_bytes(cases[-1].design)
    assert replication_bytes(cases[-1].design) > replication_bytes(cases[0].design)


def test_a_generator_need_not_return_the_unit_and_period():
    def arrays(rng, n, T):
        return {"x": rng.normal(size=(n, T)), "y": rng.random((n, T)) < 0.5}

    design = {"generator": "arrays", "n": 9, "T": 5, "model": "y ~ x | id + period"}
    design |= {"truth": {"x": 0}, "subset": "unit <= 4 & t > 2", "cluster": "id"}
    (case,) = load_study({"design": design, "estimators": "MLE"}, plugins=[arrays]).cases
    for first in ("x", "period"):
        wrong = {"design": design | {"model": f"y ~ x | {first}", "cluster": "t"}}
        with pytest.raises(InputError, match=f"'{first}' is not the unit"):
            load_study(wrong | {"estimators": "MLE"}, plugins=[arrays])
    panel = draw_panel(case.design, Streams(0), [1])
    assert_array_equal(panel.time, np.tile([3, 4, 5], 4))
    assert_array_equal([panel.groups["period"], panel.clusters["id"]], [panel.time - 3, panel.unit])


def test_a_data_files_periods_group_rows_but_are_not_numbers(tmp_path):
    rows = [f"{unit},{1990 + t},{unit * t % 5}" for unit in range(1, 9) for t in range(4)]
    (tmp_path / "d.csv").write_text("\n".join(["unit,period,x", *rows]))
    design = {"data": str(tmp_path / "d.csv"), "parameters": {"b": 1}, "index": "b * x"}
    design |= {"model": "y ~ x | unit + period", "cluster": "unit"}
    assert draw_panel(design_of(design), Streams(0), [1]).groups["period"].max() == 3
    with pytest.raises(InputError, match="'period' can only name groups. Write t"):
        design_of(design | {"subset": "period < 1992"})


@pytest.mark.parametrize(
    ("change", "truth"),
    [
        ({"model": "y ~ x + offset(log(e)) | unit + t"}, 2),
        ({"index": "b * x + x", "model": "y ~ x + offset(x) | unit"}, 2),
        ({"index": "b * x + x * 2 - e", "model": "y ~ x + offset(twice - e) | unit"}, 2),
        ({"index": "b * x + c * x", "model": "y ~ x + offset(b * x) | unit"}, 3),
        ({"index": "b * x", "model": "y ~ x + offset(log(e)) | unit"}, 2),
        ({"index": "c * t", "model": "y ~ period | unit"}, 3),
        ({"index": "b * x + c * e", "subset": "e > 2"}, 2),
        ({"index": "b * x", "model": "y ~ x + offset(x) | unit"}, None),
        ({"index": "b * x", "model": "y ~ x + offset(twice) | unit"}, None),
        ({"index": "b * x + x", "model": "y ~ x + offset(-x) | unit"}, None),
        ({"index": "b * x", "model": "y ~ x + offset(c * x + e) | unit"}, None),
        ({"index": "b * x + twice + e^twice", "model": "y ~ x + offset(e^twice) | unit"}, None),
        ({"index": "b * x + g * x", "model": "y ~ x | unit + t"}, None),
        ({"index": "b * t + period", "model": "y ~ t | unit"}, None),
        ({"index": "b * x + c * x * (e > 2)", "subset": "e > 2"}, None),
    ],
    ids=str,
)
def test_true_coefficients_are_read_or_asked_for(change, truth):
    if truth is None:
        with pytest.raises(InputError, match="is unknown. Add 'truth"):
            design_of(PLAIN | change)
        return
    design = design_of(PLAIN | change | {"n": 3000})
    assert [target.truth for target in design.targets] == [truth]
    panel = draw_panel(design, Streams(0), [1])
    outcome = panel.y if panel.offset is None else panel.y - panel.offset
    dummies = [codes[:, None] == np.unique(codes) for codes in panel.groups.values()]
    columns = np.column_stack([panel.x[0], np.ones(panel.n_rows), *dummies])
    assert_allclose(np.linalg.lstsq(columns, outcome, rcond=None)[0][0], truth, atol=0.04)


def test_objections_are_about_the_whole_design():
    large = PLAIN | {"n": 600}
    design_of(large | {"subset": "i > 500", "cluster": "ceil(i / 250) ^ state"})
    late = {"design": large | {"weights": "1 + (i > 500) * t"}, "estimators": "RE"}
    with pytest.raises(InputError, match="RE does not apply.*weights"):
        load_study(late)
    with pytest.raises(InputError, match="at least 4 periods"):
        load_study({"design": large | {"subset": "t > 3"}, "estimators": "DJ"})


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"model": "y ~ x + offset(e) | unit"}, "offset"),
        ({"model": "y ~ x | unit + t"}, "groups"),
        ({"weights": "w"}, "weights"),
        ({"cluster": "state"}, "clusters"),
    ],
)
def test_a_plugin_never_ignores_a_part(change, part):
    def guess(data, weights="equal", **options):
        return {"x": 0}

    config = {"design": PLAIN | change, "estimators": {"name": "guess", "weights": "own"}}
    with pytest.raises(InputError, match=f"would ignore the design's {part}"):
        load_study(config, plugins=[guess])


def test_a_plugins_parameter_keeps_its_default_where_the_design_lacks_the_part(tmp_path):
    def guess(data, offset, groups, weights=7):
        return {"x": weights if offset is None and groups == {} else 0}

    assert run(PLAIN, tmp_path, "guess", plugins=[guess]).summary[0]["bias"] == 5


def test_kernel_is_the_option_weights():
    def key(**options):
        config = {"design": {"n": 9, "T": 6}, "estimators": {"name": "AH", **options}}
        return load_study(config).cases[0].methods[0].key

    assert key(kernel="bartlett") == key(weights="bartlett") != key()
    with pytest.raises(InputError, match="the same option"):
        key(kernel="bartlett", weights="uniform")
    with pytest.raises(InputError, match="a key of the design"):
        key(cluster="unit")


def test_a_shock_that_is_drawn_once_gets_a_warning(caplog):
    design = PLAIN | {"index": "b * x + g"}
    for quiet in (
        {},
        {"cluster": "t", "redraw": "errors"},
        {"cluster": "t", "model": FULL["model"]},
    ):
        design_of(design | quiet)
    assert not caplog.text
    design_of(design | {"cluster": "t"})
    assert "g is drawn once" in caplog.text


def test_a_correction_that_passes_over_period_dummies_gets_one_warning(caplog):
    design = PLAIN | {"index": "b * x + g", "model": "y ~ x + C(t) | unit"}
    load_study({"design": design | {"n": 600}, "estimators": ["MLE", "AH"]})
    assert not caplog.text
    load_study({"design": design | {"T": [8, 9]}, "estimators": ["MLE", "AH"]})
    (warning,) = caplog.messages
    assert "AH corrects for the 30 unit effects only. The 7 period dummies" in warning


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("weights: ww", "Did you mean 'w'"),
        ("weights: x", "not negative"),
        ("weights: 0", "no row is left"),
        ("weights: uniform(1, 2)", "cannot draw"),
        ("subset: t", "true or false"),
        ("subset: t > 9", "no row is left"),
        ("subset: lag(t, x) > 0", "whole k"),
        ("cluster: state, t, i", "one or two"),
        ("cluster: sign(i)", "only one cluster"),
        ("cluster: rount(i)", "unknown function"),
        ("model: y ~ x | t + unit", "must come first"),
        ("model: y ~ x | period", r"unit \+ period"),
        ("model: y ~ x | state + t", r"unit \+ state"),
        ("model: y ~ x | unit + year", "'year' is not"),
    ],
)
def test_faults_are_placed(tmp_path, line, message):
    rest = {key: value for key, value in PLAIN.items() if not line.startswith(key)}
    lines = [line, *(f"{key}: {json.dumps(value)}" for key, value in rest.items())]
    (tmp_path / "c.yaml").write_text("\n  ".join(["estimators: MLE\ndesign:", *lines]))
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        load_study(tmp_path / "c.yaml")
