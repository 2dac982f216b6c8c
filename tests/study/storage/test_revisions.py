"""An upgrade recomputes what was revised, and nothing stale is reused or merged."""

import json
import logging
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, cli

import hospido_mc
from hospido_mc import InputError
from hospido_mc.designs import simulate
from hospido_mc.estimators.fixed.jackknife import estimator as dj
from hospido_mc.families.logit import Logit
from hospido_mc.study.storage import revisions, store

CONFIG = {
    "design": {"family": ["probit", "logit"], "n": 60, "T": 8},
    "estimators": ["MLE", "DJ"],
    "replications": 4,
}


def run(out, config=CONFIG, **options):
    return hospido_mc.run(config, out, jobs=1, figures=False, **options)


def change_dj(monkeypatch, shift, revise):
    real = dj.DJ

    def shifted(problem, **options):
        result = real.estimate(problem, **options)
        return replace(result, theta=result.theta + shift)

    revision = real.revision + 1 if revise else real.revision
    monkeypatch.setattr(dj, "DJ", replace(real, estimate=shifted, revision=revision))


def recomputed(before, after):
    """The cells whose time differs."""
    pairs = zip(before, after, strict=True)
    return {(a["family"], a["estimator"]) for a, b in pairs if a["seconds"] != b["seconds"]}


def test_only_a_revised_estimator_is_recomputed(tmp_path, monkeypatch, caplog):
    before = run(tmp_path).summary
    change_dj(monkeypatch, 1, revise=True)
    assert hospido_mc.load_results(tmp_path).summary == before
    said = cli("replay", tmp_path).stderr
    assert "DJ has been revised" in said and "differs from the stored one" in said
    with caplog.at_level(logging.INFO):
        after = run(tmp_path).summary
    assert "estimator DJ from revision" in caplog.text and "does not ask" not in caplog.text
    assert recomputed(before, after) == {("probit", "DJ"), ("logit", "DJ")}
    assert after[1]["bias"] == pytest.approx(before[1]["bias"] + 1)
    assert hospido_mc.load_results(tmp_path).summary == after


def test_a_revised_family_or_simulator(tmp_path, monkeypatch):
    first = run(tmp_path).summary
    monkeypatch.setattr(Logit, "revision", Logit.revision + 1)
    second = run(tmp_path).summary
    assert recomputed(first, second) == {("logit", "MLE"), ("logit", "DJ")}
    monkeypatch.setattr(simulate, "REVISION", simulate.REVISION + 1)
    assert len(recomputed(second, run(tmp_path).summary)) == 4


def test_a_change_without_a_revision_is_refused_and_rounding_is_not(tmp_path, monkeypatch):
    before = run(tmp_path).summary
    change_dj(monkeypatch, 1e-11, revise=False)
    assert run(tmp_path).summary == before
    change_dj(monkeypatch, 1e-4, revise=False)
    with pytest.raises(InputError, match="not come out the same again: DJ in design 1"):
        run(tmp_path, reps=8)
    assert hospido_mc.load_results(tmp_path).summary == before
    assert "DJ differ" in cli("replay", tmp_path, status=1).stderr


def test_merge_never_mixes_revisions(tmp_path, monkeypatch):
    a, b, whole = tmp_path / "a", tmp_path / "b", tmp_path / "whole"
    run(a, shard="1/2")
    change_dj(monkeypatch, 1, revise=True)
    run(b, shard="2/2")
    assert "other revisions" in cli("merge", a, b, "--out", whole, status=2).stderr
    run(a, shard="1/2")
    cli("merge", a, b, "--out", whole, "--no-figures")
    merged, direct = hospido_mc.load_results(whole), run(tmp_path / "direct")
    assert [row["bias"] for row in merged.summary] == [row["bias"] for row in direct.summary]


def test_a_folder_of_format_1_is_carried_on(tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    pieces = set(store.piece_paths(tmp_path))
    run(tmp_path, json.loads((tmp_path / "manifest.json").read_text())["config"], reps=13)
    assert pieces < set(store.piece_paths(tmp_path))
    assert {row["replications"] for row in hospido_mc.load_results(tmp_path).summary} == {13}


def write_panel(path, seed=0, end="\n"):
    values = np.random.default_rng(seed).normal(size=(30, 6))
    lines = [f"{i},{t + 1},{x}" for (i, t), x in np.ndenumerate(values)]
    path.write_text(end.join(["unit,period,x", *lines]), newline="")


@pytest.mark.parametrize("recorded", [True, False])
def test_replay_finds_the_data_file_or_says_what_to_do(tmp_path, monkeypatch, recorded):
    if not recorded:  # as in a folder of release 1.0.0
        monkeypatch.setattr(
            "hospido_mc.study.storage.manifest.describe_data_files", lambda study: {}
        )
    project, out = tmp_path / "a" / "project", tmp_path / "b" / "results" / "whole"
    (project / "data").mkdir(parents=True)
    write_panel(project / "data" / "xs.csv")
    (project / "s.yaml").write_text(
        "replications: 4\nestimators: {name: MLE, where: {data: data/xs.csv}}\ndesign:\n"
        "  - {data: data/xs.csv, parameters: {b: [1, 0.5]}, index: b * x, model: y ~ x | unit}"
    )
    shards = [run(tmp_path / str(i), project / "s.yaml", shard=f"{i}/2").folder for i in (1, 2)]
    cli("merge", *shards, "--out", out, "--no-figures")
    if not recorded:
        assert "Copy it into" in cli("replay", out, status=2).stderr
        monkeypatch.chdir(project)
    assert "identical" in cli("replay", out, "--design", 2, "--replication", 2).stderr

    write_panel(project / "data" / "xs.csv", seed=1)
    assert "does not hold the data" in cli("replay", out, status=2).stderr
    (project / "data" / "xs.csv").unlink()
    assert "Copy it into" in cli("replay", out, status=2).stderr
    write_panel(out / "xs.csv", end="\r\n")
    assert "identical" in cli("replay", out).stderr


def test_only_a_model_with_unit_means_depends_on_their_revision(tmp_path, monkeypatch):
    plain = {"n": 60, "T": 8}
    with_mean = plain | {"model": "y ~ x + d + mean(x) | unit", "truth": {"mean(x)": "skip"}}
    config = CONFIG | {"design": [plain, with_mean], "estimators": "pooled"}
    with monkeypatch.context() as first_release:
        first_release.setattr(revisions, "UNIT_MEANS_REVISION", 1)
        before = run(tmp_path, config).summary
    pairs = zip(before, run(tmp_path, config).summary, strict=True)
    assert {old["design"] for old, new in pairs if old["seconds"] != new["seconds"]} == {2}
