"""A user's table as it was read: the columns that a model needs, before any conversion."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hospido_mc.errors import InputError, suggest
from hospido_mc.io.layout import wide_layout_advice


@dataclass(frozen=True)
class RawTable:
    """The wanted columns of a file or a data frame, with their cells as they were stored."""

    name: str
    columns: Mapping[str, Any]  # pandas Series, under the names that were asked for
    header: Sequence[Any]  # the titles of all the columns, wanted or not
    positions: Mapping[str, int]  # each column's place in the header, which two spellings may share
    place: Callable[[int], str]  # describes a row for messages, as in 'line 12'
    decimal: str | None = "."  # the decimal mark, or None if nothing shows what it is
    # Stata's display formats, such as '%tm'.
    formats: Mapping[str, str] = field(default_factory=dict)
    # For each labelled column from Stata, SPSS or haven, the label of each value.
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


def clean(header: Any) -> str:
    """Return `header` as text in Unicode's NFKC form, with single spaces and none at the ends."""
    return " ".join(unicodedata.normalize("NFKC", str(header)).replace("\u200b", "").split())


def folded(header: Any) -> str:
    """Return `header` in lower case without accents, with _ for its spaces, dots and hyphens."""
    letters = unicodedata.normalize("NFKD", clean(header).casefold())
    return re.sub(r"[\s._-]+", "_", "".join(c for c in letters if not unicodedata.combining(c)))


def count_matches(header: Iterable[Any], wanted: Sequence[str] | None) -> int:
    """Return how many of the `wanted` names occur in the row `header`."""
    names = wanted or ["unit"]  # a design's file is read whole, and has this column
    return len(set(map(folded, header)) & set(map(folded, names)))


def find_columns(
    header: Sequence[Any], wanted: Sequence[str] | None, name: str, optional: Sequence[str] = ()
) -> dict[str, int]:
    """Return the position in `header` of each `wanted` column, by name.

    An exact match is preferred to one that differs in letter case, accents or punctuation. An
    ambiguous name is refused, and so is an absent one that is not `optional`.
    """
    cleaned = [clean(cell) for cell in header]
    named = [cell for cell in cleaned if cell]
    positions = {}
    for column in named if wanted is None else wanted:
        hits = [j for j, cell in enumerate(cleaned) if cell == clean(column)]
        hits = hits or [j for j, cell in enumerate(cleaned) if folded(cell) == folded(column)]
        if len(hits) > 1:
            numbers = " and ".join(str(j + 1) for j in hits)
            raise InputError(f"{name}: columns {numbers} are both called '{column}'. Rename one.")
        if hits:
            positions[column] = hits[0]
        elif column not in optional:
            titles = set(map(folded, named))
            absent = [each for each in wanted or () if folded(each) not in titles]
            hint = wide_layout_advice([column, *absent], named, suggest(column, named))
            raise InputError(f"{name} has no column '{column}'. {hint}")
    return positions


def from_frame(
    frame: Any, wanted: Sequence[str] | None, name: str = "the data", optional: Sequence[str] = ()
) -> RawTable:
    """Return the `wanted` columns of a pandas or polars DataFrame, or of a dict of columns.

    The user's `frame` is not changed.
    """
    import pandas as pd

    if isinstance(frame, pd.DataFrame):
        levels = [level for level in frame.index.names if level and level not in frame.columns]
        header = [*frame.columns, *levels]

        def column(j: int) -> Any:
            if j < len(frame.columns):
                return frame.iloc[:, j]
            return pd.Series(frame.index.get_level_values(header[j]))

    elif isinstance(frame, Mapping) or hasattr(frame, "get_column"):
        header = list(frame if isinstance(frame, Mapping) else frame.columns)

        def column(j: int) -> Any:
            values = frame[header[j]]
            if hasattr(values, "to_pandas"):
                return values.to_pandas()
            try:
                return pd.Series(values, name=header[j], copy=False)
            except (TypeError, ValueError):
                raise InputError(
                    f"{name}: '{header[j]}' must be one column, with a value for each row."
                ) from None

    else:
        raise InputError(
            f"the data must be a pandas or polars DataFrame, a dict of columns or a file's path, "
            f"not {type(frame).__name__}."
        )
    positions = find_columns(header, wanted, name, optional)
    columns = {key: column(j) for key, j in positions.items()}
    if len(set(map(len, columns.values()))) > 1:
        raise InputError(
            f"the columns of {name} differ in length. Give each a value for every row."
        )
    if isinstance(frame, Mapping):
        labelled = {
            key: columns[key]
            for key, j in positions.items()
            if isinstance(frame[header[j]], pd.Series | Mapping)
        }
        _check_same_order(labelled, name)
    return RawTable(name, columns, header, positions, lambda row: f"row {row + 1}")


def _check_same_order(columns: Mapping[str, Any], name: str) -> None:
    """Refuse Series that have the same row labels in different orders.

    pandas would match their rows by label, whereas they are matched here by position.
    """
    first_key = next(iter(columns), "")
    for key, series in columns.items():
        labels, first_labels = series.index, columns[first_key].index
        if not labels.equals(first_labels) and set(labels) == set(first_labels):
            raise InputError(
                f"{name}: '{first_key}' and '{key}' have the same row labels in different orders. "
                "Pass pandas.DataFrame(data) to match rows by label, or arrays to match them by "
                "position."
            )
