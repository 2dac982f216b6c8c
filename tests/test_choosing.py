"""docs/choosing.md quotes the committed results, and those are the bundled configs'."""

import re

import pytest
from helpers import ROOT, read_rows

from hospido_mc import load_results
from hospido_mc.study.config.study import load_study

PAGE = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
TERMS = {"β": "beta", "ρ": "rho", "shape": "shape", "x": "margin(x)", "lag": "margin(lag(y))"}
FIGURE = r"-?\d+\.\d+ \(\d+\)"


def table(first_heading):
    """Its rows, each by the columns' headings."""
    text = re.search(rf"^\| {first_heading} \|.*?\n\n", PAGE + "\n", re.M | re.S)[0]
    head, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in text[:-2].split("\n"))
    return [dict(zip(head, row, strict=True)) for row in rows]


def stored(study, **keys):
    rows = read_rows(ROOT / "results" / study / "summary.csv")
    (row,) = (row for row in rows if keys.items() <= row.items())
    return row


def shown(row, scale=1.0, digits=2):
    bias = round(scale * float(row["bias"]), digits) + 0.0  # which has no minus sign at 0
    return f"{bias:.{digits}f} ({100 * float(row['coverage']):.0f})"


def test_each_piece_of_advice_has_its_figures_on_both_sides():
    for row in table("Model"):
        for cell in (row["Holds"], row["Breaks"]):
            cases = re.findall(rf"\*([^*]+)\*, (\w+): ((?:[\w-]+ {FIGURE}(?:, )?)+)", cell)
            assert cases and sum(c[2].count("(") for c in cases) == len(re.findall(FIGURE, cell))
            for label, term, figures in cases:
                for name, figure in re.findall(rf"([\w-]+) ({FIGURE})", figures):
                    found = stored("advice", label=label, parameter=TERMS[term], estimator=name)
                    assert figure == shown(found), (label, name)


def test_the_corrections_table():
    for row in table("Design"):
        keys = {"label": row.pop("Design").strip("*"), "n": row.pop("n"), "T": row.pop("T")}
        keys["parameter"] = TERMS[row.pop("Term")]
        for name, figure in row.items():
            if name == "AH" and "two-way" in keys["label"]:
                name = "AH-concentrated"
            assert not figure or figure == shown(stored("advice", estimator=name, **keys))


def test_the_average_effects_table():
    for row in table("Binary model"):
        label, family = row.pop("Binary model").split()
        keys = {"label": label, "family": family, "T": row.pop("T")}
        keys["parameter"] = TERMS[row.pop("Of")]
        for name, figure in row.items():
            found = stored("average-effects", estimator=name, **keys)
            if figure:
                assert figure == shown(found, 100 / float(found["truth"]), digits=1)
            else:
                assert found["successes"] == "0"


@pytest.mark.parametrize("name", ["advice", "average-effects"])
def test_the_results_are_those_of_the_bundled_config(name):
    manifest, study = load_results(ROOT / "results" / name).manifest, load_study(name)
    assert (manifest["seed"], manifest["replications"]) == (study.streams.seed, study.replications)
    assert [each["key"] for each in manifest["designs"]] == [c.design.key for c in study.cases]
    assert f"{study.replications} replications" in PAGE
