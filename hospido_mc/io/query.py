"""What a reader of binary files is asked for."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hospido_mc.errors import InputError, canonical, missing_extra
from hospido_mc.io.missing import MissingCodes
from hospido_mc.io.sheet import Sheet, find_columns, from_frame

BYTES_A_VALUE = 8  # at least, once it is a number or a reference to text


@dataclass(frozen=True)
class Query:
    """The columns to read from one file, and what the user said about it."""

    name: str  # of the file
    wanted: Sequence[str] | None  # None for all
    optional: Sequence[str]  # those that may be absent
    table: str | None  # a sheet or an object, where the file has several
    encoding: str | None
    missing: MissingCodes
    max_bytes: int

    def find(self, header: Sequence[Any]) -> dict[str, int]:
        """Each wanted name's position in the header."""
        return find_columns(header, self.wanted, self.name, self.optional)

    def check_rows(self, n_rows: int) -> None:
        """Refuse a table that is empty."""
        if not n_rows:
            raise InputError(f"{self.name} has no rows.")

    def check_size(self, size: int) -> None:
        """Refuse needed columns of so many bytes, if that is over the limit."""
        if size > self.max_bytes:
            raise InputError(
                f"{self.name} holds over {self.max_bytes / 1e9:g} GB in the columns that are "
                "needed. Save fewer rows, or pass a data frame to hospido_mc.fit."
            )

    def choose(self, scores: Mapping[str, int], noun: str) -> str:
        """The table that the user named, or else the one with most of the wanted columns."""
        if self.table:
            return canonical(self.table, scores, noun)
        best = [title for title in scores if scores[title] == max(scores.values())]
        if len(best) > 1 and scores[best[0]] > 0:
            raise InputError(
                f"{self.name}: the {noun}s {', '.join(best)} all fit. Choose one with --sheet."
            )
        return best[0]

    def sheet(
        self,
        columns: Mapping[int, Any],
        header: Sequence[Any],
        labels: Mapping[int, Mapping[Any, str]],
    ) -> Sheet:
        """Make a sheet of the needed columns and their value labels, both given by position."""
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
        """The column, empty where a value's label is one of the user's codes for missing."""
        if not self.missing.words:
            return column
        coded = [value for value, label in labels.items() if self.missing.match(label)]
        return column.mask(column.isin(coded)) if coded else column

    def library(self, module: str, maker: str) -> Any:
        """An optional package, which is needed for files that this program makes."""
        try:
            return importlib.import_module(module)
        except ImportError:
            feature = f"{self.name} is from {maker}, and reading it"
            raise InputError(missing_extra(feature, "formats")) from None
