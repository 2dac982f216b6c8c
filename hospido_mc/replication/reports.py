"""Making a folder's summary, tables and figures again, and comparing them with its own.

They are made from the stored replications, which `fits.py` compares with recomputed ones. So even
a sample of the fits checks every figure of every table, and the stored times come out the same.
"""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hospido_mc.core.wording import few
from hospido_mc.io.writers import csv_chunks
from hospido_mc.replication.archive import files_under
from hospido_mc.replication.verdict import Verification
from hospido_mc.report.write import write_report
from hospido_mc.study.execution.recheck import ROUNDING
from hospido_mc.study.records import SummaryRow
from hospido_mc.study.storage.outputs import Outputs, is_output
from hospido_mc.study.storage.results import Results

SUMMARY, PAGE = "summary.csv", "report.html"
_IMAGE = re.compile(r"data:image/png;base64,[\w+/=]*")
_FIGURES_ON_A_PAGE = b"<figure>"
_EXCERPT = 30  # characters on each side of the place where two lines first differ


def write_report_like(results: Results, model: Path) -> None:
    """Write the report of these results, with figures wherever the folder `model` has them."""
    on_the_page = _FIGURES_ON_A_PAGE in (_content(model, PAGE) or b"")
    as_files = any(name.startswith("figures/") for name in Outputs.read(model).names)
    if results.has_replications and (on_the_page or as_files):
        write_report(results, figures=True)
    if not (results.has_replications and on_the_page):  # this keeps any files of figures
        write_report(results, figures=False)


def compare_reports(
    results: Results, scratch: Path, found: Verification, *, same_software: bool
) -> None:
    """Write the report into `scratch`, and record how the folder's own files differ from it."""
    outputs = Outputs.read(results.folder)
    if not results.has_replications:
        Outputs(scratch).update({SUMMARY: (results.folder / SUMMARY).read_bytes()})
    write_report_like(replace(results, folder=scratch), results.folder)
    made = set(filter(is_output, files_under(scratch)))
    absent, unconfirmed = [], []
    for name in sorted(made | outputs.edited | set(outputs.names)):
        stored, fresh = _content(results.folder, name), _content(scratch, name)
        if stored is None:
            absent.append(name)
            continue
        is_comparable = fresh is not None and _can_be_compared(name, stored, fresh)
        differences = _differences(name, stored, fresh) if fresh and is_comparable else []
        if same_software and name.endswith(".csv") and fresh and _header(stored) != _header(fresh):
            differences.insert(0, "Its columns are not those that mcsim writes.")
        detail = f" {_first_of(differences)}" if differences else ""
        if name not in outputs.names and stored != fresh:
            found.differences.append(f"{name} was changed after mcsim wrote it.{detail}")
        elif differences and same_software:
            found.differences.append(f"{name} does not follow from the results.{detail}")
        elif differences:
            found.version_differences.append(
                f"{name} is not what this mcsim makes of the results.{detail}"
            )
        elif not is_comparable:
            unconfirmed.append(name)
        elif name != SUMMARY or results.has_replications:
            found.checked_files.append(name)
    if absent:
        found.notes.append(f"The folder lacks {few(absent)}, so nothing there was compared.")
    if unconfirmed:
        found.notes.append(
            f"Only the recorded checksums vouch for {few(unconfirmed)}. They were not made again, "
            "or came out as other bytes, as figures do with other fonts or another matplotlib."
        )


def _header(table: bytes) -> bytes:
    return table.partition(b"\n")[0].strip()


def _can_be_compared(name: str, stored: bytes, fresh: bytes) -> bool:
    """Say whether a difference between two versions of a file would be one in the results."""
    if name.startswith("figures/"):
        return stored == fresh
    return name != PAGE or (_FIGURES_ON_A_PAGE in stored) == (_FIGURES_ON_A_PAGE in fresh)


def compare_summaries(
    stored: Results, recomputed: Results, found: Verification, *, other_versions: bool
) -> None:
    """Compare a summary whose replications were not kept with that of recomputed ones."""
    methods = [method for design in stored.manifest["designs"] for method in design["methods"]]
    imported = {method["label"] for method in methods if method.get("imported")}

    def without_times(rows: Sequence[SummaryRow]) -> str:
        kept = [{**row, "seconds": ""} for row in rows if row["estimator"] not in imported]
        return "".join(csv_chunks(list(rows[0]), (row.values() for row in kept)))

    old, new = without_times(stored.summary), without_times(recomputed.summary)
    if differences := _csv_differences(old, new):
        sentence = f"{SUMMARY} is not that of the recomputed fits. {_first_of(differences)}"
        (found.version_differences if other_versions else found.differences).append(sentence)
        return
    found.checked_files.append(SUMMARY)
    found.rounded |= bool(_csv_differences(old, new, tolerance=0))


def _content(folder: Path, name: str) -> bytes | None:
    """Read a file of the folder, unless a link leads to it from there, which could go anywhere."""
    path = folder.resolve() / name
    return path.read_bytes() if path.is_file() and path.resolve() == path else None


def _first_of(differences: Sequence[str]) -> str:
    others = len(differences) - 1
    return differences[0] + (f" There are further differences: {others:,}." if others else "")


def _differences(name: str, stored: bytes, fresh: bytes) -> list[str]:
    """Return a sentence on each line or cell in which two versions of a file differ."""
    old, new = (
        each.decode("utf-8-sig", "replace").replace("\r\n", "\n") for each in (stored, fresh)
    )
    if name.endswith(".csv"):
        return _csv_differences(old, new)
    return list(_line_differences(_IMAGE.sub("", old), _IMAGE.sub("", new)))


def _line_differences(old: str, new: str) -> Iterator[str]:
    pairs = itertools.zip_longest(old.split("\n"), new.split("\n"), fillvalue="")
    for number, (then, now) in enumerate(pairs, 1):
        if then != now:
            letters = itertools.zip_longest(then, now)
            at = next(at for at, (first, second) in enumerate(letters) if first != second)
            part = slice(max(at - _EXCERPT, 0), at + _EXCERPT)
            shown = [" ".join(line[part].split()) for line in (then, now)]
            yield f"Line {number} has '{shown[0]}', and should have '{shown[1]}'."


def _csv_differences(old: str, new: str, tolerance: float = ROUNDING) -> list[str]:
    """Compare two tables cell by cell. The new one may have columns that older releases lack."""
    try:
        stored, fresh = (list(csv.DictReader(io.StringIO(text))) for text in (old, new))
    except csv.Error:
        return ["It cannot be read as CSV."]
    if len(stored) != len(fresh):
        return [f"It has {len(stored):,} rows, and should have {len(fresh):,}."]
    differences = []
    for number, (row, expected) in enumerate(zip(stored, fresh, strict=True), 2):
        labels = [expected[key] for key in ("parameter", "estimator") if key in expected]
        place = f"Line {number}" + (f" ({', '.join(labels)})" if labels else "")
        for column, then in row.items():
            now = expected.get(column)
            if then != now and not _is_close(then, now, tolerance):
                differences.append(f"{place} has {column} = {then}, and should have {now}.")
    return differences


def _is_close(first: str | None, second: str | None, tolerance: float) -> bool:
    try:
        then, now = float(first or ""), float(second or "")
    except (TypeError, ValueError):
        return False
    return math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance / 100)
