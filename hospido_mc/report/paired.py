"""The tables that compare each estimator with the study's baseline, in figures and in words."""

import math
from collections.abc import Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.report.layouts import Contents, distinct_contents, label_keys, main_names
from hospido_mc.report.rows import distinct, group_by, line_label
from hospido_mc.report.shaped import key_heading
from hospido_mc.report.table import MISSING, Table, blank_repeats, fixed
from hospido_mc.study.paired import FEWEST_PAIRS, PAIRED, Verdict
from hospido_mc.study.records import Manifest, SummaryRow
from hospido_mc.study.statistics import percent

MOST_DECIMALS = 12
PAIRED_TABLE, CONCLUSIONS = "-paired", "-conclusions"  # these end the names of the two tables


def paired_names(manifest: Manifest) -> list[str]:
    """Return the names that these tables can have, before the study is run."""
    names = main_names(manifest) if "baseline" in manifest else []
    return [name + ending for name in names for ending in (PAIRED_TABLE, CONCLUSIONS)]


def paired_tables(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Table]:
    """Return the comparisons with the baseline and their conclusions, if the study has one."""
    if "baseline" not in manifest or "pairs" not in summary[0]:
        return []
    tables = []
    for contents in distinct_contents(manifest, summary):
        tables += _tables_of(manifest, contents)
    return tables


def _tables_of(manifest: Manifest, contents: Contents) -> list[Table]:
    """Return the two tables for the designs of one main table, or none if nothing is compared."""
    baseline = manifest["baseline"]
    of_baseline = [row for row in contents.rows if row["estimator"] == baseline]
    designs = [
        number
        for number in distinct(contents.rows, "design")
        if any(method["label"] == baseline for method in manifest["designs"][number - 1]["methods"])
    ]
    rows = [r for r in contents.rows if r["design"] in designs and r["estimator"] != baseline]
    if not rows:
        return []
    keys = label_keys(contents)
    stub = [key_heading(key) for key in keys]

    def label(row: SummaryRow) -> list[str]:
        return [line_label(row[key]) for key in keys]

    decimals = {name: _decimals(group) for (name,), group in group_by(rows, ["parameter"]).items()}
    by_design = group_by(rows, ["design"]).values()
    left_out = ""
    if len(designs) < len(distinct(contents.rows, "design")):
        left_out = f"Designs to which {baseline} is not applied are left out. "
    if len(distinct(of_baseline, "solver")) > 1:
        left_out += f"{baseline} has the line's solver where it can, and otherwise its first. "
    figures = Table(
        f"{contents.title}. Paired comparisons with {baseline}",
        header=[*stub, "Pairs", "RMSE ratio", "Abs. bias gap", "Cover gap"],
        sections=[
            blank_repeats(
                ([*label(row), *_figures(row, decimals[row["parameter"]])] for row in design),
                len(stub),
            )
            for design in by_design
        ],
        stub=len(stub),
        name=contents.name + PAIRED_TABLE,
        notes=f"{_about_figures(baseline, rows)}{left_out}{contents.as_run}".strip(),
    )
    sentences = Table(
        f"{contents.title}. Conclusions about each estimator and {baseline}",
        header=[*stub, "Conclusion"],
        sections=[
            blank_repeats(([*label(row), conclusion(row, baseline)] for row in design), len(stub))
            for design in by_design
        ],
        stub=len(stub) + 1,
        name=contents.name + CONCLUSIONS,
        notes=f"{_about_conclusions(rows)}{left_out}{contents.as_run}".strip(),
    )
    return [figures, sentences]


def conclusion(row: SummaryRow, baseline: str) -> str:
    """Return one sentence on how the row's estimator stands to the baseline."""
    name, pairs = row["estimator"], row["pairs"]
    if not pairs:
        return f"{name} and {baseline} never both have an estimate, so they are not compared."
    if pairs < FEWEST_PAIRS:
        return f"{name} and {baseline} share too few successful fits to be compared."
    if all(row[each.verdict_column] == Verdict.UNDECIDED for each in PAIRED):
        return f"{name} is not told apart from {baseline} by these replications."
    clauses: list[str] = []
    for verdict, link in (
        (Verdict.BETTER, "than"),
        (Verdict.WORSE, "than"),
        (Verdict.UNDECIDED, "from"),
    ):
        respects = [each.respect for each in PAIRED if row[each.verdict_column] == verdict]
        if respects:
            against = "" if clauses else f" {link} {baseline}"
            clauses.append(f"{verdict}{against} in {in_words(respects)}")
    if not clauses:
        return f"{name} is not ranked against {baseline}, whose coefficients have another scale."
    *others, last = clauses
    return f"{name} is {', '.join([*others, f'and {last}'] if others else [last])}."


def _figures(row: SummaryRow, decimals: int) -> list[str]:
    """Return a line's count of pairs and its three statistics, with their Monte Carlo errors."""

    def cell(name: str, places: int, scale: int = 1) -> str:
        value, mcse = scale * row[name], scale * row[f"{name}_mcse"]
        if not math.isfinite(value):
            return MISSING
        return fixed(value, places) + (f" ({fixed(mcse, places)})" if math.isfinite(mcse) else "")

    return [
        f"{row['pairs']:,}",
        cell("rmse_ratio", 3),
        cell("abs_bias_gap", decimals),
        cell("coverage_gap", 1, scale=100),
    ]


def _decimals(rows: Sequence[SummaryRow]) -> int:
    """Return three decimals, or as many more as show a hundredth of the smallest RMSE."""
    smallest = min((row["rmse"] for row in rows if 0 < row["rmse"] < math.inf), default=1)
    return min(max(3, 2 - math.floor(math.log10(smallest))), MOST_DECIMALS)


def _about_figures(baseline: str, rows: Sequence[SummaryRow]) -> str:
    text = (
        f"Notes: Each line is over the pairs, which are the replications in which both it and "
        f"{baseline} count as successes; Monte Carlo standard errors in brackets. RMSE ratio = its "
        f"RMSE over {baseline}'s. Abs. bias gap = its absolute mean bias less {baseline}'s. Cover "
        f"gap = the coverage of its {percent(rows[0]['level'])} intervals less {baseline}'s, in "
        "percentage points, where both have an interval. "
    )
    if any(row.get("target") and row["pairs"] and math.isnan(row["rmse_ratio"]) for row in rows):
        text += (
            "A margin has no RMSE ratio where one estimator is judged against the truth in the "
            "sample and the other against that in the population. "
        )
    unranked = [r for r in rows if r["pairs"] >= FEWEST_PAIRS and not r["bias_verdict"]]
    if unranked:
        text += (
            f"In a nonlinear model the coefficients of {in_words(distinct(unranked, 'estimator'))} "
            f"are on another scale than {baseline}'s, so these figures do not rank them. "
        )
    return text


def _about_conclusions(rows: Sequence[SummaryRow]) -> str:
    return (
        "Notes: Better means a smaller RMSE, a smaller absolute bias, or a coverage nearer to "
        f"{percent(rows[0]['level'])}, by a paired test at the 5% level. So up to 1 in 20 "
        "comparisons of equally good estimators finds a difference. Not told apart means that "
        "these replications do not decide, and more of them might. "
    )
