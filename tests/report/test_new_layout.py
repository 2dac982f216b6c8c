"""`mcsim report` applies an edited config's layout to stored results."""

import shutil

import pytest
import yaml
from helpers import ROOT, cli

import hospido_mc
from hospido_mc.study.execution import workers

DESIGN = {"family": "logit", "n": 30, "T": [5, 6]}
STUDY = {"name": "s", "replications": 4, "design": DESIGN, "estimators": ["MLE", "AH"]}
REPORT = {"figures": False, "tables": [{"name": "main", "columns": "estimator", "digits": 5}]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return hospido_mc.run(STUDY, tmp_path_factory.mktemp("s"), jobs=1, figures=False).folder


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(workers, "execute")  # so that no fit can be computed
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(STUDY | {"report": REPORT}, sort_keys=False))
    return shutil.copytree(original, tmp_path / "results" / "s")


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "arguments", ["s.yaml", "s.yaml --out results/s", "results/s --config s.yaml"]
)
def test_the_folder_takes_the_layout_and_keeps_it(folder, arguments):
    summary = (folder / "summary.csv").read_bytes()
    cli("report", *arguments.split())
    cli("report", folder)
    results = hospido_mc.load_results(folder)
    assert f"{results.summary[0]['rmse']:.5f}" in (folder / "tables" / "main.tex").read_text()
    assert not (folder / "tables" / "results.tex").exists()
    assert (folder / "summary.csv").read_bytes() == summary
    assert results.manifest["config"]["report"]["tables"][0]["name"] == "main"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": DESIGN | {"T": 5}}, "number of designs is 1, not 2"),
        ({"design": DESIGN | {"T": [6, 5]}}, "design 1, T is 6, not 5"),
        ({"design": DESIGN | {"parameters": {"theta1": 2}}}, "theta1 is 2, not 1"),
        ({"design": DESIGN | {"null": {"theta1": 0}}}, "null"),
        ({"estimators": ["MLE", "DJ"]}, "estimators are MLE, DJ, not MLE, AH"),
        ({"estimators": ["MLE", {"name": "AH", "bandwidth": 2}]}, "AH has other settings"),
        ({"level": 0.9}, "'level' differs"),
    ],
)
def test_another_study_is_refused_and_nothing_changes(folder, change, message):
    before = files_of(folder)
    with pytest.raises(hospido_mc.InputError, match=message):
        hospido_mc.rewrite_report(folder, STUDY | change | {"report": REPORT})
    assert files_of(folder) == before


def test_a_users_file_stops_the_new_layout_and_nothing_changes(folder):
    (folder / "tables" / "main.tex").write_text("mine")
    before = files_of(folder)
    with pytest.raises(hospido_mc.InputError, match=r"main\.tex"):
        hospido_mc.rewrite_report(config="s.yaml")
    assert files_of(folder) == before


def test_another_count_is_told_and_not_stored(folder, caplog):
    results = hospido_mc.rewrite_report(folder, STUDY | {"replications": 9}, figures=False)
    assert "'replications: 9'" in caplog.text and results.manifest["config"]["replications"] == 4


def test_a_folder_of_the_last_release_takes_a_layout(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "release-1.1.0", tmp_path / "old")
    config = hospido_mc.load_results(folder).manifest["config"]
    hospido_mc.rewrite_report(folder, config | {"report": REPORT})
    assert (folder / "tables" / "main.tex").exists()
