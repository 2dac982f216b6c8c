"""A user's table, typed and sorted by unit and period."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hospido_mc.data.model import Column, Columns, Labels
from hospido_mc.data.periods import read_periods
from hospido_mc.data.sheet import Sheet
from hospido_mc.data.values import read_column, read_units
from hospido_mc.errors import InputError
from hospido_mc.panel import Array, owners


@dataclass(frozen=True)
class Dataset:
    columns: Columns
    rows: Array | slice  # each sorted row's place in the user's table
    n_rows: int  # in the user's table
    ids: Array  # (units,)
    step: str  # between adjacent periods, where that is worth saying


def arrange(
    sheet: Sheet, unit: str, time: str | None, categorical: Collection[str] = ()
) -> Dataset:
    """Rows without a unit or a period are left out. With no `time`, rows keep their order."""
    units, names = read_units(sheet, unit)
    periods = read_periods(sheet, time) if time else None
    period = periods.index if periods else np.arange(len(units))
    rows: Array | slice = slice(None)
    placed = (units == units) & (period >= 0)
    rising = (units[1:] > units[:-1]) | ((units[1:] == units[:-1]) & (period[1:] >= period[:-1]))
    if not (placed.all() and rising.all()):
        rows = np.flatnonzero(placed)
        rows = rows[np.lexsort((period[rows], units[rows]))]
    n_rows, units, period = len(units), units[rows], period[rows]
    if not len(units):
        raise InputError(f"{sheet.name} has no row with both a unit and a period.")

    def place(row: int) -> str:
        return sheet.place(row if isinstance(rows, slice) else int(rows[row]))

    new_unit = units[1:] != units[:-1]
    start = np.r_[0, np.flatnonzero(new_unit) + 1, len(units)]
    ids = units[start[:-1]] if names is None else names[units[start[:-1]].astype(int)]
    repeated = np.flatnonzero(~new_unit & (period[1:] == period[:-1]))
    if len(repeated):
        row = int(repeated[0])
        when = sheet.columns[time or ""].iloc[np.arange(n_rows)[rows][row]]
        raise InputError(
            f"{sheet.name}: {place(row)} and {place(row + 1)} are both {unit} "
            f"{ids[owners(start)[row]]} in {time} {when}. "
            f"The file has {len(repeated):,} such repeat(s). Keep one row for each unit and period."
        )

    def column(name: str) -> Column:
        if name == unit and names is not None:
            return Labels(units, tuple(names))
        whole = (
            periods.column
            if periods and name == time
            else read_column(sheet, name, name in categorical)
        )
        return Labels(whole.codes[rows], whole.levels) if isinstance(whole, Labels) else whole[rows]

    columns = Columns(
        {name: column(name) for name in sheet.columns},
        start,
        period,
        np.array([0, len(ids)]),
        lambda row: f"at {sheet.name}, {place(row)}",
    )
    return Dataset(columns, rows, n_rows, ids, periods.step if periods else "")
