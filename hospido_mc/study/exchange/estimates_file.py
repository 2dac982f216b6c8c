"""Reading a table of estimates that were made elsewhere, and checking it against the study."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.wording import in_words
from hospido_mc.errors import InputError, as_list
from hospido_mc.formula.columns import Labels
from hospido_mc.io.raw_table import RawTable
from hospido_mc.io.readers import read_table
from hospido_mc.io.values import MISSING, cell_error, cell_text, distinct_text, read_column
from hospido_mc.study.draws import Draws
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage.data_ids import DATA_ID, data_ids

REQUIRED = ("design", "replication", "term", "estimate")
OPTIONAL = ("std_error", DATA_ID)
NO_ESTIMATE = "the imported estimate is missing"  # the reason that is stored for such a failure
MOST_NAMED = 5  # rows, in one message
_INFINITE = ("Inf", "-Inf")  # R and Matlab write these, and they count as missing


@dataclass(frozen=True)
class EstimatesFile:
    """The columns of a table of estimates, with an entry for each of its rows."""

    table: RawTable
    filled: Mask  # False for a row that is wholly empty
    design: Floats
    replication: Floats
    term: Sequence[str]
    estimate: Floats
    std_error: Floats
    data_id: Floats

    def refuse(self, rows: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names these rows, if there are any."""
        if rows.any():
            named = _first_few(np.flatnonzero(rows), self._describe)
            raise InputError(f"{self.table.name} has {rows.sum():,} {problem}: {named}. {remedy}")

    def _describe(self, row: int) -> str:
        return (
            f"{self.table.place(row)} (design {self.design[row]:.10g}, "
            f"replication {self.replication[row]:.10g}, term '{self.term[row][:60]}')"
        )


def read_estimates(data: Any, *, missing: Sequence[str], **reading: str | None) -> EstimatesFile:
    """Read a file or a data frame. `reading` holds the further arguments of `read_table`."""
    codes = [*as_list(missing), *_INFINITE]
    table = read_table(data, [*REQUIRED, *OPTIONAL], OPTIONAL, missing=codes, **reading)
    positions, texts = distinct_text(table.columns["term"])
    labels = {cell_text(code): text for code, text in table.value_labels.get("term", {}).items()}
    texts = [labels.get(text, text) for text in texts]  # as after Stata's `encode`
    terms = [texts[position] for position in positions]
    numbers = {name: _numbers(table, name) for name in (*REQUIRED, *OPTIONAL) if name != "term"}
    filled = np.array([term != "" for term in terms], dtype=bool)
    filled |= ~np.isnan(list(numbers.values())).all(axis=0)
    for name in ("design", "replication"):
        if (absent := filled & np.isnan(numbers[name])).any():
            raise InputError(
                f"{table.name}, {table.place(int(np.argmax(absent)))}: the {name} is missing. "
                "Give every row its design and its replication."
            )
    if (negative := numbers["std_error"] < 0).any():
        raise cell_error(table, "std_error", negative, "is negative. Correct it.")
    return EstimatesFile(table, filled, term=terms, **numbers)


def _numbers(table: RawTable, name: str) -> Floats:
    """Return a column as numbers, with NaN where it is missing, infinite or absent."""
    if name not in table.columns:
        return np.full(len(table.columns["term"]), np.nan)
    positions, texts = distinct_text(table.columns[name])
    is_word = np.array([text.lower() not in MISSING and not _has_digit(text) for text in texts])
    remedy = "is not a number. Correct it, or write NA if it is missing."
    if is_word[positions].any() and table.columns[name].dtype.kind not in "iuf":
        raise cell_error(table, name, is_word[positions], remedy)
    try:
        column = read_column(table, name)
    except InputError as error:  # its advice on categories is for a model's variables
        raise InputError(str(error).partition(" If the column holds categories")[0]) from None
    if not isinstance(column, Labels):
        return np.where(np.isfinite(column), column, np.nan)
    try:  # R's factors and pandas' categories may hold numbers
        return np.array([np.nan if t.lower() in MISSING else float(t) for t in texts])[positions]
    except ValueError:
        raise cell_error(table, name, ~np.isnan(column.codes), remedy) from None


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _first_few(items: Sequence[Any] | Integers, describe: Callable[[Any], str]) -> str:
    more = f"; and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return "; ".join(describe(item) for item in items[:MOST_NAMED]) + more


def draws_by_design(
    file: EstimatesFile, manifest: Manifest, numbers: Sequence[int]
) -> dict[int, Draws]:
    """Return the estimates for each of these designs, which must have every row exactly once."""
    file.refuse(
        file.filled & ~np.isin(file.design, numbers),
        "row(s) of other designs",
        f"The import is of design(s) {in_words([str(number) for number in numbers])}.",
    )
    if absent := [str(number) for number in numbers if number not in file.design]:
        raise InputError(
            f"{file.table.name} has no rows for design(s) {in_words(absent)}. If the estimates "
            "are for some designs only, name each of those with --design."
        )
    return {number: _draws_of(file, manifest, number) for number in numbers}


def _draws_of(file: EstimatesFile, manifest: Manifest, number: int) -> Draws:
    count = replications_of(manifest, manifest["designs"][number - 1])
    replications, in_design = np.arange(1, count + 1), file.design == number
    file.refuse(
        in_design & ~np.isin(file.replication, replications),
        "row(s) of replications that the study does not have",
        f"The replications of design {number} are numbered from 1 to {count:,}.",
    )
    rows = np.flatnonzero(in_design)
    terms, term_of_row = _match_terms(file, manifest, number, rows)
    replication_of_row = file.replication[rows].astype(int)

    expected = np.full(len(in_design), np.nan)
    expected[rows] = data_ids(manifest, number, replication_of_row)
    file.refuse(
        in_design & ~np.isnan(file.data_id) & (file.data_id != expected),
        f"row(s) whose {DATA_ID} is not that of the study's data",
        "They were estimated with another seed or design, or are numbered wrongly. Write the data "
        "again with `mcsim simulate DIR --all`, where DIR is this result folder.",
    )

    cells = (replication_of_row - 1, term_of_row)
    counts = np.zeros((len(replications), len(terms)), dtype=int)
    np.add.at(counts, cells, 1)
    repeated = np.zeros_like(in_design)
    repeated[rows] = counts[cells] > 1
    file.refuse(
        repeated,
        "rows that share their design, replication and term with another",
        "Keep one of each, and import each estimator by itself.",
    )
    if len(lacking := np.argwhere(counts == 0)):
        named = _first_few(
            lacking, lambda cell: f"replication {cell[0] + 1}, term '{terms[cell[1]]}'"
        )
        raise InputError(
            f"{file.table.name} lacks {len(lacking):,} row(s) of design {number}: {named}. "
            "If a fit failed, keep its rows and write NA as the estimate."
        )

    row_of_cell = np.empty_like(counts)
    row_of_cell[cells] = rows
    estimate, std_error = file.estimate[row_of_cell], file.std_error[row_of_cell]
    failed = np.isnan(estimate).any(axis=1)
    estimate[failed] = std_error[failed] = np.nan
    _warn_of_omitted_terms(number, estimate, std_error)
    return Draws(
        terms=terms,
        replication=replications,
        estimate=estimate,
        std_error=std_error,
        failure=np.where(failed, NO_ESTIMATE, "").astype(object),
        seconds=np.full(len(replications), np.nan),
        computed=np.full(len(replications), "", dtype=object),
    )


def _match_terms(
    file: EstimatesFile, manifest: Manifest, number: int, rows: Integers
) -> tuple[tuple[str, ...], Integers]:
    """Return the design's terms that these rows have, and each row's position among them.

    A row may give a term, such as x, or the name of its parameter, such as theta1.
    """
    targets = manifest["designs"][number - 1]["targets"]
    known: Mapping[str, str] = {
        _without_spaces(target[key]): target["term"]
        for key in ("name", "term")
        for target in targets
    }
    matched = [known.get(_without_spaces(file.term[row])) for row in rows]
    foreign = np.zeros(len(file.term), dtype=bool)
    foreign[rows] = [term is None for term in matched]
    followed = [target["term"] for target in targets]
    file.refuse(
        foreign,
        "row(s) of terms that the study does not follow",
        f"Design {number} follows {in_words(followed)}. Rename those rows' terms, or drop them.",
    )
    terms = tuple(term for term in followed if term in matched)
    return terms, np.array([terms.index(term) for term in matched])


def _without_spaces(term: str) -> str:
    """Return a term without spaces, and without the backticks that R puts round odd names."""
    return "".join(term.replace("`", "").split())


def _warn_of_omitted_terms(number: int, estimate: Floats, std_error: Floats) -> None:
    if omitted := int(((estimate == 0) & (std_error == 0)).any(axis=1).sum()):
        logging.getLogger(__name__).warning(
            "In %s replication(s) of design %s, an estimate and its standard error are both 0, "
            "which is how Stata reports an omitted term. They count as estimates of 0. If the "
            "fits failed, write . for them and import again with --force.",
            omitted,
            number,
        )
