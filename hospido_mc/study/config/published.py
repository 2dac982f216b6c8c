"""Published figures that a config points to, matched to the study's designs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from hospido_mc.errors import InputError, suggest
from hospido_mc.io import delimited
from hospido_mc.io.text import decode
from hospido_mc.options import Option, read_number
from hospido_mc.study.config.entries import Entry, Place, entries_under
from hospido_mc.study.config.methods import Case, matches, same_value
from hospido_mc.study.records import Published, PublishedCell
from hospido_mc.study.statistics import NAMES as STATISTICS

_IDENTITY = ("table", "parameter", "estimator", "solver")
_NOT_COMPARED = ("seconds", "failure_pct", "note")
MAX_BYTES = 5_000_000


@dataclass(frozen=True)
class _Line:
    """A line of the file: its filled cells by column."""

    values: dict[str, str]
    place: Place

    @property
    def statistics(self) -> list[str]:
        return [name for name in STATISTICS if name in self.values]


@dataclass(frozen=True)
class _Counterpart:
    """What a line of the file is about, in the study's own names."""

    design: int
    parameter: str
    estimator: str


@dataclass(frozen=True)
class _Misprint:
    """Published figures that the config says are wrong, and why."""

    where: dict[str, list[str]]
    note: str


def read_published(section: Entry, cases: Sequence[Case], folder: Path) -> Published:
    """The figures of the file that this section names, matched to the study's designs."""
    given = {"file": section}
    if isinstance(section.value, dict):
        given = section.mapping(("file", "replications", "beside", "misprints"), ("file",))
    with given["file"].blame():
        lines = _read_lines(_locate(given["file"].text(), folder), cases)
    misprints = []
    if "misprints" in given:
        misprints = [_read_misprint(entry) for entry in given["misprints"].items()]
    cells, unmatched = [], []
    for line in lines:
        counterpart = _find_counterpart(line, cases)
        if counterpart:
            cells += [_cell(line, name, counterpart, misprints) for name in line.statistics]
        elif line.statistics:
            unmatched.append(line)
    if not cells:
        raise section.error("no published figure matches a design and estimator of this study.")
    if unmatched:
        logging.getLogger(__name__).warning(
            "%d published row(s) match nothing in this study; the first is %s.",
            len(unmatched),
            unmatched[0].place,
        )
    beside = entries_under(given, "beside")
    count = Option("integer", low=1)
    return {
        "replications": given["replications"].read(count) if "replications" in given else None,
        "beside": {label: entry.text() for label, entry in beside.items()},
        "cells": cells,
        "unmatched": sum(len(line.statistics) for line in unmatched),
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


def _read_lines(path: Path, cases: Sequence[Case]) -> list[_Line]:
    design_keys = {key for case in cases for key in case.design.settings}
    known = {k.lower(): k for k in (*_IDENTITY, *STATISTICS, *_NOT_COMPARED, *sorted(design_keys))}
    known["mean_bias"] = "bias"
    text = decode(path.read_bytes(), path.name)
    separator = max(",;\t", key=text[:2000].count)
    header: list[str] = []
    lines = []
    seen: dict[tuple[str, ...], Place] = {}
    for number, raw in delimited._rows(text, separator, path.name):
        cells, place = [cell.strip() for cell in raw], Place(path.name, number)
        if not header:  # a title may come first
            if "estimator" in map(str.lower, cells):
                header = _read_header(cells, known, place)
        elif any(cells):
            line = _read_line(cells, header, place, decimal_comma=separator == ";")
            naming = [key for key in header if key in _IDENTITY or key in design_keys]
            identity = tuple(line.values.get(key, "").lower() for key in naming)
            if identity in seen:
                raise InputError(f"{place} is about the same cell as {seen[identity].short}.")
            seen[identity] = place
            lines.append(line)
    if not header:
        raise InputError(f"{path.name} needs a header line with the column 'estimator'.")
    return lines


def _read_header(cells: list[str], known: Mapping[str, str], place: Place) -> list[str]:
    """Each column's name as we spell it, or '' if it has none."""
    for name in cells:
        if name and name.lower() not in known:
            raise InputError(f"{place}: unknown column '{name}'. {suggest(name, known.values())}")
    header = [known.get(name.lower(), "") for name in cells]
    named = [name for name in header if name]
    if len(set(named)) < len(named):
        raise InputError(f"{place}: the header has a column twice.")
    return header


def _read_line(cells: list[str], header: list[str], place: Place, *, decimal_comma: bool) -> _Line:
    if any(cell for j, cell in enumerate(cells) if j >= len(header) or not header[j]):
        raise InputError(f"{place}: a value has no column. Use decimal points, not commas.")
    values = {key: cell for key, cell in zip(header, cells, strict=False) if key and cell}
    for key in values.keys() & STATISTICS:
        values[key] = values[key].replace("\u2212", "-")  # a typeset minus sign
        if decimal_comma:
            values[key] = values[key].replace(",", ".")
        _check_number(place, key, values[key])
    return _Line(values, place)


def _read_misprint(entry: Entry) -> _Misprint:
    given = entry.mapping(("where", "note"), required=("where", "note"))
    where = {
        key: [item.text() for item in values.items()]
        for key, values in given["where"].mapping().items()
    }
    return _Misprint(where, given["note"].text())


def _find_counterpart(line: _Line, cases: Sequence[Case]) -> _Counterpart | None:
    not_design_keys = (*_IDENTITY, *STATISTICS, *_NOT_COMPARED)
    where = {key: [value] for key, value in line.values.items() if key not in not_design_keys}
    found = [
        _Counterpart(number, target.name, label)
        for number, case in enumerate(cases, 1)
        if matches(where, case.design.settings)
        for target in case.design.targets
        if same_value(line.values.get("parameter", target.name), target.name)
        for label in {method.label for method in case.methods}
        if same_value(line.values.get("estimator"), label)
    ]
    if len(found) > 1:
        raise InputError(
            f"{line.place} fits several of the study's designs or parameters. "
            "Add the columns that tell them apart."
        )
    return found[0] if found else None


def _cell(
    line: _Line, statistic: str, counterpart: _Counterpart, misprints: Sequence[_Misprint]
) -> PublishedCell:
    printed = line.values[statistic]
    last_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    described = line.values | {"statistic": statistic}
    notes = [misprint.note for misprint in misprints if matches(misprint.where, described)]
    return {
        "design": counterpart.design,
        "parameter": counterpart.parameter,
        "estimator": counterpart.estimator,
        "table": line.values.get("table", ""),
        "solver": line.values.get("solver", "").upper(),
        "statistic": statistic,
        "published": float(printed),
        "rounding": 0.5 * last_digit,
        "misprint": notes[0] if notes else "",
    }


def _check_number(place: Place, key: str, text: str) -> None:
    try:
        read_number(key, text)
    except InputError as error:
        raise InputError(f"{place}: {error} Leave a missing figure empty.") from None
