"""An edited copy of a paper's config keeps neither the paper's titles nor its figures."""

import re
import shutil

import pytest
import yaml
from helpers import ROOT, read_rows

import hospido_mc
from hospido_mc.report.comparison import compare
from hospido_mc.report.write import write_report
from hospido_mc.study.config.study import bundled_configs, load_study

PAPERS = [name for name in bundled_configs() if re.match("hospido-|.*jochmans", name)]
SMALL = "jochmans-otsu-2018"


def copy_of(name):
    return yaml.safe_load(bundled_configs()[name].read_text(encoding="utf-8"))


def first_section(name):
    """Return a copy of the config with only its first section, at no more than two values of T."""
    config = copy_of(name)
    section = config["design"][0] if isinstance(config["design"], list) else config["design"]
    if isinstance(section["T"], list):
        section["T"] = section["T"][:2]
    return config | {"design": section}


def words(path):
    return " ".join(path.read_text(encoding="utf-8").split())


def notes_of(published):
    return " ".join(each["note"] for each in published["left_out"])


@pytest.mark.parametrize("name", PAPERS)
def test_a_bundled_config_is_its_papers(name, caplog):
    report, config = load_study(name).report, copy_of(name)["report"]
    published = report["published"]
    assert not published["unmatched"] and not published["designs_left_out"]
    assert "unchecked" not in published and "published" not in caplog.text
    assert report["title"] == config["title"]
    assert [(table["title"], table["note"]) for table in report["tables"]] == [
        (table["title"], table.get("note", "")) for table in config["tables"]
    ]
    stored = read_rows(ROOT / "results" / name / "comparison.csv")
    assert [cell["published"] for cell in published["cells"]] == [
        float(row["published"]) for row in stored if row["in_total"] == "True"
    ]


@pytest.mark.parametrize("name", PAPERS)
def test_another_n_loses_the_titles_and_the_figures(name, caplog):
    config = first_section(name)
    config["design"]["n"] = 31
    study = load_study(config)
    assert not study.report["published"]["cells"]
    assert re.fullmatch(r"Adapted from [^,]*\)", study.report["title"])
    assert {table["title"] for table in study.report["tables"]} == {""}
    left_out = study.report["published"]["designs_left_out"]
    assert sum(len(group["designs"]) for group in left_out) == len(study.cases)
    assert all("n = 31 (the paper has" in group["note"] for group in left_out)
    assert "differ from the paper's" in caplog.text and "matches no design" not in caplog.text


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"family": "logit"}, "family = logit (the paper has probit)"),
        ({"parameters": {"theta1": 2}}, "theta1 = 2 (the paper has 1)"),
        ({"errors": "normal(0, 1) * (1 + x^2)"}, "errors = normal(0, 1) * (1 + x"),
        ({"variables": {"x": "uniform(-1, 1)"}}, "x = uniform(-1, 1) (the paper has normal(0, 1))"),
        ({"fit_family": "logit"}, "fit_family = logit (the paper has none)"),
        ({"subset": "x > -1"}, "subset = x > -1"),
        ({"redraw": "all"}, "redraw = all (the paper has errors)"),
    ],
)
def test_any_setting_that_moves_the_estimates_counts(change, said):
    config = first_section("hospido-2010")
    config["design"] |= change
    published = load_study(config).report["published"]
    assert not published["cells"]
    assert all(said in group["note"] for group in published["designs_left_out"])


@pytest.mark.parametrize("with_figures", [True, False])
def test_no_file_calls_a_logit_a_probit(tmp_path, with_figures):
    config = first_section("hospido-2010")
    config["design"] |= {"family": "logit", "n": 30}
    config["report"]["tables"][0]["note"] = "n = 100; alpha1 = 0."  # as in release 1.1.0
    config["report"]["tables"][1] |= {"title": "My own title", "note": "My own note."}
    if not with_figures:
        del config["report"]["published"]
    folder = hospido_mc.run(config, tmp_path, reps=3, jobs=1, figures=False).folder
    for name in ("tables.txt", "tables.md", "tables.tex", "report.html"):
        text = words(folder / name).replace("(the paper has probit)", "")
        assert "probit" not in text.lower() and "n = 100" not in text
        assert "Adapted from Hospido (2010 draft): logit, static" in text and "n = 30" in text
        assert (
            "My own title" in text and "My own note." in text and "published figures," not in text
        )
    assert not (folder / "comparison.csv").exists()
    if with_figures:
        assert "n = 30 (the paper has 100)" in words(folder / "comparison.txt")


def test_a_title_does_not_pass_to_another_of_the_papers_designs():
    config = copy_of(SMALL)
    config["report"]["tables"][0]["where"] = {"family": "logit"}
    assert [table["title"] for table in load_study(config).report["tables"]] == [
        "",
        "Table 3. Logit",
    ]


def test_a_further_t_stays_in_its_table_and_a_removed_one_is_named():
    config = first_section("hospido-2010")
    config["design"]["T"] = [6, 7]
    study = load_study(config, replications=5, seed=1)
    published = study.report["published"]
    assert [table["title"][:7] for table in study.report["tables"]] == ["Table 2", "Table 3"]
    assert {study.cases[cell["design"] - 1].design.T for cell in published["cells"]} == {6}
    (group,) = published["designs_left_out"]
    assert group["note"] == "They have T = 7 (the paper has 6, 12 and 20)."
    assert "published designs with T = 12 and 20." in notes_of(published)


def test_the_same_design_in_other_words_is_still_the_papers():
    config = copy_of(SMALL)
    before = load_study(config).report["published"]["cells"]
    config["design"][1] |= {"label": "mine", "index": "(theta*x)", "parameters": {"theta": "1.0"}}
    config |= {"design_draws": 2, "tolerance": 1e-6, "max_iterations": 5000}
    assert load_study(config).report["published"]["cells"] == before


@pytest.mark.parametrize("name", [SMALL, "higgins-jochmans-2024-variance"])
def test_any_estimator_can_be_removed(name):
    for kept in copy_of(name)["estimators"][:-1]:
        study = load_study(copy_of(name) | {"estimators": [kept]})
        cells = study.report["published"]["cells"]
        assert {cell["estimator"] for cell in cells} == {study.cases[0].methods[0].label}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("FV, where: {family: logit}", "FV, where: {family: logti}", "Did you mean 'logit'"),
        ("where: {family: gaussian}", "where: {family: gausian}", "Did you mean 'gaussian'"),
        ("FVW: FV", "FVW: FVV", "Did you mean 'FV'"),
        ("tables: [1, 3]", "tables: [1, 4]", "no table '4'"),
    ],
)
def test_a_typo_is_still_refused(tmp_path, old, new, message):
    text = bundled_configs()[SMALL].read_text(encoding="utf-8")
    (tmp_path / "s.yaml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study(tmp_path / "s.yaml")


def test_a_misspelt_label_is_refused():
    config = copy_of("dhaene-jochmans-2015-probit")
    config["report"]["tables"][1]["where"] = {"label": "trendng"}
    with pytest.raises(hospido_mc.InputError, match="Did you mean 'trending'"):
        load_study(config)


def test_a_changed_option_is_compared_only_on_request(tmp_path, caplog):
    config = first_section("hospido-2010") | {"solvers": "ENR"}
    config["estimators"][1:3] = [
        {"name": "AH", "bandwidth": 1},  # the default in the dynamic designs alone
        {"name": "DJ", "jackknife": "likelihood"},
        {"name": "DJ", "jackknife": "likelihood", "label": "mine"},
    ]
    config["report"]["published"]["beside"] = {"mine": "DJ"}
    results = hospido_mc.run(config, tmp_path, reps=3, jobs=1, figures=False)
    rows = compare(results.manifest, results.summary)
    assert {row["dynamics"] for row in rows if row["estimator"] == "AH"} == {"dynamic"}
    assert {(row["estimator"], row["in_total"]) for row in rows} == {
        ("MLE", True),
        ("AH", True),
        ("mine", False),
    }
    for text in (caplog.text, words(tmp_path / "tables.txt")):
        assert "Our AH has bandwidth = 1 (the paper has 0)" in text
        assert "Our DJ has jackknife = likelihood" in text


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({"vcov": "cluster"}, {"coverage", "rejection_lr"}),
        ({"level": 0.9}, {"coverage", "rejection_lr"}),
        ({"null": {"sigma2": 2}}, {"rejection_lr"}),
        ({"truth": {"sigma2": 2}}, {"bias", "std", "coverage", "rejection_lr"}),
    ],
)
def test_a_change_costs_only_the_statistics_that_it_moves(change, lost):
    config = copy_of("higgins-jochmans-2024-variance")
    config["estimators"][2]["draws"] = 999  # which the record lets differ
    (config["design"] if {"null", "truth"} & set(change) else config).update(change)
    kept = {cell["statistic"] for cell in load_study(config).report["published"]["cells"]}
    assert kept == {"bias", "std", "coverage", "rejection_lr"} - lost


def test_a_copy_of_the_figures_keeps_the_bundled_record(tmp_path):
    config = copy_of(SMALL)
    config["design"][1]["parameters"] = {"theta": 2}
    file = shutil.copy(ROOT / "configs" / config["report"]["published"]["file"], tmp_path)
    config["report"]["published"]["file"] = file
    assert {cell["table"] for cell in load_study(config).report["published"]["cells"]} == {"1"}


def test_results_of_an_earlier_release_say_that_they_are_unchecked(tmp_path):
    results = hospido_mc.run(first_section(SMALL), tmp_path, reps=3, jobs=1, figures=False)
    assert "did not check" not in words(tmp_path / "comparison.txt")
    del results.manifest["report"]["published"]["designs_left_out"]
    write_report(results, figures=False)
    assert "did not check that the designs" in words(tmp_path / "comparison.txt")


def test_a_record_of_ones_own(tmp_path):
    (tmp_path / "p.csv").write_text("T,parameter,estimator,bias\n4,theta1,ML,0.5\n9,theta1,ML,0.2")
    published = {"file": str(tmp_path / "p.csv"), "estimators": {"ML": "MLE"}}
    config = {"design": {"n": 30, "T": 4}, "estimators": "MLE", "report": {"published": published}}
    assert "p.designs.yaml" in load_study(config).report["published"]["unchecked"]
    record = tmp_path / "p.designs.yaml"
    record.write_text("design: {n: 30, T: 4}\nestimators: {name: MLE, label: ML}")
    found = load_study(config).report["published"]
    assert len(found["cells"]) == 1 and "p.designs.yaml does not have" in notes_of(found)
    record.write_text("design: {n: 30, T: 4}\nestimators: {name: FV, label: ML}")
    assert "name = MLE (the paper has FV)" in notes_of(load_study(config).report["published"])
    record.write_text("design: {n: [30, 40], T: 4}\nestimators: MLE")
    with pytest.raises(hospido_mc.InputError, match="fits several designs of p.designs.yaml"):
        load_study(config)
    record.write_text("estimators: MLE\ndesign: {n: 30, T: four}")
    with pytest.raises(hospido_mc.InputError, match="p.designs.yaml, line 2"):
        load_study(config)
