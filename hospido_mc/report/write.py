"""Writing a result folder's summary, tables and figures."""

from hospido_mc.files import write_csv, write_text
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.latex import latex_document
from hospido_mc.report.layouts import failure_table, study_tables
from hospido_mc.study.results import Results


def write_report(results: Results) -> str:
    """Returns the tables as text."""
    folder, manifest, summary = results.folder, results.manifest, results.summary
    write_csv(folder / "summary.csv", list(summary[0]), (row.values() for row in summary))
    tables = study_tables(manifest, summary) + failure_table(manifest, summary)
    text = "\n".join(map(as_text, tables))
    write_text(folder / "tables.txt", text)
    write_text(folder / "tables.md", "\n".join(map(as_markdown, tables)))
    write_text(folder / "tables.tex", latex_document(tables))
    return text
