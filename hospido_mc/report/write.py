"""Writing a result folder's summary, tables, figures and page."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from hospido_mc.errors import McsimError
from hospido_mc.files import write_csv, write_text
from hospido_mc.report import comparison, page
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.grid import main_solver
from hospido_mc.report.latex import latex_document
from hospido_mc.report.layouts import failure_table, study_tables
from hospido_mc.report.table import Table
from hospido_mc.study.results import Results, Row

_FIGURE_FILE = re.compile(
    r"(bias|rmse|coverage|distributions|published|time|scores)(-\d)?\.(png|pdf)"
)


def write_report(results: Results, figures: bool | None = None) -> None:
    """`figures` overrides the config's choice."""
    folder, manifest, summary = results.folder, results.manifest, results.summary
    if not summary:
        raise McsimError(
            "no estimator gave a result for any parameter that the study follows. "
            "`mcsim check` shows the parameters, and `mcsim replay` one replication."
        )
    _write_rows(folder / "summary.csv", summary)
    tables, failures = study_tables(manifest, summary), failure_table(manifest, summary)
    compared = comparison.compare(manifest, summary)
    verdict = [comparison.headline(manifest, compared)] if compared else []
    beside = comparison.side_by_side(manifest, compared)
    if manifest["report"]["exhibits"]:
        from hospido_mc.report import exhibits

        tables = exhibits.tables() + tables
    _write_tables(folder, "tables", tables + failures + verdict)
    if compared:
        _write_rows(folder / "comparison.csv", compared)
        _write_tables(folder, "comparison", verdict + beside)
    else:
        for suffix in ("csv", "txt", "md", "tex"):
            (folder / f"comparison.{suffix}").unlink(missing_ok=True)

    for path in (folder / "figures").glob("*"):  # they may show earlier results
        if _FIGURE_FILE.fullmatch(path.name) and (
            results.has_replications or "distrib" not in path.name
        ):
            path.unlink()
    wanted = manifest["report"]["figures"] if figures is None else figures
    precision = []
    if manifest["report"]["layout"] != "auto":
        plain = manifest | {"report": manifest["report"] | {"layout": "auto"}}
        precision = study_tables(plain, main_solver(summary))
    sections = {
        "Does it replicate?": [*map(page.table_html, verdict)],
        "Figures": _draw(results, compared) if wanted else [],
        "Tables": [*map(page.table_html, tables + failures)],
        "Bias, coverage and simulation error": [*map(page.table_html, precision)],
        "Published and ours": [*map(page.table_html, beside)],
    }
    write_text(folder / "report.html", page.page(manifest, sections))


def _write_rows(path: Path, rows: Sequence[Row]) -> None:
    write_csv(path, list(rows[0]), (row.values() for row in rows))


def _write_tables(folder: Path, stem: str, tables: Sequence[Table]) -> None:
    write_text(folder / f"{stem}.txt", "\n".join(map(as_text, tables)))
    write_text(folder / f"{stem}.md", "\n".join(map(as_markdown, tables)))
    write_text(folder / f"{stem}.tex", latex_document(tables))


def _draw(results: Results, compared: Sequence[Row]) -> list[str]:
    from hospido_mc.report import canvas, figures

    with canvas.house_style():
        plots = figures.plots(results, compared)
        if results.manifest["report"]["exhibits"]:
            from hospido_mc.report import exhibits

            plots = itertools.chain(exhibits.plots(), plots)
        return [
            page.figure_html(canvas.save(plot, results.folder / "figures"), plot.caption)
            for plot in plots
        ]
