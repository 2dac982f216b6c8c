"""Warnings about a design's scale and bandwidths, and the notes that keep them with its tables."""

import html
import json

import pytest
from helpers import ROOT, cli

import hospido_mc
from hospido_mc.study.config.study import bundled_configs, load_study

PROBIT = {"n": 30, "T": 6}
FEEDBACK = {
    "family": "gaussian",
    "n": 20,
    "T": 8,
    "parameters": {"beta": 0.5, "sigma2": 1},
    "variables": {"z": "lag(y) / 2 + normal(0, 1)", "x": "z + normal(0, 1)"},
    "index": "beta * x",
    "model": "y ~ x | unit",
}
FORMATS = ("tables.txt", "tables.md", "tables.tex", "report.html")


def warnings_of(design, estimators="MLE"):
    return load_study({"design": design, "estimators": estimators}).cases[0].warnings


@pytest.mark.parametrize(
    ("keys", "direction"),
    [
        ({"errors": "student(3)"}, "larger"),
        ({"errors": "student(8)"}, "larger"),
        ({"errors": "uniform(-1, 1)"}, "smaller"),
        ({"errors": "0.5 * lag(errors) + normal(0, 1)"}, "larger"),
        ({"errors": "normal(0, exp(x / 2))"}, "larger"),
        ({"errors": "normal(0, 1)", "family": "logit"}, "smaller"),
    ],
)
def test_errors_on_another_scale_get_a_warning(keys, direction):
    (warning,) = warnings_of(PROBIT | keys)
    assert f"a {direction} standard deviation" in warning and "bias of x and d" in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"errors": "student(3) / sqrt(3)"},
        {"errors": "student(5) * sqrt(3 / 5)"},
        {"errors": "(chi2(1) - 1) / sqrt(2)"},
        {"errors": "0.6 * lag(errors) + normal(0, 0.8)", "burn_in": 20},
        {"errors": "normal(0, pi / sqrt(3))", "family": "logit"},
        {"errors": "logistic(0, 1)", "fit_family": "logit"},
        {"errors": "normal(0, 2)", "truth": {"x": 0.5, "d": 0.25}},
    ],
)
def test_errors_on_the_fitted_scale_get_none(keys):
    assert warnings_of(PROBIT | keys) == ()


def test_noise_in_the_index_counts_in_the_scale():
    design = PROBIT | {
        "parameters": {"b": 1},
        "variables": {"x": "normal(0, 1)", "u": {"row": "normal(0, 1)", "redraw": "always"}},
        "index": "b * x - 0.6 * u",
        "model": "y ~ x | unit",
    }
    (warning,) = warnings_of(design)
    assert "the errors, with 0.6 * u in the index, have a larger" in warning
    assert warnings_of(design | {"errors": "normal(0, 0.8)"}) == ()
    assert warnings_of(design | {"errors": "1.6 * u"}) == ()  # which leaves u itself
    assert warnings_of(design | {"model": "y ~ x + u | unit", "truth": {"u": -0.6}}) == ()


def test_the_cuts_of_an_ordered_family_change_scale_too():
    design = PROBIT | {"family": "ordered-probit", "parameters": {"cut2": 1}}
    assert "bias of x, d and cut2" in warnings_of(design | {"errors": "normal(0, 2)"})[0]


@pytest.mark.parametrize("name", ["starter", "trending", "heterogeneity", "advice", "moments"])
def test_bundled_configs_with_errors_of_their_own_get_no_warning(name):
    assert name in bundled_configs()
    assert not any(case.warnings for case in load_study(name).cases)


def test_the_errors_that_the_starter_config_suggests_get_no_warning(tmp_path):
    text = (ROOT / "configs" / "starter.yaml").read_text().replace("# errors: ", "errors: ")
    (tmp_path / "study.yaml").write_text(text)
    case = load_study(tmp_path / "study.yaml").cases[0]
    assert case.design.errors is not None and case.warnings == ()


def test_a_bandwidth_of_zero_under_feedback_gets_a_warning():
    (warning,) = warnings_of(FEEDBACK, ["MLE", {"name": "HK", "bandwidth": 0}])
    assert "part of x, but the bandwidth of HK is 0" in warning
    dynamic = PROBIT | {"dynamics": "dynamic"}
    assert "lag(y)" in warnings_of(dynamic, {"name": "AH", "bandwidth": 0})[0]
    assert warnings_of(FEEDBACK, ["MLE", "DJ", {"name": "HK", "bandwidth": 2}]) == ()
    assert warnings_of(dynamic, "AH") == warnings_of(PROBIT, "AH") == ()


def words_of(path):
    """A file's text, without the line breaks and escapes of its format."""
    return " ".join(html.unescape(path.read_text(encoding="utf-8")).replace("\\", "").split())


def run(folder, design, estimators="MLE", **top):
    config = {"design": design, "estimators": estimators} | top
    hospido_mc.run(config, folder, reps=6, jobs=1, figures=False)
    return words_of(folder / "tables.txt")


@pytest.mark.parametrize("layout", ["auto", "hospido", "dhaene-jochmans"])
def test_notes_stay_in_every_format_through_merge_and_report(tmp_path, layout):
    config = {
        "replications": 6,
        "design": PROBIT | {"T": [6, 7], "errors": "student(3)"},
        "estimators": ["MLE", "AH", {"name": "FV", "bandwidth": 2}],
        "report": {"layout": layout, "figures": False},
    }
    path, shards, whole = (
        tmp_path / "study.yaml",
        [tmp_path / "1", tmp_path / "2"],
        tmp_path / "all",
    )
    path.write_text(json.dumps(config))
    for number, shard in enumerate(shards, 1):
        cli("run", path, "--out", shard, "--shard", f"{number}/2", "--jobs", 1)
    cli("merge", *shards, "--out", whole)
    merged = words_of(whole / "tables.txt")
    cli("report", whole)
    assert words_of(whole / "tables.txt") == merged
    assert merged.count("Warning: the errors have a larger standard deviation") == 1
    for name in FORMATS:
        text = words_of(whole / name)
        assert "Warning: the errors have a larger standard deviation" in text, name
        assert "were drawn once, so the figures" in text, name
        assert "The bandwidth is 0 for AH; 2 for FV." in text, name


def test_a_warning_is_logged_once_and_names_its_designs_in_the_notes(tmp_path, caplog):
    notes = run(tmp_path, PROBIT | {"T": [6, 7], "errors": ["normal(0, 1)", "normal(0, 2)"]})
    assert sum("larger standard deviation" in message for message in caplog.messages) == 1
    assert "Warning: in the designs (errors = normal(0, 2)), the errors have" in notes


def test_notes_say_how_often_the_variables_were_drawn(tmp_path):
    assert "drawn" not in run(tmp_path / "all", PROBIT | {"redraw": "all"})
    assert "the shock in z and the shock in x were drawn once" in run(tmp_path / "fed", FEEDBACK)
    notes = run(tmp_path / "three", PROBIT, design_draws=3)
    assert "were drawn 3 times" in notes and "clustered by draw" in notes
