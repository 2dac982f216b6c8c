"""A table's content, apart from any output format, and the formatting of its numbers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

MISSING = "n/a"


@dataclass(frozen=True)
class WideCell:
    """A cell whose text spans `width` columns of a header or a row."""

    text: str
    width: int


Cells = Sequence[str | WideCell]


@dataclass(frozen=True)
class Table:
    """A table's text and arrangement, which each format draws in its own way."""

    title: str
    header: Sequence[str]
    sections: Sequence[Sequence[Cells]]  # lists of rows, with a gap between them
    _: KW_ONLY
    stub: int  # how many columns at the left hold labels and are aligned left
    groups: Cells = ()  # a line above the header
    notes: str = ""  # a line break starts a new paragraph
    text_columns: Sequence[int] = ()  # further columns aligned left
    outer_groups: Sequence[Cells] = ()  # further lines above `groups`, from the top down
    name: str = ""  # of its own file and its label in LaTeX; by default made from the title

    @property
    def group_lines(self) -> list[Cells]:
        """Return all the lines above the header, from the top down."""
        return [line for line in (*self.outer_groups, self.groups) if line]

    def is_left(self, column: int) -> bool:
        """Say whether the column with this position is aligned left."""
        return column < self.stub or column in self.text_columns

    @property
    def paragraphs(self) -> list[str]:
        """Return the paragraphs of the notes."""
        return [line.strip() for line in self.notes.split("\n") if line.strip()]

    @property
    def rows(self) -> list[Cells]:
        """Return the rows of all the sections, in order."""
        return [row for section in self.sections for row in section]

    @property
    def has_wide_cells(self) -> bool:
        """Say whether any text spans several columns, in the headings or in the body."""
        cells = (cell for row in self.rows for cell in row)
        return bool(self.groups) or any(isinstance(cell, WideCell) for cell in cells)


def with_columns(cells: Cells) -> list[tuple[int, WideCell]]:
    """Pair each cell with the position of its first column, counting plain text as one column."""
    result, column = [], 0
    for cell in cells:
        wide = cell if isinstance(cell, WideCell) else WideCell(cell, 1)
        result.append((column, wide))
        column += wide.width
    return result


def fixed(value: float, decimals: int = 3) -> str:
    """Format a number with this many decimals, or with an exponent from a million on."""
    if not math.isfinite(value):
        return MISSING
    if abs(value) >= 1e6:
        return f"{value:.2e}"
    return f"{value:z.{decimals}f}"  # z drops the sign of what rounds to zero


def significant(value: float, digits: int = 3) -> str:
    """Format a number with at least this many significant digits, and an exponent if it is tiny."""
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    if abs(value) >= 10**digits:
        return fixed(value, 0)
    rounded = round(float(value), digits - 1 - _magnitude(value))  # 0.9996 gains a digit as 1.00
    decimals = digits - 1 - _magnitude(rounded)
    return fixed(value, max(decimals, 0)) if decimals < digits + 5 else f"{value:.{digits - 1}e}"


def _magnitude(value: float) -> int:
    """Return the power of ten of a number's leading digit."""
    return math.floor(math.log10(abs(value)))


@dataclass(frozen=True)
class TimeUnit:
    """The unit in which a table gives its times."""

    symbol: str
    word: str
    per_second: float

    @classmethod
    def suiting(cls, seconds: Iterable[float]) -> "TimeUnit":
        """Choose seconds for these times, or milliseconds if any is under a tenth of a second."""
        if min((time for time in seconds if not math.isnan(time)), default=0) >= 0.1:
            return cls("s", "seconds", 1)
        return cls("ms", "milliseconds", 1e3)

    def show(self, seconds: float) -> str:
        """Format a time in this unit, to three significant digits."""
        return significant(seconds * self.per_second)


def blank_repeats(rows: Iterable[Sequence[str]], stub: int) -> list[list[str]]:
    """Show a label only where it, or one to its left, differs from the row above."""
    result: list[list[str]] = []
    above: Sequence[str] = ()
    for row in rows:
        same = 0
        while above and same < stub and row[same] == above[same]:
            same += 1
        result.append([""] * same + list(row[same:]))
        above = row
    return result
