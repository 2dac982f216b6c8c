"""Writing a result folder's summary, tables, figures and page."""

import csv
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from hospido_mc import papers
from hospido_mc.core.table_names import table_file
from hospido_mc.errors import McsimError
from hospido_mc.io.writers import csv_chunks, encode
from hospido_mc.report import comparison, comparison_tables, page
from hospido_mc.report.comparison import ComparedRow
from hospido_mc.report.description import document
from hospido_mc.report.description.sections import describe_study
from hospido_mc.report.design_notes import failure_warnings
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.inference import inference_warnings
from hospido_mc.report.latex import as_latex_input, latex_document
from hospido_mc.report.layouts import (
    failure_tables,
    inference_tables,
    planned_names,
    study_tables,
    tables_beside_published,
    with_unique_names,
)
from hospido_mc.report.paired import paired_names, paired_tables
from hospido_mc.report.power_search import search_tables, search_warnings
from hospido_mc.report.precision import precision_tables, precision_warnings
from hospido_mc.report.rows import distinct, main_solver
from hospido_mc.report.table import Table
from hospido_mc.study.config.report import GENERAL_LAYOUT, PUBLISHED_LAYOUT
from hospido_mc.study.records import Manifest, Row, SummaryRow
from hospido_mc.study.storage.folder import remove_leftovers
from hospido_mc.study.storage.outputs import (
    COMPARISONS,
    DESCRIPTIONS,
    FIGURE_FORMATS,
    POWER_ANSWERS,
    TABLES,
    Outputs,
    figure_files,
)
from hospido_mc.study.storage.results import Results


def check_room(folder: Path, manifest: Manifest, figures: bool | None) -> None:
    """Refuse, before any work, if the study's report would replace a file that is not ours."""
    table_names = planned_names(manifest) + paired_names(manifest)
    names = [*TABLES, *DESCRIPTIONS, *map(table_file, table_names)]
    if manifest["report"]["published"]:
        names += COMPARISONS
    if _wants_figures(manifest, figures) and os.path.lexists(folder / "figures"):
        from hospido_mc.report.figures import possible_names

        names += [file for name in possible_names(manifest) for file in figure_files(name)]
    Outputs.read(folder).check_free(names)


def write_report(
    results: Results, figures: bool | None = None, *, keep_figures: bool = True
) -> None:
    """Write the summary, tables, figures and page. The caller holds the folder's lock.

    `figures` overrides the config's choice. Earlier figures that are not drawn again stay if they
    show the same fits, unless `keep_figures` is false.
    """
    folder, manifest, summary = results.folder, results.manifest, results.summary
    if not summary:
        raise McsimError(
            "no estimator gave a result for any parameter that the study follows. "
            "`mcsim check` shows the parameters, and `mcsim replay` one replication."
        )
    settings = manifest["report"]
    compared = comparison.compare(manifest, summary)
    tables = _main_tables(manifest, summary, compared)
    if settings["exhibits"]:
        tables = papers.exhibits(settings["exhibits"]).tables() + tables
    inference = inference_tables(manifest, summary)
    if settings["layout"] != PUBLISHED_LAYOUT:  # which has the rates that the paper prints
        tables, inference = tables + inference, []
    tables = search_tables(manifest) + tables + paired_tables(manifest, summary)
    for warning in inference_warnings(manifest, summary) + failure_warnings(manifest, summary):
        logging.getLogger(__name__).warning("%s", warning)
    for warning in precision_warnings(manifest, summary) + search_warnings(manifest):
        logging.getLogger(__name__).warning("%s", warning)
    failures = failure_tables(manifest, summary) + precision_tables(manifest, summary)
    verdict = comparison_tables.verdict_tables(manifest, summary, compared)
    beside = comparison_tables.side_by_side(manifest, summary, compared)
    files = _table_files("tables", tables + failures + verdict)
    for table in with_unique_names(manifest, tables + failures + verdict):
        files[table_file(table.name)] = encode(as_latex_input(table))
    if "power" in manifest:
        files[POWER_ANSWERS] = _csv_file(manifest["power"]["answers"])
    if compared:
        files["comparison.csv"] = _csv_file(compared)
    if verdict:
        files |= _table_files("comparison", verdict + beside)
    description = describe_study(manifest)
    files["design.txt"] = encode(document.as_text(description))
    files["design.tex"] = encode(document.as_latex(description))

    shown: list[str] = []
    if _wants_figures(manifest, figures):
        drawn, shown = _draw(results, compared)
        files |= drawn
    precision = []
    if settings["layout"] != GENERAL_LAYOUT:
        precision = study_tables(manifest, main_solver(summary), GENERAL_LAYOUT)
    sections = {
        "Does it replicate?": [*map(page.table_html, verdict)],
        "Monte Carlo design": [document.as_html(description)],
        "Figures": shown,
        "Tables": [*map(page.table_html, tables + failures)],
        "Bias, coverage and simulation error": [*map(page.table_html, precision + inference)],
        "Published and ours": [*map(page.table_html, beside)],
    }
    files["report.html"] = encode(page.page(manifest, sections))
    files["summary.csv"] = _csv_file(summary)  # last, since it tells which figures are current

    outputs = Outputs.read(folder)
    obsolete = outputs.names
    if keep_figures and _same_fits_as_before(folder, summary):
        obsolete = [name for name in obsolete if not name.startswith("figures/")]
    outputs.update(files, obsolete)
    remove_leftovers(folder)


def _main_tables(
    manifest: Manifest, summary: Sequence[SummaryRow], compared: Sequence[ComparedRow]
) -> list[Table]:
    layout = manifest["report"]["layout"]
    if layout != PUBLISHED_LAYOUT:
        return study_tables(manifest, summary, layout)
    tables = comparison_tables.as_published(manifest, summary, compared)
    # The designs and the estimators that have no published figures get tables of their own.
    shown = [row for row in compared if row["in_total"]]
    designs, estimators = distinct(shown, "design"), distinct(shown, "estimator")
    rest = [r for r in summary if r["design"] not in designs or r["estimator"] not in estimators]
    return tables + tables_beside_published(manifest, summary, rest)


def _wants_figures(manifest: Manifest, figures: bool | None) -> bool:
    return manifest["report"]["figures"] if figures is None else figures


def _same_fits_as_before(folder: Path, summary: Sequence[SummaryRow]) -> bool:
    """Say whether the folder's last report counted the same replications as this summary.

    A run that changes anything else about a study removes its figures when it starts.
    """
    try:
        with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
            before = [row["replications"] for row in csv.DictReader(file)]
    except (OSError, ValueError, KeyError, csv.Error):
        return False
    return before == [str(row["replications"]) for row in summary]


def _csv_file(rows: Sequence[Row]) -> bytes:
    return encode("".join(csv_chunks(list(rows[0]), (row.values() for row in rows))))


def _table_files(stem: str, tables: Sequence[Table]) -> dict[str, bytes]:
    return {
        f"{stem}.txt": encode("\n".join(map(as_text, tables))),
        f"{stem}.md": encode("\n".join(map(as_markdown, tables))),
        f"{stem}.tex": encode(latex_document(tables)),
    }


def _draw(results: Results, compared: Sequence[ComparedRow]) -> tuple[dict[str, bytes], list[str]]:
    """Draw the figures, and return their files by name and each figure as HTML."""
    from hospido_mc.report import canvas, figures

    with canvas.house_style():
        files: dict[str, bytes] = {}
        shown = []
        for plot in figures.plots(results, compared):
            images = {suffix: canvas.render(plot.figure, suffix) for suffix in FIGURE_FORMATS}
            files.update(zip(figure_files(plot.name), images.values(), strict=True))
            shown.append(page.figure_html(images["png"], plot.caption))
    return files, shown
