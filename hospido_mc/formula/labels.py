"""Categorical columns, and comparing them with numbers and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers

RowChoice = Integers | slice  # a choice of rows; a slice takes them without a copy
_NUMERAL = re.compile(r"-?\d{1,15}(\.\d+)?")


@dataclass(frozen=True)
class Labels:
    """A categorical column: positions in `levels`, or NaN where missing, (rows,)."""

    codes: Floats
    levels: tuple[str, ...]
    ordered: bool = False  # whether the data declare that the levels rise

    def take(self, rows: RowChoice) -> "Labels":
        """The column on these rows."""
        return Labels(self.codes[rows], self.levels, self.ordered)

    def with_first(self, level: str) -> "Labels":
        """The same column, with this level moved to the front."""
        at = self.levels.index(level)
        codes = np.where(self.codes < at, self.codes + 1, self.codes)
        codes[self.codes == at] = 0
        return Labels(codes, (level, *self.levels[:at], *self.levels[at + 1 :]))


Column = Floats | Labels


def as_numbers(column: Column) -> Floats:
    """A column's numbers, or the codes of its categories."""
    return column.codes if isinstance(column, Labels) else column


def numerals(column: Column) -> Column:
    """Categories that are all numbers, such as the ids in a text file, as those numbers."""
    if isinstance(column, Labels) and all(map(_NUMERAL.fullmatch, column.levels)):
        return _recoded(column, [float(level) for level in column.levels])
    return column


def as_dates(column: Labels, dates: Sequence[str]) -> Labels | None:
    """The column in the order of time, with these dates among its levels.

    None unless all are written alike with the year first, so that their text sorts as they do.
    """
    own = [level.removesuffix(" 00:00:00") for level in column.levels]
    shapes = {re.sub(r"\d", "0", text) for text in (*own, *dates)}
    if len(shapes) != 1 or not re.fullmatch(r"0000(-00(-00)?|-?[QqHh]0)", shapes.pop()):
        return None
    position = {text: float(j) for j, text in enumerate(sorted({*own, *dates}))}
    return Labels(_recoded(column, [position[text] for text in own]), tuple(position), True)


def _recoded(column: Labels, values: list[float]) -> Floats:
    """Each row's value, given one for each level."""
    places = np.where(np.isfinite(column.codes), column.codes, len(values)).astype(int)
    return np.append(values, np.nan)[places]
