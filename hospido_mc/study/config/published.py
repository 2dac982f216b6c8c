"""Published figures that a config points to, matched to the study's designs."""

import csv
import io
import logging
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, suggest
from hospido_mc.io.text import decode
from hospido_mc.options import Option, read_number
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.methods import Case, matches, same_value
from hospido_mc.study.statistics import NAMES as STATISTICS

_IDENTITY = ("table", "parameter", "estimator", "solver")
_NOT_COMPARED = ("seconds", "failure_pct", "note")
MAX_BYTES = 5_000_000


def read_published(section: Entry, cases: Sequence[Case], folder: Path) -> dict[str, Any]:
    """One record per published figure, with the number of its design (None if not in the study)."""
    given = {"file": section}
    if isinstance(section.value, dict):
        given = section.mapping(("file", "replications", "beside", "misprints"), ("file",))
    with given["file"].blame():
        rows = _read_rows(_locate(given["file"].text(), folder), cases)
    misprints = (
        [_read_misprint(entry) for entry in given["misprints"].items()]
        if "misprints" in given
        else []
    )
    by_row = {row["place"]: _cells(row, cases, misprints) for row in rows}
    cells = [cell for own in by_row.values() for cell in own]
    if not any(cell["design"] for cell in cells):
        raise section.error("no published figure matches a design and estimator of this study.")
    unmatched = [place for place, own in by_row.items() if own and not own[0]["design"]]
    if unmatched:
        logging.getLogger(__name__).warning(
            "%d published row(s) match nothing in this study; the first is %s.",
            len(unmatched),
            unmatched[0],
        )
    beside = given["beside"].mapping() if "beside" in given else {}
    count = Option("integer", low=1)
    return {
        "replications": given["replications"].read(count) if "replications" in given else None,
        "beside": {label: entry.text() for label, entry in beside.items()},
        "cells": [cell for cell in cells if cell["design"]],
        "unmatched": sum(not cell["design"] for cell in cells),
    }


def configs_folder() -> Path:
    """Inside the package when it is installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _locate(name: str, folder: Path) -> Path:
    """Beside the config, or else among the bundled files, so that a copied config still works."""
    for path in (folder / name, configs_folder() / name):
        if path.is_file():
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{name} is over the limit of {MAX_BYTES:,} bytes.")
            return path
    raise InputError(f"there is no file {folder / name}. The path is relative to the config.")


def _read_rows(path: Path, cases: Sequence[Case]) -> list[dict[str, str]]:
    design_keys = {key for case in cases for key in case.design.settings}
    known = {k.lower(): k for k in (*_IDENTITY, *STATISTICS, *_NOT_COMPARED, *sorted(design_keys))}
    known["mean_bias"] = "bias"
    text = decode(path.read_bytes(), path.name)
    separator = max(",;\t", key=text[:2000].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    header: list[str] = []
    rows: list[dict[str, str]] = []
    seen: dict[tuple[str, ...], int] = {}
    try:
        for cells in ([cell.strip() for cell in line] for line in reader):
            place = f"{path.name}, line {reader.line_num}"
            if not any(cells) or (not header and "estimator" not in map(str.lower, cells)):
                continue  # a blank line, or a title above the header
            if not header:
                for name in filter(None, cells):
                    if name.lower() not in known:
                        raise InputError(
                            f"{place}: unknown column '{name}'. {suggest(name, known.values())}"
                        )
                header = [known.get(name.lower(), "") for name in cells]
                if len(set(header) - {""}) < sum(map(bool, header)):
                    raise InputError(f"{place}: the header has a column twice.")
                continue
            if any(cell for j, cell in enumerate(cells) if j >= len(header) or not header[j]):
                raise InputError(f"{place}: a value has no column. Use decimal points, not commas.")
            row = {key: cell for key, cell in zip(header, cells, strict=False) if key and cell}
            for key in row.keys() & STATISTICS:
                row[key] = (
                    row[key].replace("\u2212", "-").replace(",", "." if separator == ";" else ",")
                )
                _check_number(place, key, row[key])
            identity = tuple(
                row.get(key, "").lower() for key in header if key in (*_IDENTITY, *design_keys)
            )
            if seen.setdefault(identity, reader.line_num) != reader.line_num:
                raise InputError(f"{place} is about the same cell as line {seen[identity]}.")
            rows.append(row | {"place": place})
    except csv.Error as error:
        raise InputError(f"{path.name}, line {reader.line_num}: {error}.") from None
    if not header:
        raise InputError(f"{path.name} needs a header line with the column 'estimator'.")
    return rows


def _read_misprint(entry: Entry) -> tuple[dict[str, list[str]], str]:
    given = entry.mapping(("where", "note"), ("where", "note"))
    where = {key: [i.text() for i in e.items()] for key, e in given["where"].mapping().items()}
    return where, given["note"].text()


def _cells(
    row: Mapping[str, str], cases: Sequence[Case], misprints: list[tuple[dict[str, list[str]], str]]
) -> list[dict[str, Any]]:
    own = (*_IDENTITY, *STATISTICS, *_NOT_COMPARED, "place")
    where = {key: [value] for key, value in row.items() if key not in own}
    found = [
        {"design": number, "parameter": target.name, "estimator": label}
        for number, case in enumerate(cases, 1)
        if matches(where, case.design.settings)
        for target in case.design.targets
        if same_value(row.get("parameter", target.name), target.name)
        for label in {method.label for method in case.methods}
        if same_value(row.get("estimator"), label)
    ]
    if len(found) > 1:
        raise InputError(
            f"{row['place']} fits several of the study's designs or parameters. "
            "Add the columns that tell them apart."
        )
    return [
        (found[0] if found else {"design": None})
        | {
            "table": row.get("table", ""),
            "solver": row.get("solver", "").upper(),
            "statistic": name,
            "published": float(row[name]),
            "rounding": 0.5 * 10.0 ** int(Decimal(row[name]).as_tuple().exponent),
            "misprint": next(
                (n for w, n in misprints if matches(w, {**row, "statistic": name})), ""
            ),
        }
        for name in STATISTICS
        if name in row
    ]


def _check_number(place: str, key: str, text: str) -> None:
    try:
        read_number(key, text)
    except InputError as error:
        raise InputError(f"{place}: {error} Leave a missing figure empty.") from None
