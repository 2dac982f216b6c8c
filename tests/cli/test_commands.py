import re
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import cli, estimate, read_rows, stored_panel

import hospido_mc
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.report.comparison import compare


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_check_run_export(tmp_path):
    cli("init", "mine.yaml")
    assert "exists" in cli("init", "mine.yaml", status=2).stderr
    assert "mine: 3 designs, 500 replications, 4,500 fits" in cli("check", "mine.yaml").stdout
    cli("run", "mine.yaml", "--reps", 30, "--no-figures")
    cli("export", "results/mine", "--out", "all.csv")
    rows, summary = read_rows("all.csv"), read_rows("results/mine/summary.csv")
    assert len(rows) == 30 * len(summary)
    for cell in summary:
        keys = ("design", "parameter", "estimator")
        own = [r for r in rows if all(r[key] == cell[key] for key in keys) and not r["failure"]]
        errors = [float(row["estimate"]) - float(row["truth"]) for row in own]
        assert float(cell["mae"]) == np.median(np.abs(errors))


def test_list_names_everything():
    assert {"probit", "logit", "hospido-2011", *ESTIMATORS} <= set(cli("list").stdout.split())


def test_replay_is_exact_and_saves_the_data(tmp_path, monkeypatch):
    results = hospido_mc.run("trending", reps=8, figures=False)
    result = cli("replay", results.folder, "--design", 3, "--replication", 7, "--save", "d.csv")
    assert "identical to the stored" in result.stderr
    monkeypatch.setattr("helpers.DATA", tmp_path)
    refit = estimate("DJ", stored_panel("d.csv", "y ~ x + lag(y) | unit")).theta[0]
    key = {"design": 3, "replication": 7, "estimator": "DJ"}
    assert list(refit) == [
        r["estimate"] for r in results.replications() if key.items() <= r.items()
    ]
    simulated = cli("simulate", "trending", "--design", 3, "--replication", 7).stdout
    assert simulated == (tmp_path / "d.csv").read_text()
    assert "1 to 6" in cli("replay", "trending", "--design", 7, status=2).stderr


def published_study(tmp_path, text, **more):
    (tmp_path / "p.csv").write_text(text)
    config = {"design": {"n": [40, 50], "T": 8}, "replications": 600, "solvers": ["NR", "ENR"]}
    config["estimators"] = ["MLE", {"name": "AH", "label": "<script>$\\bad{$"}]
    return config | {"report": {"published": {"file": "p.csv", "replications": 600, **more}}}


def test_verdicts_follow_the_stated_rule(tmp_path):
    header = "n,T,parameter,estimator,rmse\n"
    first = hospido_mc.run(published_study(tmp_path, header + "40,8,theta1,MLE,1"), figures=False)
    ours = first.summary[0]
    band = 1.96 * 2**0.5 * ours["rmse_mcse"]
    assert 1.02 * band < 0.15 * ours["rmse"]
    for gap, verdict in [
        (0.98 * band, "agrees"),
        (1.02 * band, "close"),
        (ours["rmse"], "differs"),
    ]:
        text = f"{header}40,8,theta1,mle,{ours['rmse'] + gap:.8f}\n99,8,theta1,MLE,1"
        results = hospido_mc.run(published_study(tmp_path, text), figures=False)
        (row,) = compare(results.manifest, results.summary)
        assert (row["verdict"], row["gap"]) == (verdict, pytest.approx(-gap, abs=1e-7))
    tables = " ".join((results.folder / "tables.txt").read_text().split())
    assert "Of 1 published figures, 0 agree" in tables and "1 published figures have no" in tables
    misprint = [{"where": {"n": 40}, "note": "A typo."}]
    hospido_mc.run(published_study(tmp_path, text, misprints=misprint), figures=False)
    assert read_rows(results.folder / "comparison.csv")[0]["verdict"] == "misprint"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,parameter,estimator,rsme\n40,theta1,MLE,1", "Did you mean 'rmse'"),
        ("n,parameter,estimator,rmse\n40,theta1,MLE,abc", "line 2"),
        ("n,parameter,estimator,rmse\n40,theta1,MLE,0,3", "decimal points"),
        ("parameter,estimator,rmse\ntheta1,MLE,1", "several"),
        ("n,parameter,estimator,rmse\n40,theta1,MLE,1\n40,theta1,MLE,2", "same cell"),
        ("n,parameter,estimator,rmse\n41,theta1,MLE,1", "no published figure matches"),
    ],
)
def test_bad_published_files(tmp_path, text, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        hospido_mc.run(published_study(tmp_path, text))


def test_figures_and_a_page_that_stands_alone(tmp_path):
    config = published_study(tmp_path, "n,parameter,estimator,rmse\n40,theta1,MLE,0.3")
    folder = hospido_mc.run(config | {"design_draws": 4}).folder
    for name in ("bias", "rmse", "coverage", "distributions", "published", "time"):
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    text, tags, parser = (folder / "report.html").read_text(encoding="utf-8"), [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(text)
    assert tags.count("img") == 6 and "script" not in tags
    assert not re.search(r'(src|href)="(?!data:|#)', text)
    assert "rmse_draw_sd" in read_rows(folder / "summary.csv")[0]


def test_a_study_with_nothing_to_report_says_so():
    design = {"family": "gaussian", "n": 9, "T": 4, "parameters": {"sigma2": 1}}
    design["truth"] = {"x": "skip", "d": "skip"}
    with pytest.raises(hospido_mc.McsimError, match="no estimator gave a result"):
        hospido_mc.run({"design": design, "estimators": "within", "replications": 2})


@pytest.mark.parametrize(
    "wrong", [{"config": None}, {"out": 3}, {"plugins": [3]}, {"scheduler": 8786}, {"progress": 1}]
)
def test_arguments_of_the_wrong_type(wrong):
    with pytest.raises(hospido_mc.InputError, match="must be"):
        hospido_mc.run(**{"config": "smoke"} | wrong)
