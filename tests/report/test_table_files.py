"""Each table is also a file that a paper can input."""

import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hospido_mc
from hospido_mc.core.table_names import LONGEST, is_table_file, name_from, table_file
from hospido_mc.report.latex import as_latex_input
from hospido_mc.report.table import Table
from hospido_mc.study.config.study import load_study


def study(*tables):
    config = {"replications": 3, "design": {"n": 30, "T": [5, 6]}, "estimators": "MLE"}
    return config | {"report": {"figures": False} | ({"tables": tables} if tables else {})}


def names_in(folder):
    return {path.stem for path in (folder / "tables").iterdir()} - {"failures", "design"}


def test_tables_are_named_and_only_our_own_files_are_removed(tmp_path):
    numbered = {"title": "Table 3. Short panels", "where": {"T": 5}}
    hospido_mc.run(study(numbered, numbered | {"name": "short"}), tmp_path, jobs=1)
    assert names_in(tmp_path) == {"table-3", "short", "results"}
    text = (tmp_path / "tables" / "short.tex").read_text()
    assert r"Short panels}\label{tab:short}" in text and "Table 3" not in text

    (tmp_path / "tables" / "short.tex").write_text("edited")
    hospido_mc.run(study(), tmp_path, jobs=1)
    assert names_in(tmp_path) == {"short", "results"}
    assert (tmp_path / "tables" / "short.tex").read_text() == "edited"


def test_names_beside_published_figures_do_not_depend_on_the_results(tmp_path):
    lines = ["table,T,parameter,estimator,bias", "2,5,theta1,MLE,0.3", "2,5,theta2,MLE,0.1"]
    (tmp_path / "paper.csv").write_text("\n".join(lines))
    config = study({"name": "own", "columns": "T"})
    config["report"] |= {"layout": "published", "published": str(tmp_path / "paper.csv")}
    hospido_mc.run(config, tmp_path / "out", jobs=1)
    of_the_paper = {"table-2-theta1", "table-2-theta2", "verdict", "designs-left-out"}
    assert names_in(tmp_path / "out") == {"own", *of_the_paper}


def test_a_users_file_in_the_way_is_refused_before_any_work(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "results.tex").write_text("mine")
    with pytest.raises(hospido_mc.InputError, match=r"tables/results\.tex"):
        hospido_mc.run(study(), tmp_path, jobs=1)
    assert not (tmp_path / "replications").exists()


@pytest.mark.parametrize("names", [["../up"], ["Main"], ["nul"], ["a" * 61], ["same", "same"]])
def test_unsafe_and_repeated_names_are_refused(names):
    with pytest.raises(hospido_mc.InputError, match="name"):
        load_study(study(*({"title": "t", "name": name} for name in names)))


@given(st.text(max_size=90))
def test_any_title_gives_a_safe_name(title):
    assert is_table_file(table_file(name_from(title))) and len(name_from(title)) <= LONGEST


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_short_long_and_wide_tables_compile_in_a_paper(tmp_path):
    texts = []
    for rows, columns in [(3, 30), (90, 12), (90, 30)]:
        body, name = [[["-0.123"] * columns] * rows], f"t{rows}_{columns}"
        table = Table("50% [a] & b", ["x"] * columns, body, stub=1, notes="Notes.", name=name)
        texts.append(as_latex_input(table))
    assert [r"\endhead" in text for text in texts] == [False, True, False]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([preamble, *texts, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout and "too large" not in log.stdout
    assert r"\newlabel{tab:t90_30}{{3}" in (tmp_path / "paper.aux").read_text()
