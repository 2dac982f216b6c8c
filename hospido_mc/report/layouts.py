"""The layouts of a study's tables: Hospido's, and one that suits any grid."""

from collections.abc import Callable, Sequence
from typing import Any

from hospido_mc.report.grid import (
    STATISTIC_NAMES,
    count_phrase,
    design_keys,
    distinct,
    group_by,
    main_solver,
    ordered,
    phrase,
    short_key,
    show,
    supplementary,
    varying,
)
from hospido_mc.report.table import Cells, Span, Table, blank_repeats, fixed, significant, time_unit
from hospido_mc.study.storage.manifest import Manifest
from hospido_mc.study.storage.results import Row

Layout = Callable[[Sequence[Row], Sequence[str], str, str], Table]


def study_tables(manifest: Manifest, summary: Sequence[Row]) -> list[Table]:
    """The tables that the config lists, then one for each group of designs that they leave out."""
    keys, report = design_keys(manifest), manifest["report"]
    layout = LAYOUTS[report["layout"]]
    aside = supplementary(manifest) if report["layout"] != "auto" else set()
    rows = [row for row in summary if row["estimator"] not in aside] or list(summary)
    rows, tables = ordered(rows, keys), []
    for table in report["tables"]:
        chosen = [row for row in rows if row["design"] in table["designs"]]
        if chosen:
            tables.append(layout(chosen, keys, table["title"], table["note"]))
    listed = {number for table in report["tables"] for number in table["designs"]}
    rest = [row for row in rows if row["design"] not in listed]
    outer = varying(rest, keys)[:-2]
    for group in group_by(rest, outer).values():
        fixed_keys = [k for k in keys if len(distinct(group, k)) == 1 and k != "redraw"]
        shown = [k for k in fixed_keys if k in outer or len(str(group[0][k])) < 25]
        title = report["title"] or manifest["name"]
        tables.append(layout(group, keys, f"{title}: {phrase(group[0], shown)}".rstrip(": "), ""))
    return tables


def _label(key: str, value: Any) -> str:
    if key in ("dynamics", "effects", "heterogeneity", "family"):
        return str(value).capitalize()
    return f"{short_key(key)}={show(value)}" if key != "label" else str(value)


def hospido(rows: Sequence[Row], keys: Sequence[str], title: str, note: str) -> Table:
    """MAE, RMSE and time under each solver, as in Hospido (2011)."""
    stub_keys, solvers = varying(rows, keys) or ["T"], distinct(rows, "solver")
    stub, ratio = len(stub_keys) + 2, {"NR", "ENR"} <= set(solvers)
    unit, per_second = time_unit(row["seconds"] for row in rows)
    # The paper prints Failure rows for multiple effects only; here no failure goes unshown.
    with_failures = any(row["any_failures"] or row["effects"] == "multiple" for row in rows)

    lines: list[list[str]] = []
    designs = list(group_by(rows, ["design"]).values())
    for design in designs:
        for cell in group_by(design, ["parameter", "estimator"]).values():
            by_solver, first = {row["solver"]: row for row in cell}, cell[0]
            timed = first["parameter"] == design[0]["parameter"]
            line = [_label(key, first[key]) for key in stub_keys]
            line += [first["parameter"], first["estimator"]]
            for row in map(by_solver.get, solvers):
                time = significant(row["seconds"] * per_second) if row and timed else ""
                line += [fixed(row["mae"]), fixed(row["rmse"]), time] if row else [""] * 3
            if ratio:
                nr, enr = by_solver.get("NR"), by_solver.get("ENR")
                line.append(
                    significant(nr["seconds"] / enr["seconds"]) if timed and nr and enr else ""
                )
            lines.append(line)

    shown, sections = iter(blank_repeats(lines, stub - 1)), []
    for design in designs:
        section: list[Cells] = [next(shown) for _ in group_by(design, ["parameter", "estimator"])]
        if with_failures:
            rates = {r["solver"]: 100 * r["any_failures"] / r["replications"] for r in design}
            cells = [Span(fixed(rates[s], 1) if s in rates else "", 3) for s in solvers]
            section.append([*[""] * (stub - 2), Span("Failure (%)", 2), *cells, *[""] * ratio])
        sections.append(section)

    notes = (
        "Notes: MAE = median absolute error, RMSE = root mean squared error, Time = mean "
        f"computation time per replication, from scratch, in {'milli' * (unit == 'ms')}seconds. "
    )
    if with_failures:
        notes += (
            "Failure = share of replications in which any estimator failed; a failed fit is "
            "left out of that estimator's statistics. "
        )
    return Table(
        title,
        header=[""] * stub + ["MAE", "RMSE", "Time"] * len(solvers) + ["NR/ENR"] * ratio,
        groups=[Span("", stub), *(Span(solver, 3) for solver in solvers), *["Time"] * ratio],
        sections=sections,
        stub=stub,
        notes=f"{notes}{count_phrase(rows)}. {_caveats(rows, keys)}{note}".strip(),
    )


def decimals_for(rows: Sequence[Row]) -> int:
    """Three decimals, or as many as a parameter with a small spread needs."""
    smallest = min((row["rmse"] for row in rows if row["rmse"] > 0), default=1)
    return next((d for d in range(3, 12) if smallest >= 10 ** (1 - d)), 12)


def with_error(row: Row, name: str, decimals: int) -> str:
    if row[name] != row[name] or row[f"{name}_mcse"] != row[f"{name}_mcse"]:
        return fixed(row[name], decimals)
    return f"{fixed(row[name], decimals)} ({fixed(row[f'{name}_mcse'], decimals)})"


def general(rows: Sequence[Row], keys: Sequence[str], title: str, note: str) -> Table:
    stub_keys = [*varying(rows, keys), "parameter", "estimator"]
    stub_keys += ["solver"] * (
        len(group_by(rows, ["estimator", "solver"])) > len(distinct(rows, "estimator"))
    )
    unit, per_second = time_unit(row["seconds"] for row in rows)
    decimals = {
        name: decimals_for(group) for (name,), group in group_by(rows, ["parameter"]).items()
    }

    labelled = distinct(rows, "estimand") != ["conditional"]

    def line(row: Row) -> list[str]:
        d = decimals[row["parameter"]]
        return [
            *(show(row[key]) for key in stub_keys),
            *[row["estimand"]] * labelled,
            with_error(row, "bias", d),
            fixed(row["std"], d),
            fixed(row["mae"], d),
            with_error(row, "rmse", d),
            fixed(100 * row["coverage"], 1),
            fixed(row["se_ratio"], 2),
            str(row["failures"]),
            significant(row["seconds"] * per_second),
        ]

    header = [key if key in ("n", "T") or "." in key else key.capitalize() for key in stub_keys]
    header = [
        *map(short_key, header),
        *["Estimates"] * labelled,
        "Bias",
        "SD",
        "MAE",
        "RMSE",
        "Cover %",
        "SE/SD",
        "Failed",
    ]
    truths = group_by(rows, ["parameter", "truth"])
    truth = ", ".join(f"{name} = {value:g}" for name, value in truths)
    return Table(
        title,
        header=[*header, f"Time ({unit})"],
        sections=[
            blank_repeats(map(line, design), len(stub_keys))
            for design in group_by(rows, ["design"]).values()
        ],
        stub=len(stub_keys) + labelled,
        notes=(
            f"Notes: {count_phrase(rows)}; Monte Carlo standard errors in brackets. "
            + (f"Truth: {truth}. " if len(truths) == len(decimals) <= 8 else "")
            + "MAE = median absolute error. Cover = coverage of 95% intervals. SE/SD = mean "
            "standard error over the estimates' spread. Failed fits are left out. "
            + _caveats(rows, keys)
            + note
        ).strip(),
    )


def _caveats(rows: Sequence[Row], keys: Sequence[str]) -> str:
    return _estimands(rows) + _how_computed(rows, keys)


def _estimands(rows: Sequence[Row]) -> str:
    averaged = distinct((r for r in rows if r["estimand"] == "population-averaged"), "estimator")
    return (
        f"{', '.join(averaged)}: population-averaged coefficients. In a nonlinear model they are "
        "on another scale than the conditional truth, so their gap from it is not all bias. "
    ) * bool(averaged)


def _how_computed(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """Such as 'PS1, PS2: exact (T = 4), simulated (T = 12). '"""
    chosen, sentences = [row for row in rows if row["computed"]], dict[str, list[str]]()
    for (label,), own in group_by(chosen, ["estimator"]).items():
        ways = group_by(own, ["computed"])
        shown = varying(own, keys) if len(ways) > 1 else []
        if len(group_by(own, ["computed", "T"])) == len(distinct(own, "T")):
            shown = shown[-1:]
        parts = [
            f"{way} ({'; '.join(dict.fromkeys(phrase(r, shown) for r in group))})" if shown else way
            for (way,), group in ways.items()
        ]
        sentences.setdefault(", ".join(parts), []).append(label)
    return "".join(f"{', '.join(labels)}: {text}. " for text, labels in sentences.items())


def dhaene_jochmans(rows: Sequence[Row], keys: Sequence[str], title: str, note: str) -> Table:
    """Two statistics across and two down, with the estimators under each."""
    stub_keys, labels = varying(rows, [*keys, "parameter"]) or ["T"], distinct(rows, "estimator")
    lines = group_by(main_solver(rows), stub_keys)

    def heading(names: Sequence[str]) -> Cells:
        return [Span("", len(stub_keys)), *(Span(STATISTIC_NAMES[n], len(labels)) for n in names)]

    def block(names: Sequence[str]) -> list[Cells]:
        return [
            [*map(show, stub)]
            + [
                next((fixed(row[name], 4) for row in line if row["estimator"] == label), "")
                for name in names
                for label in labels
            ]
            for stub, line in lines.items()
        ]

    header, failed = [*map(short_key, stub_keys), *labels * 2], sum(row["failures"] for row in rows)
    return Table(
        title,
        header,
        [block(("bias", "median_bias")), [heading(("std", "iqr")), header, *block(("std", "iqr"))]],
        stub=len(stub_keys),
        groups=heading(("bias", "median_bias")),
        notes=f"Notes: {count_phrase(rows)}; {failed} failed fit(s) left out. "
        f"{_caveats(rows, keys)}{note}",
    )


def failure_table(manifest: Manifest, summary: Sequence[Row]) -> list[Table]:
    """Why fits failed, if any did."""
    keys = varying(summary, design_keys(manifest))
    cells = group_by((row for row in summary if row["failures"]), ["design", "estimator", "solver"])
    lines = [
        [phrase(row, keys) or "all", row["estimator"], row["solver"], row["failure_reasons"]]
        for row, *_ in cells.values()
    ]
    header = ["Design", "Estimator", "Solver", "Reason (replications)"]
    return [Table("Failures by reason", header, [blank_repeats(lines, 2)], stub=4)] * bool(lines)


LAYOUTS: dict[str, Layout] = {
    "auto": general,
    "hospido": hospido,
    "dhaene-jochmans": dhaene_jochmans,
}
