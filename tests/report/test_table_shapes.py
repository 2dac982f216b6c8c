"""A config chooses what each table shows, and what goes down and across."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hospido_mc
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.layouts import study_tables
from hospido_mc.report.pivot import Dimension, Entry, pivot
from hospido_mc.report.table import with_columns
from hospido_mc.study.config.study import load_study
from hospido_mc.study.quantities import quantity_names

STUDY = {
    "replications": 6,
    "design": {"family": "logit", "n": 40, "T": [8, 6], "parameters": {"theta1": [0.5, 1]}},
    "estimators": ["MLE", "AH"],
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return hospido_mc.run(STUDY, tmp_path_factory.mktemp("shapes"), jobs=1, figures=False)


def table_of(results, layout="auto", summary=None, **shape):
    report = load_study(STUDY | {"report": {"tables": [shape]}}).report
    manifest = results.manifest | {"report": report}
    return study_tables(manifest, summary or results.summary, layout)[0]


def read_back(table):
    """Return each figure by all the labels to its left and above it, as a reader finds them."""
    above = [[text] for text in table.header]
    for line in table.group_lines:
        for first, cell in with_columns(line):
            for column in range(first, first + cell.width):
                above[column].append(cell.text)
    figures, left = {}, [""] * table.stub
    for row in table.rows:
        left = [text or earlier for text, earlier in zip(row, left, strict=False)]
        for column in range(table.stub, len(row)):
            if row[column]:
                figures[frozenset(left + above[column])] = row[column]
    return figures


@given(
    st.lists(st.tuples(*(st.sampled_from(v) for v in ("ab", "cde", "fg", "hi"))), unique=True),
    st.permutations(range(4)),
    st.integers(0, 3),
    st.integers(0, 2),
)
def test_every_entry_stands_under_its_own_labels(places, order, down, depth):
    entries = [Entry(dict(zip("0123", place, strict=True)), "".join(place)) for place in places]
    dimensions = [Dimension(str(key)) for key in order]
    table = pivot(entries, dimensions[:down], dimensions[down:], section_depth=depth)
    assert read_back(table) == {frozenset(place): "".join(place) for place in places}


def test_the_pivot_never_drops_an_entry():
    with pytest.raises(ValueError, match="two entries"):
        pivot([Entry({"a": 1}, "x"), Entry({"a": 1}, "y")], [], [Dimension("a")])


@pytest.mark.parametrize("layout", ["auto", "hospido"])
def test_a_shape_shows_the_summarys_figures(results, layout):
    table = table_of(
        results,
        layout,
        where={"parameter": "theta2"},
        rows=["statistic", "estimators"],
        columns=["theta1", "t"],
        statistics=["SD", "coverage"],
        digits=4,
        mcse=["coverage"],
        labels={"mle": "Plain", "T": "Periods", "coverage": "CP"},
    )
    expected = {}
    for row in (row for row in results.summary if row["parameter"] == "theta2"):
        name = {"MLE": "Plain", "AH": "AH"}[row["estimator"]]
        place = {name, f"Periods = {row['T']}", f"theta1 = {row['parameters.theta1']:g}"}
        expected[frozenset({"SD", *place})] = f"{row['std']:.4f}"
        coverage = f"{100 * row['coverage']:.1f} ({100 * row['coverage_mcse']:.1f})"
        expected[frozenset({"CP", *place})] = coverage
    assert read_back(table) == expected
    assert table.header[2:4] == ["Periods = 6", "Periods = 8"]
    assert "Parameter: theta2." in table.notes and "CP = coverage of 95%" in table.notes


def test_every_quantity_can_be_shown(tmp_path, caplog):
    tables = [{"statistics": quantity_names(), "where": {"parameter": "theta1"}}] * 2
    study = STUDY | {"baseline": "MLE", "report": {"tables": tables}}
    results = hospido_mc.run(study, tmp_path, jobs=1, figures=False)
    table, _ = study_tables(results.manifest, results.summary, "auto")
    assert len(set(table.header)) == table.stub + len(quantity_names())
    assert "summary lacks" not in caplog.text and "The baseline is MLE." in table.notes
    assert [path.name for path in tmp_path.glob("tables/*-paired.tex")] == ["results-paired.tex"]


def test_three_lines_of_headings(results):
    table = table_of(results, columns=["theta1", "T", "estimator"], statistics="rmse")
    assert "theta1 = 1 T = 8 AH" in as_markdown(table) and "Statistic: RMSE." in table.notes
    assert as_text(table).splitlines()[2].split() == ["theta1", "=", "0.5", "theta1", "=", "1"]


def test_an_estimator_that_came_after_the_config_goes_down(results):
    later = [row | {"estimator": "later"} for row in results.summary if row["estimator"] == "AH"]
    report = {"tables": [{"rows": ["theta1", "T", "parameter"]}]}
    report = load_study(STUDY | {"estimators": "MLE", "report": report}).report
    (table,) = study_tables(results.manifest | {"report": report}, results.summary + later, "auto")
    assert [row[3] for row in table.rows[:3]] == ["MLE", "AH", "later"]


def test_a_margins_truth_is_not_stated_for_an_estimator_that_never_gave_it(results):
    summary = [
        row | {"target": "sample", "correction": ""} if row["estimator"] == "MLE" else row
        for row in results.summary
        if row["parameter"] == "theta2"
    ]
    assert "Truth:" not in table_of(results, summary=summary, statistics="bias").notes


def test_failures_are_told_where_no_column_counts_them(results):
    summary = [row | {"failures": 2 * (row["estimator"] == "AH")} for row in results.summary]
    assert "up to 2 for AH." in table_of(results, summary=summary, statistics="bias").notes


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"rows": ["T", "parameter", "estimator"]}, "theta1 = 0.5 and 1.* in one cell"),
        ({"rows": ["T", "theta1"], "columns": "parameter"}, "estimator = MLE and AH in one cell"),
        ({"rows": ["T"], "columns": ["T"]}, "both 'rows' and 'columns'"),
        ({"rows": ["statistic"]}, "'columns' must say"),
        ({"rows": ["T", "T"]}, "twice"),
        ({"rows": "T, estimator"}, "needs brackets"),
        ({"columns": ["estimater"]}, "Did you mean 'estimator'"),
        ({"columns": ["bias"]}, "under 'statistics'"),
        ({"statistics": ["rsme"]}, "Did you mean 'rmse'"),
        ({"statistics": ["rejection_01"]}, "test_levels"),
        ({"statistics": ["rejection_lr"]}, "tests: lr"),
        ({"statistics": ["rmse_ratio"]}, "needs a 'baseline'"),
        ({"digits": 40}, "at most 12"),
        ({"digits": {"iqr": 2}}, "not one of this table's statistics"),
        ({"mcse": ["failures"]}, "no Monte Carlo standard error"),
        ({"labels": {"DJ": "Jackknife"}}, "unknown name in this table 'DJ'"),
        ({"where": {"parameter": "beta"}}, "unknown parameter 'beta'"),
    ],
)
def test_a_bad_shape_is_refused_when_the_config_is_read(shape, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study(STUDY | {"report": {"tables": [shape]}})


def test_the_default_tables_are_the_same_bytes_in_a_rerun(results, tmp_path):
    hospido_mc.run(STUDY, tmp_path, jobs=1, figures=False)
    for name in ("tables.txt", "tables.md", "tables.tex", "tables/results.tex"):
        assert (tmp_path / name).read_bytes() == (results.folder / name).read_bytes()


def test_blocks_get_short_titles(tmp_path):
    blocks = [
        {"label": label, "family": "logit", "n": 30, "T": 5, "parameters": {"theta1": value}}
        for label, value in (("weak", 0.2), ("strong", 1))
    ]
    tables = [{"where": {"label": "weak"}, "title": "Weak"}]
    study = {"replications": 2, "design": blocks, "estimators": "MLE", "report": {"tables": tables}}
    hospido_mc.run(study, tmp_path, jobs=1, figures=False)
    assert "study: strong, n = 30, T = 5" in (tmp_path / "tables.txt").read_text().splitlines()


def test_a_design_that_lacks_a_key_is_labelled_and_stated(tmp_path):
    design = {"family": "logit", "n": 30, "T": 6}
    study = {"replications": 2, "design": [design | {"subset": "x > -2"}, design]}
    results = hospido_mc.run(study | {"estimators": "MLE"}, tmp_path, jobs=1, figures=False)
    (table,) = study_tables(results.manifest, results.summary, "auto")
    assert [section[0][0] for section in table.sections] == ["x > -2", "none"]
    assert "subset = none and x > -2" in table.notes
