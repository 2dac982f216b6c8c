"""The keys under `report.tables` that say what a table shows, and what goes down and across."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from hospido_mc.core.wording import in_words
from hospido_mc.errors import canonical
from hospido_mc.estimators.base import LR
from hospido_mc.options import Option
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry, Keys
from hospido_mc.study.config.where import same_value
from hospido_mc.study.inference import WALD
from hospido_mc.study.quantities import AGAINST_BASELINE, STATISTIC, find_quantity, quantity_names
from hospido_mc.study.records import TableShape
from hospido_mc.study.statistics import read_rejection_column

SHAPE_KEYS = ("rows", "columns", "statistics", "digits", "mcse", "labels")
OF_FITS = ("parameter", "estimator", "solver")  # what tells the lines of one design apart
USUAL_STATISTICS = ("bias", "std", "mae", "rmse", "coverage", "se_ratio", "failures")
DIGITS = Option("integer", low=0, high=12)


@dataclass(frozen=True)
class _Line:
    """A row that the summary will have."""

    case: Case
    parameter: str
    estimator: str
    solver: str


def split_where(where: Entry | None) -> tuple[Entry | None, Keys]:
    """Return the part of a table's `where` that chooses designs, and the entries for the rest."""
    if where is None:
        return None, {}
    given = where.mapping()
    of_designs = {key: entry for key, entry in given.items() if key.lower() not in OF_FITS}
    of_fits = {key.lower(): entry for key, entry in given.items() if key.lower() in OF_FITS}
    return replace(where, value=of_designs), of_fits


def read_shape(
    table: Entry, given: Keys, cases: Sequence[Case], inference: Mapping[str, Any]
) -> TableShape:
    """Read and check the shape of a table of these designs. It is empty if no key gives one.

    `inference` has the study's `test_levels` and `baseline`, on which some statistics depend.
    """
    shape: TableShape = {}
    lines = [
        _Line(case, target.name, method.label, method.solver_label)
        for case in cases
        for target in case.design.targets
        for method in case.methods
    ]
    for key, entry in split_where(given.get("where"))[1].items():
        known = dict.fromkeys(getattr(line, key) for line in lines)
        kept = [_one_of(item, known, key) for item in entry.items()]
        lines = [line for line in lines if getattr(line, key) in kept]
        shape.setdefault("only", {})[key] = kept
    keys = list(cases[0].columns)
    if "rows" in given:
        shape["rows"] = _read_list(given["rows"], lambda item: _dimension(item, keys))
    if "columns" in given:
        shape["columns"] = _read_list(given["columns"], lambda item: _dimension(item, keys))
    if "statistics" in given:
        shape["statistics"] = _read_list(
            given["statistics"], lambda item: _statistic(item, cases, inference)
        )
    shown = shape.get("statistics", USUAL_STATISTICS)
    if "digits" in given:
        shape["digits"] = _read_digits(given["digits"], shown)
    if "mcse" in given:
        shape["mcse"] = _read_mcse(given["mcse"], shown)
    if "labels" in given:
        shape["labels"] = _read_labels(given["labels"], lines, shown)
    _check_places(given.get("rows", table), shape, lines)
    return shape


def _one_of(entry: Entry, known: Iterable[str], kind: str) -> str:
    with entry.blame():
        return canonical(entry.text(), known, kind)


def _read_list(entry: Entry, read: Callable[[Entry], str]) -> list[str]:
    """Read a list of names, and refuse one that comes twice."""
    names: list[str] = []
    for item in entry.items():
        if "," in item.text():
            raise item.error(f"a list needs brackets: write '{entry.key}: [{item.text()}]'.")
        name = read(item)
        if name in names:
            raise item.error(f"'{name}' is twice in '{entry.key}'. Keep one.")
        names.append(name)
    return names


def _dimension_names(keys: Sequence[str]) -> dict[str, str]:
    """Return the dimensions by each of their names, such as 'parameters.rho' by 'rho' too."""
    names = {key: key for key in (*OF_FITS, STATISTIC, *keys)}
    for key in sorted(keys, key=lambda key: not key.startswith("parameters.")):
        names.setdefault(key.rpartition(".")[2], key)
    return names


def _dimension(entry: Entry, keys: Sequence[str]) -> str:
    names = _dimension_names(keys)
    if (singular := entry.text().lower().removesuffix("s")) in (*OF_FITS, STATISTIC):
        return singular
    if entry.text() not in names and find_quantity(entry.text().lower()):
        raise entry.error(
            f"'{entry.text()}' is a statistic. List it under 'statistics', and write "
            f"'{STATISTIC}' here to say where the statistics go."
        )
    return names[_one_of(entry, names, "dimension of the table")]


def _statistic(entry: Entry, cases: Sequence[Case], inference: Mapping[str, Any]) -> str:
    """Return the name of a quantity, and refuse one that the study does not have."""
    quantity = find_quantity(_spelled(entry.text()))
    name = quantity.name if quantity else _one_of(entry, quantity_names(), "statistic")
    if find_quantity(name) in AGAINST_BASELINE and not inference["baseline"]:
        raise entry.error(f"'{name}' compares estimators, so the config needs a 'baseline'.")
    test, size = read_rejection_column(name) or (WALD, None)
    if size and not any(math.isclose(size, level) for level in inference["test_levels"]):
        raise entry.error(f"'{name}' needs the level {size:g} under 'test_levels'.")
    if test == LR and not any(m.likelihood_ratio for case in cases for m in case.methods):
        raise entry.error(f"'{name}' needs an estimator with 'tests: {LR}'.")
    return name


def _spelled(text: str) -> str:
    """Return a statistic's name as the summary spells it. Tables head 'std' as SD."""
    name = text.lower().replace("-", "_")
    return "std" if name == "sd" else name


def _among_shown(entry: Entry, name: str, shown: Sequence[str]) -> str:
    quantity = find_quantity(_spelled(name))
    if quantity is None or quantity.name not in shown:
        raise entry.error(f"'{name}' is not one of this table's statistics: {', '.join(shown)}.")
    return quantity.name


def _read_digits(entry: Entry, shown: Sequence[str]) -> int | dict[str, int]:
    if not isinstance(entry.value, dict):
        return entry.read(DIGITS)
    return {_among_shown(each, key, shown): each.read(DIGITS) for key, each in entry.value.items()}


def _read_mcse(entry: Entry, shown: Sequence[str]) -> list[str]:
    """Return the statistics that are to have their Monte Carlo standard errors."""
    with_errors = [name for name in shown if (each := find_quantity(name)) and each.has_mcse]
    if not isinstance(entry.value, list) and not find_quantity(_spelled(entry.text())):
        return with_errors if entry.read(Option("flag")) else []
    names = _read_list(entry, lambda item: _among_shown(item, item.text(), shown))
    for name in names:
        if name not in with_errors:
            raise entry.error(f"'{name}' has no Monte Carlo standard error. Remove it from 'mcse'.")
    return names


def _read_labels(entry: Entry, lines: Sequence[_Line], shown: Sequence[str]) -> dict[str, str]:
    """Return the texts that replace names and values, by the summary's spelling of each."""
    values = [getattr(line, key) for line in lines for key in OF_FITS]
    values += [value for line in lines for value in line.case.columns.values() if value != ""]
    dimensions = _dimension_names(list(lines[0].case.columns))
    names = dict.fromkeys([*map(str, values), *shown, *dimensions])
    labels = {}
    for key, text in entry.mapping().items():
        quantity = find_quantity(_spelled(key))
        if key in names:
            found = [key]
        elif quantity and quantity.name in shown:
            found = [quantity.name]
        else:
            found = [name for name in names if same_value(name, key)]
        with text.blame():
            for name in found or [canonical(key, names, "name in this table")]:
                labels[name] = text.text()
    return labels


def _check_places(entry: Entry, shape: TableShape, lines: Sequence[_Line]) -> None:
    """Refuse a dimension that goes both ways, and one that goes nowhere though lines differ by it.

    Without `rows`, all that is not across goes down, so nothing can be left out.
    """
    if "rows" not in shape:
        return
    rows, columns = shape["rows"], shape.get("columns", [])
    for key in rows:
        if key in columns:
            raise entry.error(f"'{key}' is in both 'rows' and 'columns'. Keep it in one.")
    if STATISTIC in rows and not columns:
        raise entry.error(
            "the statistics go down this table, so 'columns' must say what goes across, as in "
            "'columns: [estimator]'."
        )
    if unplaced := _unplaced(lines, [*rows, *columns]):
        key, values = unplaced
        raise entry.error(
            f"this table would have the figures for {key} = {in_words(values)} in one cell. "
            f"Add '{key.removeprefix('parameters.')}' to 'rows' or 'columns', or choose one with "
            f"'where: {{{key}: {values[0]}}}'."
        )


def _unplaced(lines: Sequence[_Line], placed: Sequence[str]) -> tuple[str, list[str]] | None:
    """Return a key by which lines differ and which is not placed, with values that it takes."""
    alike: dict[tuple[object, ...], dict[str, Case]] = {}  # the designs that the table would merge
    for case in (line.case for line in lines):
        place = tuple(value for key, value in case.columns.items() if key in placed)
        alike.setdefault(place, {})[case.design.key] = case
    for cases in alike.values():
        for one, other in combinations(cases.values(), 2):
            for key, value in one.columns.items():
                if value != other.columns[key]:
                    return key, [str(each) or "(none)" for each in (value, other.columns[key])]
    for key in ("parameter", "estimator"):
        values = list(dict.fromkeys(getattr(line, key) for line in lines))
        if key not in placed and len(values) > 1:
            return key, values
    for label in dict.fromkeys(line.estimator for line in lines):
        solvers = list(dict.fromkeys(line.solver for line in lines if line.estimator == label))
        if "solver" not in placed and len(solvers) > 1:
            return "solver", solvers
    return None
