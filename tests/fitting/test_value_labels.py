"""A value label from Stata, SPSS or haven stands for its value in formulas and conditions."""

import numpy as np
import pyreadstat
import pytest
from helpers import DATA, dynamic_frame

from hospido_mc import InputError, fit
from hospido_mc.fitting.data.value_labels import with_codes
from hospido_mc.formula.syntax import Node
from hospido_mc.io.readers import read_table

PANEL = dynamic_frame(4, n=30, T=6)[["unit", "year", "v", "x"]]
PANEL["status"] = np.random.default_rng(4).choice([-1, 2, 3], len(PANEL))
LABELS = {-1: "jobless", 2: "employed", 3: "on leave", 9: "never used"}


def write_stata(path, labels=LABELS, kind="int8"):
    table = PANEL.astype({"status": kind})
    table.to_stata(path, write_index=False, value_labels={"status": labels}, version=118)


WRITERS = {
    "stata": write_stata,
    "stata float": lambda path: write_stata(path, kind="float32"),
    "spss": lambda path: pyreadstat.write_sav(
        PANEL, path, variable_value_labels={"status": LABELS}
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "panel"


def result(data, terms, **options):
    formula = f"v ~ {terms} | unit"
    fits = fit(formula, data, time="year", family="gaussian", estimator="within", **options)
    return {**fits["within"].coefficients.estimate, "rows": fits["within"].rows_used}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("labelled", "coded"),
    [
        ("I(status == 'employed')", "I(status == 2)"),
        ("x:I('jobless' != lag(status))", "x:I(-1 != lag(status))"),
        ("I(status > 'employed')", "I(status > 2)"),
        ("inlist(status, 'jobless', 'on leave')", "inlist(status, -1, 3)"),
        ("C(status, 'on leave')", "C(status, 3)"),
        ("relevel(factor(status), ref = 'employed')", "C(status, 2)"),
    ],
)
def test_a_label_gives_the_fit_of_its_value(path, kind, labelled, coded):
    WRITERS[kind](path)
    assert result(path, labelled) == pytest.approx(result(PANEL, coded))


def test_a_label_in_a_subset(path):
    write_stata(path)
    expected = result(PANEL[PANEL.status != 3], "x")
    assert result(path, "x", subset="status != 'on leave'") == pytest.approx(expected)


def test_a_labelled_file_with_further_effects_slopes_weights_and_clusters(path):
    def fitted(data, employed):
        weights = f"1 + (status == {employed})"
        formula = f"v ~ x | unit[I(status == {employed})] + year + status"
        fits = fit(formula, data, family="gaussian", weights=weights, cluster="unit^status")
        return fits["MLE"].coefficients.to_numpy()

    write_stata(path)
    assert fitted(path, "'employed'") == pytest.approx(fitted(PANEL, 2))


def test_the_labels_that_haven_keeps():
    table = read_table(DATA / "r" / "files" / "types.rds", ["labelled"])
    condition = Node("operator", "==", (Node("name", "labelled"), Node("text", "don't know")))
    assert str(with_codes(condition, table)) == "labelled == 8"


@pytest.mark.parametrize(
    ("labels", "text", "message"),
    [
        (LABELS, "employd", "labels are -1 'jobless', 2 'employed', 3 'on leave'.$"),
        (LABELS, "never used", "is never 'never used'"),
        ({2: "other", 3: "other"}, "other", r"all have the label.*inlist\(status, 2, 3\)"),
        ({2: "3"}, "3", "both a value of 'status' and the label of its value 2"),
    ],
)
def test_a_text_that_names_no_single_value_is_refused(path, labels, text, message):
    write_stata(path, labels)
    with pytest.raises(InputError, match=message):
        result(path, f"I(status == '{text}')")
