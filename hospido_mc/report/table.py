"""A table, apart from any format, and how its numbers are shown."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MISSING = "n/a"


@dataclass(frozen=True)
class Span:
    """Text across some columns of a header or a row."""

    text: str
    width: int


Cells = Sequence[str | Span]


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    sections: Sequence[Sequence[Cells]]  # runs of rows, with a gap between them
    stub: int  # how many columns at the left hold labels and are aligned left
    groups: Cells = ()  # a line above the header
    notes: str = ""
    text_columns: Sequence[int] = ()  # further columns aligned left

    def is_left(self, column: int) -> bool:
        return column < self.stub or column in self.text_columns


def spans(cells: Cells) -> list[tuple[int, Span]]:
    """Each cell as a span, with its first column."""
    result, column = [], 0
    for cell in cells:
        span = cell if isinstance(cell, Span) else Span(cell, 1)
        result.append((column, span))
        column += span.width
    return result


def fixed(value: float, decimals: int = 3) -> str:
    if not math.isfinite(value):
        return MISSING
    if abs(value) >= 1e6:
        return f"{value:.2e}"
    text = f"{value:.{decimals}f}"
    return text.lstrip("-") if float(text) == 0 else text


def significant(value: float, digits: int = 3) -> str:
    """At least this many significant digits, without an exponent where that stays short."""
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return fixed(value, max(decimals, 0)) if decimals < digits + 5 else f"{value:.{digits - 1}e}"


def time_unit(seconds: Iterable[float]) -> tuple[str, float]:
    """The unit for a table's times, and how many of it make a second."""
    return ("s", 1) if min(seconds, default=0) >= 0.1 else ("ms", 1e3)


def blank_repeats(rows: Iterable[Sequence[str]], stub: int) -> list[list[str]]:
    """Show a label only where it, or one to its left, differs from the row above."""
    result: list[list[str]] = []
    above: Sequence[str] = ()
    for row in rows:
        same = next((j for j in range(stub) if row[: j + 1] != above[: j + 1]), stub)
        result.append([""] * same + list(row[same:]))
        above = row
    return result
