"""Every table states its designs and estimators as they were run."""

import html
import json
import re

import pytest

import hospido_mc
from hospido_mc.report.as_run import as_run
from hospido_mc.study.config.study import load_study
from hospido_mc.study.storage.manifest import describe


def statement(config):
    manifest = json.loads(json.dumps(describe(load_study(config), None)))
    rows = [
        {"design": number, "estimator": method["label"]}
        for number, design in enumerate(manifest["designs"], 1)
        for method in design["methods"]
    ]
    return as_run(manifest, rows)


@pytest.mark.parametrize("layout", ["auto", "published", "hospido", "dhaene-jochmans"])
def test_each_layout_states_the_design_in_each_format(tmp_path, layout):
    (tmp_path / "p.csv").write_text("T,parameter,estimator,bias\n4,theta1,MLE,0.3")
    study = {
        "replications": 5,
        "level": 0.9,
        "design": {"family": "logit", "n": 37, "T": [4, 5], "parameters": {"theta1": 0.7}},
        "estimators": ["MLE", {"name": "AH", "label": "wide", "bandwidth": 2}],
        "report": {"layout": layout, "published": str(tmp_path / "p.csv")},
    }
    folder = hospido_mc.run(study, tmp_path / "out", jobs=1, figures=False).folder
    starts = {".md": "### ", ".tex": r"\textbf{", ".html": "<h3>"}
    for name in ("tables.md", "tables.tex", "comparison.md", "comparison.tex", "report.html"):
        path = folder / name
        _, *tables = html.unescape(path.read_text(encoding="utf-8")).split(starts[path.suffix])
        assert len(tables) > 1
        assert all(re.search("Designs?: logit; n = 37; T = ", table) for table in tables), name
        assert any("theta1 = 0.7" in table for table in tables)
    text = " ".join((folder / "tables.txt").read_text().split())
    assert "wide (AH, bandwidth = 2)" in text and "model = y ~ x + d | unit" in text


def test_a_setting_that_differs_says_where_each_value_holds():
    text = statement(
        {"design": {"n": 20, "T": [12, 4], "dynamics": ["static", "dynamic"]}, "estimators": "MLE"}
    )
    assert "T = 4 and 12;" in text
    static, dynamic = (line for line in text.splitlines() if line.startswith("For "))
    assert static.startswith("For static: d = x + normal(0, 1) > 0;")
    assert static.endswith("model = y ~ x + d | unit.")
    assert dynamic.startswith("For dynamic:") and dynamic.endswith("y ~ x + lag(y) | unit.")
    assert "Estimators" not in text


def test_errors_sampling_and_options_are_stated():
    design = {"n": 20, "T": 4, "errors": "uniform(-1.7, 1.7)", "subset": "x > -2"}
    estimators = ["MLE", {"name": "DJ", "jackknife": "likelihood"}]
    text = statement({"design": design, "estimators": estimators, "vcov": "cluster"})
    assert "errors = uniform(-1.7, 1.7)" in text and "subset = x > -2" in text
    assert "MLE (vcov = cluster); DJ (vcov = cluster, jackknife = likelihood)" in text
