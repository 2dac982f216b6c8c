import shutil
import subprocess

import pytest
from helpers import cli, figures, read_rows, shell
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.table import Table, significant

AWKWARD = r"=A&B_1 50% $x$ #{}\ ~^<b>|[é]*θ 漢"
CONFIG = f"""
replications: 20
design: {{n: [30, 40], T: 6, family: [probit, logit], effects: [scalar, multiple]}}
estimators:
  - MLE
  - name: AH
    label: '{AWKWARD}'
solvers: [NR, ENR]
report: {{figures: false, layout: LAYOUT}}
"""


@pytest.fixture(scope="module", params=["auto", "hospido"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "c.yaml").write_text(CONFIG.replace("LAYOUT", request.param), encoding="utf-8")
    cli("run", folder / "c.yaml", "--out", folder, "--jobs", 1)
    return folder


def test_every_summary_figure_is_in_the_tables(folder):
    rows = read_rows(folder / "summary.csv")
    assert len(rows) == 4 * (2 + 1) * 2 * 2
    for name in ("tables.txt", "tables.md", "tables.tex"):
        text = (folder / name).read_text(encoding="utf-8")
        assert all(f"{float(row[key]):.3f}" in text for row in rows for key in ("mae", "rmse"))


def test_labels_stay_text(folder):
    assert AWKWARD in (folder / "tables.txt").read_text(encoding="utf-8")
    assert "<b>" not in (folder / "tables.md").read_text(encoding="utf-8")
    assert "'" + AWKWARD in {row["estimator"] for row in read_rows(folder / "summary.csv")}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(folder):
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout and "too large" not in log.stdout


@given(st.text(max_size=20))
def test_no_text_breaks_a_markdown_row(text):
    lines = as_markdown(Table("t", ["a", "b"], [[[text, "1"]]], stub=1)).splitlines()
    assert len(lines) == 5
    assert lines[-1].replace("\\\\", "").replace("\\|", "").count("|") == 3


@pytest.mark.parametrize("groups", [(), ["", ""]], ids=["tabulate", "wide cells"])
def test_text_keeps_indents_digits_and_the_width_of_characters(groups):
    sections = [[["漢字", "1.50"], ["  sub", "007"]], [["", "1e3"]]]
    text = as_text(Table("t", ["name", "x"], sections, stub=1, groups=groups))
    rule = "-----------"
    body = ["name      x", rule, "漢字   1.50", "  sub   007", "", "        1e3", rule]
    assert text.splitlines()[-len(body) :] == body


@pytest.mark.parametrize(
    ("value", "text"), [(0.04567, "0.0457"), (0.9996, "1.00"), (12.345, "12.3"), (1234.5, "1234")]
)
def test_times_keep_three_digits(value, text):
    assert significant(value) == text


def test_smoke_does_not_depend_on_the_number_of_workers(tmp_path):
    one = shell("run", "smoke", "--jobs", 1, cwd=tmp_path)
    shell("run", "smoke", "--jobs", 2, "--out", "two", cwd=tmp_path)
    assert figures(tmp_path / "results" / "smoke") == figures(tmp_path / "two")
    assert one.stdout == (tmp_path / "results" / "smoke" / "tables.txt").read_text()
    assert "NR/ENR" in one.stdout and "Failure (%)" in one.stdout
