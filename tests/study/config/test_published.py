"""Published files in either form, their labels, and the verdict on proportions."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_rows

import hospido_mc
from hospido_mc.papers.dhaene_jochmans.expected_scores import TwoCounts
from hospido_mc.report.comparison import compare
from hospido_mc.study.config.study import load_study

HEADER = "table,T,theta1,parameter,estimator,statistic,value\n"
LONG = HEADER + (
    "1,6,1,slope,ML,mean,0.25\n"
    "1,6,1,slope,ML,misses,0.40\n"
    "1,6,1,slope,BC,mean,0.02\n"
    "1,6,1,slope,Carro,mean,0.01\n"
    "2,8,1,slope,ML,mean,0.20\n"
)
NAMES = {
    "estimators": {"ML": "MLE", "BC": "FV"},
    "parameters": {"slope": "theta1"},
    "statistics": {"mean": "bias", "misses": "1 - coverage"},
}


def config(tmp_path, text=LONG, **published):
    (tmp_path / "p.csv").write_text(text)
    return {
        "replications": 40,
        "design": {"n": 50, "T": [6, 8]},
        "estimators": ["MLE", "FV"],
        "report": {"figures": False, "published": {"file": str(tmp_path / "p.csv"), **published}},
    }


def compared(study):
    results = hospido_mc.run(
        study, out=Path(study["report"]["published"]["file"]).parent / "out", jobs=1
    )
    return results, compare(results.manifest, results.summary)


def test_both_forms_give_the_same_comparison(tmp_path):
    wide = "T,parameter,estimator,bias,rmse\n6,theta1,MLE,0.3,\n8,theta1,FV,0.01,0.15\n"
    long = "T,parameter,estimator,statistic,value\n6,theta1,MLE,bias,0.3\n6,theta1,MLE,rmse,\n"
    long += "8,theta1,FV,bias,0.01\n8,theta1,FV,RMSE,0.15\n"
    first, second = (compared(config(tmp_path, text))[1] for text in (wide, long))
    assert len(first) == 3 and first == second


def test_labels_are_translated_and_the_rest_is_listed(tmp_path, caplog):
    left_out = [{"where": {"estimator": "Carro"}, "note": "We lack it."}]
    study = config(tmp_path, tables=[1], left_out=left_out, **NAMES)
    study["report"]["layout"] = "published"
    results, rows = compared(study)
    ours = {r["estimator"]: r for r in results.summary if (r["T"], r["parameter"]) == (6, "theta1")}
    assert [(row["published_as"], row["ours"]) for row in rows] == [
        ("ML", ours["MLE"]["bias"]),
        ("ML", 1 - ours["MLE"]["coverage"]),
        ("BC", ours["FV"]["bias"]),
    ]
    tables = " ".join((results.folder / "tables.txt").read_text().split())
    assert "Printed 0.25 0.02 0.40" in tables and "Of 3 published figures" in tables
    assert "1 Carro 1 (1)" in tables and "(1) We lack it." in tables
    assert "T = 8" in tables  # a design without published figures keeps its own table
    assert not caplog.records


def test_published_figures_keep_their_printed_digits(tmp_path):
    text = "T,parameter,estimator,median_bias,iqr,bias,std\n6,theta1,MLE,-.0004,.03290,-0.00,12\n"
    study = config(tmp_path, text)
    study["report"]["layout"] = "published"
    results, rows = compared(study)
    tables = " ".join((results.folder / "tables.txt").read_text().split())
    assert "Printed -0.0004 0.03290 -0.00 12 Ours" in tables
    assert f"{rows[1]['ours']:.5f}" in tables
    beside = " ".join((results.folder / "comparison.txt").read_text().split())
    assert f"-0.0004 {rows[0]['ours']:.4f} {rows[0]['gap']:.4f}" in beside


def test_a_mean_median_and_relative_bias_are_compared(tmp_path):
    text = "T,parameter,estimator,mean,Median,relative_bias\n6,theta1,MLE,1.3,1.3,-0.30"
    results, rows = compared(config(tmp_path, text))
    ours = results.summary[0]
    expected = [1 + ours["bias"], 1 + ours["median_bias"], ours["bias"]]
    assert [row["ours"] for row in rows] == pytest.approx(expected)
    assert rows[2]["verdict"] == "differs"


def test_what_matches_nothing_is_reported(tmp_path, caplog):
    results, rows = compared(config(tmp_path, **NAMES | {"statistics": {"mean": "bias"}}))
    assert len(rows) == 3 and "2 published figure(s) match nothing" in caplog.text
    page = (results.folder / "comparison.md").read_text()
    assert "Carro" in page and "no statistic 'misses'" in page


def test_each_table_has_its_own_replications(tmp_path):
    in_file = LONG.replace("value\n", "value,replications\n").replace("0.20\n", "0.20,10\n")
    study = config(tmp_path, in_file, replications={1: "exact"}, **NAMES)
    first, *_, last = compared(study)[1]
    assert first["gap_se"] == pytest.approx(first["ours_mcse"])
    assert last["gap_se"] == pytest.approx(last["ours_mcse"] * (1 + 40 / 10) ** 0.5)


def test_tables_tell_designs_apart(tmp_path):
    text = "table,parameter,estimator,bias\nA,theta1,MLE,0.3\nB,theta1,MLE,0.2\n"
    study = load_study(config(tmp_path, text, tables={"b": {"T": 6}, "A": {"T": 8}}))
    assert [(c["table"], c["design"]) for c in study.report["published"]["cells"]] == [
        ("A", 2),
        ("B", 1),
    ]


@pytest.mark.parametrize(("theirs", "in_total"), [("BC", ["True"]), ("MLE", ["True", "False"])])
def test_beside_needs_no_estimator_of_the_published_name(tmp_path, theirs, in_total):
    text = f"T,parameter,estimator,bias\n8,theta1,{theirs},0.02\n"
    results, _ = compared(config(tmp_path, text, beside={"FV": theirs}))
    rows = read_rows(results.folder / "comparison.csv")
    assert (rows[-1]["estimator"], rows[-1]["published_as"]) == ("FV", theirs)
    assert [row["in_total"] for row in rows] == in_total


def test_equal_proportions_seldom_disagree_and_distant_ones_do(tmp_path):
    text = "T,parameter,estimator,coverage\n6,theta1,MLE,0.5\n"
    results, _ = compared(config(tmp_path, text, replications=10_000))
    (cell,) = results.manifest["report"]["published"]["cells"]

    def verdict(ours, printed):
        cell.update(published=printed, rounding=0.0005)
        counts = {"replications": 200, "successes": 200, "intervals": 200}
        error = np.sqrt(ours * (1 - ours) / 200)
        row = results.summary[0] | counts | {"coverage": ours, "coverage_mcse": error}
        return compare(results.manifest, [row])[0]["verdict"]

    rng = np.random.default_rng(1)
    for truth in (0.0004, 0.003, 0.01, 0.05, 0.5, 0.95, 0.999):
        ours, theirs = rng.binomial(200, truth, 500) / 200, rng.binomial(10**4, truth, 500) / 10**4
        verdicts = list(map(verdict, ours, theirs.round(3)))
        assert verdicts.count("agrees") >= 0.92 * 500
    assert verdict(0, 0.001) == verdict(1, 0.999) == "agrees"
    assert verdict(0, 0.05) == verdict(1, 0.95) == verdict(0.85, 0.95) == "differs"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LONG, {"tables": [3]}, "no table '3'"),
        (LONG, {"tables": {1: {"T": 7}}}, "no published figure matches"),
        (LONG, {"replications": {1: 0}}, "replications"),
        (LONG, {"estimators": {"MLE": "ML"}}, "write theirs: ours"),
        (LONG, {"estimators": {"BCC": "FV"}}, "Did you mean 'BC'"),
        (LONG, {"beside": {"BC": "FV"}}, "write ours: theirs"),
        (LONG, {"statistics": {"mean": "1 - bias"}}, "is for proportions"),
        (LONG, {"statistics": {"mean": "bais"}}, "Did you mean 'bias'"),
        (LONG.replace("0.40", "40"), {}, "Write 95% as 0.95"),
        (LONG.replace("theta1", "thetta1"), {}, "Did you mean 'theta1'"),
        (LONG.replace("value", "figure"), {}, "'statistic' and 'value'"),
        (LONG + "2,8,1,slope,ml,mean,0.21\n", {}, "same cell as line 6"),
    ],
)
def test_bad_input(tmp_path, text, keys, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        load_study(config(tmp_path, text, **NAMES | keys))


def test_the_published_layout_needs_figures():
    study = {"design": {"n": 9, "T": 4}, "estimators": "MLE", "report": {"layout": "published"}}
    with pytest.raises(hospido_mc.InputError, match="needs a file"):
        load_study(study)


def test_table_1_of_dhaene_and_jochmans_holds_the_effect():
    with np.errstate(all="ignore"):
        for gamma, printed in [(0.5, 0.1108), (2, 0.0211)]:
            counts = TwoCounts((-0.01, 0.01), gamma)
            assert counts.approximate_bias(effect_held=True)[0] == pytest.approx(printed, abs=5e-5)
            assert counts.approximate_bias(effect_held=False)[0] < printed - 0.02


def test_a_column_named_mean_is_the_designs_parameter_if_it_has_one(tmp_path):
    study = config(tmp_path, "mean,parameter,estimator,bias\n2,b,MLE,0.3\n")
    study["design"] = {"n": 30, "T": 6, "parameters": {"b": 1, "mean": [1, 2]}}
    study["design"] |= {"variables": {"x": "normal(mean, 1)"}, "index": "b * x - mean"}
    study["design"] |= {"model": "y ~ x | unit"}
    (cell,) = load_study(study).report["published"]["cells"]
    assert (cell["design"], cell["statistic"]) == (2, "bias")
