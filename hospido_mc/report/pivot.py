"""Arranging entries as a table, with any of their dimensions down and the others across.

Nothing here knows what the entries are, so tables of studies and of fits can share it.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from hospido_mc.report.table import Cells, Table, WideCell

Values = tuple[Any, ...]  # a line's or a column's value in each of its dimensions


@dataclass(frozen=True)
class Entry:
    """The text of one cell, and its value in each dimension."""

    place: Mapping[str, Hashable]
    text: str


@dataclass(frozen=True)
class Dimension:
    """Something by which entries differ, such as the estimator.

    Attributes:
        key: Its key in each entry's `place`.
        heading: The heading of its column of labels, if it goes down the table.
        label: Returns the text that stands for one of its values.
        ascending: True to sort its values. Otherwise they keep the order of the entries.
    """

    key: str
    heading: str = ""
    label: Callable[[Any], str] = str
    ascending: bool = False


def pivot(
    entries: Iterable[Entry],
    rows: Sequence[Dimension],
    columns: Sequence[Dimension],
    *,
    section_depth: int = 0,
) -> Table:
    """Return a table without title or notes, in which a cell with no entry is blank.

    Args:
        entries: The table's contents.
        rows: The dimensions that go down, the outermost first. There may be none.
        columns: The dimensions that go across, the uppermost first. There is at least one.
        section_depth: A gap comes wherever one of the first so many of `rows` changes.

    Raises:
        ValueError: If two entries fall in one cell.
    """
    texts: dict[tuple[Values, Values], str] = {}
    for entry in entries:
        cell = _values(entry, rows), _values(entry, columns)
        if cell in texts:
            raise ValueError(f"two entries fall in the cell of {dict(entry.place)}.")
        texts[cell] = entry.text
    down = _nested([line for line, _ in texts], rows)
    across = _nested([column for _, column in texts], columns)

    sections = []
    for _, lines in groupby(down, key=lambda line: line[:section_depth]):
        section: list[Cells] = []
        above: Values = ()
        for line in lines:
            figures = [texts.get((line, column), "") for column in across]
            section.append([*_stub(line, above, rows), *figures])
            above = line
        sections.append(section)

    header = [dimension.heading for dimension in rows]
    header += [columns[-1].label(column[-1]) for column in across]
    groups = [_groups(across, columns, depth, len(rows)) for depth in range(len(columns) - 1)]
    return Table(
        "",
        header,
        sections,
        stub=len(rows),
        groups=groups[-1] if groups else (),
        outer_groups=groups[:-1],
    )


def _values(entry: Entry, dimensions: Sequence[Dimension]) -> Values:
    return tuple(entry.place[dimension.key] for dimension in dimensions)


def _nested(found: Sequence[Values], dimensions: Sequence[Dimension]) -> list[Values]:
    """Return each of these once, in an order in which those with the same start are together."""
    if not dimensions:
        return [()] if found else []
    rests: dict[Any, list[Values]] = {}  # by the first value
    for values in found:
        rests.setdefault(values[0], []).append(values[1:])
    firsts = sorted(rests) if dimensions[0].ascending else list(rests)
    return [(first, *rest) for first in firsts for rest in _nested(rests[first], dimensions[1:])]


def _stub(line: Values, above: Values, rows: Sequence[Dimension]) -> list[str]:
    """Return a line's labels, which are blank as far as they repeat those of the line above."""
    return [
        "" if line[: at + 1] == above[: at + 1] else dimension.label(line[at])
        for at, dimension in enumerate(rows)
    ]


def _groups(across: Sequence[Values], columns: Sequence[Dimension], depth: int, stub: int) -> Cells:
    """Return the line of headings for one of the upper dimensions, each over its own columns."""
    cells = [WideCell("", stub)] if stub else []
    for start, members in groupby(across, key=lambda column: column[: depth + 1]):
        cells.append(WideCell(columns[depth].label(start[-1]), len(list(members))))
    return cells
