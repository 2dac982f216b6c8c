"""The layout of Hospido (2011): MAE, RMSE and time under each solver."""

from collections.abc import Sequence
from typing import Any

from hospido_mc.report.layouts import Contents
from hospido_mc.report.notes import caveats, count_phrase
from hospido_mc.report.rows import distinct, group_by, short_key, show, varying
from hospido_mc.report.table import (
    Cells,
    Table,
    TimeUnit,
    WideCell,
    blank_repeats,
    fixed,
    significant,
)
from hospido_mc.study.records import SummaryRow

UNDER_A_SOLVER = ["MAE", "RMSE", "Time"]


def arrange(contents: Contents) -> Table:
    """Lay out a table with a section for each design, and a line for each estimate."""
    rows = contents.rows
    label_keys = varying(rows, contents.keys) or ["T"]
    stub = len(label_keys) + 2  # the parameter and the estimator follow the design's labels
    solvers = distinct(rows, "solver")
    with_ratio = "NR" in solvers and "ENR" in solvers
    unit = TimeUnit.suiting(row["seconds"] for row in rows)
    # The paper prints Failure rows for multiple effects only; here no failure goes unshown.
    with_failures = any(row["any_failures"] or row["effects"] == "multiple" for row in rows)

    designs = list(group_by(rows, ["design"]).values())
    lines = []
    for design in designs:
        for fits in group_by(design, ["parameter", "estimator"]).values():
            first = fits[0]
            by_solver = {row["solver"]: row for row in fits}
            timed = first["parameter"] == design[0]["parameter"]  # a fit has one time for all
            line = [_label(key, first[key]) for key in label_keys]
            line += [first["parameter"], first["estimator"]]
            for solver in solvers:
                line += _figures(by_solver.get(solver), unit, timed=timed)
            if with_ratio:
                line.append(_time_ratio(by_solver) if timed else "")
            lines.append(line)

    # Labels are blanked over the whole table, and only then is it cut into sections.
    blanked = iter(blank_repeats(lines, stub - 1))
    sections = []
    for design in designs:
        section: list[Cells] = [next(blanked) for _ in group_by(design, ["parameter", "estimator"])]
        if with_failures:
            section.append(_failure_line(design, solvers, stub=stub, with_ratio=with_ratio))
        sections.append(section)

    header = [""] * stub + UNDER_A_SOLVER * len(solvers)
    groups: list[str | WideCell] = [WideCell("", stub)]
    groups += [WideCell(solver, len(UNDER_A_SOLVER)) for solver in solvers]
    if with_ratio:
        header.append("NR/ENR")
        groups.append("Time")
    notes = _notes(contents, unit, with_failures=with_failures)
    return Table(contents.title, header, sections, stub=stub, groups=groups, notes=notes)


def _label(key: str, value: Any) -> str:
    if key == "label":
        return str(value)
    if key in ("dynamics", "effects", "heterogeneity", "family"):
        return str(value).capitalize()
    return f"{short_key(key)}={show(value)}"


def _figures(row: SummaryRow | None, unit: TimeUnit, *, timed: bool) -> list[str]:
    if row is None:
        return [""] * len(UNDER_A_SOLVER)
    return [fixed(row["mae"]), fixed(row["rmse"]), unit.show(row["seconds"]) if timed else ""]


def _time_ratio(by_solver: dict[str, SummaryRow]) -> str:
    if "NR" not in by_solver or "ENR" not in by_solver:
        return ""
    return significant(by_solver["NR"]["seconds"] / by_solver["ENR"]["seconds"])


def _failure_line(
    design: Sequence[SummaryRow], solvers: Sequence[str], *, stub: int, with_ratio: bool
) -> Cells:
    rates = {
        row["solver"]: fixed(100 * row["any_failures"] / row["replications"], 1) for row in design
    }
    line: list[str | WideCell] = [*[""] * (stub - 2), WideCell("Failure (%)", 2)]
    line += [WideCell(rates.get(solver, ""), len(UNDER_A_SOLVER)) for solver in solvers]
    if with_ratio:
        line.append("")
    return line


def _notes(contents: Contents, unit: TimeUnit, *, with_failures: bool) -> str:
    notes = (
        "Notes: MAE = median absolute error, RMSE = root mean squared error, Time = mean "
        f"computation time per replication, from scratch, in {unit.word}. "
    )
    if with_failures:
        notes += (
            "Failure = share of replications in which any estimator failed; a failed fit is "
            "left out of that estimator's statistics. "
        )
    notes += f"{count_phrase(contents.rows)}. {caveats(contents.rows, contents.keys)}"
    return (notes + contents.as_run + contents.note).strip()
