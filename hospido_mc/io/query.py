"""A request to a reader of files, and the checks that the readers share."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hospido_mc.errors import InputError, canonical, missing_extra
from hospido_mc.io.missing import MissingCodes
from hospido_mc.io.raw_table import RawTable, find_columns, from_frame

BYTES_A_VALUE = 8  # at least, once it is a number or a reference to text


@dataclass(frozen=True)
class Query:
    """The columns to read from one file, with the user's options for reading it."""

    name: str  # the file's name, for messages
    wanted: Sequence[str] | None  # None means all the columns
    optional: Sequence[str]  # the wanted columns that may be absent
    table_name: str | None  # the worksheet or data frame to read, if the user named one
    encoding: str | None
    missing: MissingCodes
    max_bytes: int

    def find(self, header: Sequence[Any]) -> dict[str, int]:
        """Return the position in `header` of each wanted column, by name."""
        return find_columns(header, self.wanted, self.name, self.optional)

    def check_rows(self, n_rows: int) -> None:
        """Raise an InputError if the table has no rows."""
        if not n_rows:
            raise InputError(f"{self.name} has no rows. Check that it was saved with its data.")

    def check_size(self, size: int) -> None:
        """Raise an InputError if `size`, the bytes in the needed columns, exceeds the limit."""
        if size > self.max_bytes:
            raise InputError(
                f"{self.name} holds over {self.max_bytes / 1e9:g} GB in the columns that are "
                "needed. Save fewer rows, or pass a data frame to hospido_mc.fit."
            )

    def choose(self, scores: Mapping[str, int], noun: str) -> str:
        """Return the title of the table that the user named, or else of the best match.

        `scores` gives the number of wanted columns in each of the file's tables. `noun` is what
        messages call such a table, such as "sheet". A tie for the best match is refused.
        """
        if self.table_name:
            return canonical(self.table_name, scores, noun)
        best = [title for title in scores if scores[title] == max(scores.values())]
        if len(best) > 1 and scores[best[0]] > 0:
            raise InputError(
                f"{self.name}: the {noun}s {', '.join(best)} all fit. Choose one with --sheet."
            )
        return best[0]

    def make_table(
        self,
        columns: Mapping[int, Any],
        header: Sequence[Any],
        labels: Mapping[int, Mapping[Any, str]],
    ) -> RawTable:
        """Return a table of `columns` and their value `labels`, both given by position."""
        positions = self.find(header)
        named = {
            key: self._without_labelled_missing(columns[j], labels.get(j, {})).rename(header[j])
            for key, j in positions.items()
        }
        return replace(
            from_frame(named, list(named), self.name),
            header=header,
            positions=positions,
            value_labels={key: labels[j] for key, j in positions.items() if labels.get(j)},
        )

    def _without_labelled_missing(self, column: Any, labels: Mapping[Any, str]) -> Any:
        """Return the column, made empty where a value's label is a code for a missing value."""
        if not self.missing.words:
            return column
        coded = [value for value, label in labels.items() if self.missing.match(label)]
        return column.mask(column.isin(coded)) if coded else column

    def library(self, module: str, maker: str) -> Any:
        """Import and return the optional `module`, which reads the files of the program `maker`."""
        try:
            return importlib.import_module(module)
        except ImportError:
            feature = f"{self.name} is from {maker}, and reading it"
            raise InputError(missing_extra(feature, "formats")) from None
