"""Writing a result folder's summary, tables, figures and page."""

import csv
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path

from hospido_mc.errors import McsimError
from hospido_mc.io.writers import csv_chunks, encode
from hospido_mc.report import comparison, page
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.grid import main_solver
from hospido_mc.report.latex import latex_document
from hospido_mc.report.layouts import failure_table, study_tables
from hospido_mc.report.table import Table
from hospido_mc.study.storage.folder import remove_leftovers
from hospido_mc.study.storage.manifest import Manifest
from hospido_mc.study.storage.outputs import COMPARISONS, TABLES, Outputs
from hospido_mc.study.storage.results import Results, Row


def check_room(folder: Path, manifest: Manifest, figures: bool | None) -> None:
    """Refuse, before any work, if the study's report would replace a file that is not ours."""
    names = list(TABLES)
    if manifest["report"]["published"]:
        names += COMPARISONS
    if _wants_figures(manifest, figures) and os.path.lexists(folder / "figures"):
        stems = _possible_figures(manifest)
        names += [f"figures/{stem}.{kind}" for stem in stems for kind in ("pdf", "png")]
    Outputs.read(folder).check_free(names)


def write_report(results: Results, figures: bool | None = None) -> None:
    """The caller holds the folder's lock. `figures` overrides the config's choice."""
    folder, manifest, summary = results.folder, results.manifest, results.summary
    if not summary:
        raise McsimError(
            "no estimator gave a result for any parameter that the study follows. "
            "`mcsim check` shows the parameters, and `mcsim replay` one replication."
        )
    tables, failures = study_tables(manifest, summary), failure_table(manifest, summary)
    compared = comparison.compare(manifest, summary)
    verdict = [comparison.headline(manifest, compared)] if compared else []
    beside = comparison.side_by_side(manifest, compared)
    if manifest["report"]["exhibits"]:
        from hospido_mc.papers.dhaene_jochmans import exhibits

        tables = exhibits.tables() + tables
    files = _table_files("tables", tables + failures + verdict)
    if compared:
        files["comparison.csv"] = _csv_file(compared)
        files |= _table_files("comparison", verdict + beside)

    shown: list[str] = []
    if _wants_figures(manifest, figures):
        drawn, shown = _draw(results, compared)
        files |= drawn
    precision = []
    if manifest["report"]["layout"] != "auto":
        plain = manifest | {"report": manifest["report"] | {"layout": "auto"}}
        precision = study_tables(plain, main_solver(summary))
    sections = {
        "Does it replicate?": [*map(page.table_html, verdict)],
        "Figures": shown,
        "Tables": [*map(page.table_html, tables + failures)],
        "Bias, coverage and simulation error": [*map(page.table_html, precision)],
        "Published and ours": [*map(page.table_html, beside)],
    }
    files["report.html"] = encode(page.page(manifest, sections))
    files["summary.csv"] = _csv_file(summary)  # last, since it tells which figures are current

    outputs = Outputs.read(folder)
    obsolete = outputs.names
    if _same_fits_as_before(folder, summary):  # so figures that are not drawn again stay true
        obsolete = [name for name in obsolete if not name.startswith("figures/")]
    outputs.update(files, obsolete)
    remove_leftovers(folder)


def _wants_figures(manifest: Manifest, figures: bool | None) -> bool:
    return manifest["report"]["figures"] if figures is None else figures


def _possible_figures(manifest: Manifest) -> list[str]:
    """The figures that a study may get, as far as can be told without its results."""
    from hospido_mc.report.figures import MAX_PAGES, PANELS_PER_PAGE

    designs, stems = manifest["designs"], []
    panels = sum(len(design["targets"]) for design in designs)
    pages = min(math.ceil(panels / PANELS_PER_PAGE), MAX_PAGES)
    for stem in ("bias", "rmse", "coverage", "distributions"):
        stems += [stem, *(f"{stem}-{number}" for number in range(2, pages + 1))]
    if manifest["report"]["published"]:
        stems.append("published")
    if manifest["report"]["exhibits"]:
        stems += ["scores-1", "scores-2"]
    sizes = {design["columns"]["n"] for design in designs}
    solvers = {method["solver"] for design in designs for method in design["methods"]}
    if len(sizes) > 1 and len(solvers) > 1:
        stems.append("time")
    return stems


def _same_fits_as_before(folder: Path, summary: Sequence[Row]) -> bool:
    """Whether the last report counted the same replications.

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


def _draw(results: Results, compared: Sequence[Row]) -> tuple[dict[str, bytes], list[str]]:
    """The figures' files by name, and each figure as HTML."""
    from hospido_mc.report import canvas, figures

    with canvas.house_style():
        plots = figures.plots(results, compared)
        if results.manifest["report"]["exhibits"]:
            from hospido_mc.papers.dhaene_jochmans import exhibits

            plots = itertools.chain(exhibits.plots(), plots)
        files, shown = {}, []
        for plot in plots:
            for kind in ("pdf", "png"):
                files[f"figures/{plot.name}.{kind}"] = canvas.render(plot, kind)
            shown.append(page.figure_html(files[f"figures/{plot.name}.png"], plot.caption))
    return files, shown
