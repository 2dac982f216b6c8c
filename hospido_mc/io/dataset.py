"""A user's table, with its columns converted and its rows sorted by unit and period."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import AnyArray, Integers, Mask
from hospido_mc.core.panel import owners
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Columns, Labels, RowChoice
from hospido_mc.io.layout import is_written_once, single_row_warnings
from hospido_mc.io.periods.reader import Calendar, read_periods
from hospido_mc.io.raw_table import RawTable, clean
from hospido_mc.io.values import level_warnings, read_column, read_like, read_units

_NOTABLE_LOSS = 0.05  # the share of rows without a unit or a period that gets a warning


@dataclass(frozen=True)
class Dataset:
    """The rows of a user's table that have a unit and a period."""

    columns: Columns
    rows: RowChoice  # the position of each sorted row in the user's table
    n_rows: int  # the number of rows in the user's table, including those left out
    ids: AnyArray  # the id of each unit, (units,)
    calendar: Calendar | None  # None if the periods are not known
    step: str  # the time between adjacent periods, such as '2 years'; '' if it is simply 1
    warnings: tuple[str, ...]
    spacing_error: str  # why it is unclear which periods are adjacent; '' if it is clear

    def check_spacing(self) -> None:
        """Raise an InputError if only the periods' order is known, and not which are adjacent."""
        if self.spacing_error:
            raise InputError(self.spacing_error)


def arrange(
    table: RawTable,
    unit: str,
    time: str | None,
    categorical: Collection[str] = (),
    *,
    fitted: Dataset | None = None,
) -> Dataset:
    """Return the table with its columns as numbers or categories, sorted by unit and period.

    Rows without a unit or a period are left out. With no `time`, each unit's rows keep their order.
    New data for a prediction are read as the `fitted` data were, and may repeat a period.
    """
    units, names = read_units(table, unit)
    calendar = fitted.calendar if fitted else None
    periods = read_periods(table, time, calendar, units) if time else None
    period = periods.index if periods else np.arange(len(units))
    placed = ~np.isnan(units)
    keys = {unit: (units, placed)}
    if periods and time:
        keys[time] = (period, periods.known)
        placed = placed & periods.known
    warnings = [] if fitted or placed.all() else _check_blank_keys(table, keys)
    rows = _sorted_rows(units, period, placed)
    n_rows = len(units)
    units, period = units[rows], period[rows]
    if not len(units):
        raise InputError(
            f"{table.name} has no row with both a unit and a period. Check that the right columns "
            "were named for them."
        )

    def in_table(row: int) -> int:
        return row if isinstance(rows, slice) else int(rows[row])

    def place(row: int) -> str:
        return table.place(in_table(row))

    new_unit = units[1:] != units[:-1]
    start = np.concatenate([[0], np.flatnonzero(new_unit) + 1, [len(units)]])
    ids = units[start[:-1]]
    if names is not None:
        ids = names[ids.astype(int)]
    repeated = np.flatnonzero(~new_unit & (period[1:] == period[:-1]))
    if len(repeated) and fitted is None:
        row = int(repeated[0])
        when = table.columns[time or ""].iloc[in_table(row)]
        raise InputError(
            f"{table.name}: {place(row)} and {place(row + 1)} are both {unit} "
            f"{ids[owners(start)[row]]} in {time} {when}. "
            f"The file has {len(repeated):,} such repeat(s). Keep one row for each unit and period."
        )

    values: dict[str, Column] = {}
    if names is not None:
        warnings += level_warnings(unit, names, "units")
    if not fitted and new_unit.all():
        warnings += single_row_warnings(table.name, unit, list(map(clean, table.header)))
    for name in table.columns:
        if name == unit and names is not None:
            values[name] = Labels(units, tuple(names))
            continue
        if periods and name == time:
            whole = periods.column
        elif fitted:
            whole = read_like(
                table, name, fitted.columns.columns[name], categorical=name in categorical
            )
        else:
            whole = read_column(table, name, categorical=name in categorical)
            if isinstance(whole, Labels):
                warnings += level_warnings(name, whole.levels, "categories")
        values[name] = whole.take(rows) if isinstance(whole, Labels) else whole[rows]

    columns = Columns(
        values,
        unit_start=start,
        time=period,
        panel_start=np.array([0, len(ids)]),
        locate=lambda row: f"at {table.name}, {place(row)}",
    )
    return Dataset(
        columns=columns,
        rows=rows,
        n_rows=n_rows,
        ids=ids,
        calendar=periods.calendar if periods else None,
        step=periods.step if periods else "",
        warnings=tuple(warnings),
        spacing_error=periods.spacing_error if periods else "",
    )


def _check_blank_keys(table: RawTable, keys: Mapping[str, tuple[AnyArray, Mask]]) -> list[str]:
    """Refuse units or periods that are written only once each, and warn of many missing ones.

    `keys` maps the names of the unit and period columns to their values and the rows that have one.
    """
    has_data = np.zeros(len(next(iter(table.columns.values()))), dtype=bool)
    for column in table.columns.values():
        has_data |= (column.notna() & ~column.isin([""])).to_numpy(dtype=bool)
    warnings = []
    for name, (values, known) in keys.items():
        lost = has_data & ~known
        if not lost.any():
            continue
        count = (
            f"'{name}' is missing in {lost.sum():,} of the {has_data.sum():,} rows of "
            f"{table.name}, first in {table.place(int(np.argmax(lost)))}"
        )
        if is_written_once(values[has_data], known[has_data]):
            raise InputError(
                f"{count}. Each {name} seems to be written only in the first of its rows. Repeat "
                "it in every row, as Excel's Fill Down, R's tidyr::fill() and pandas' ffill() do."
            )
        if lost.sum() > _NOTABLE_LOSS * has_data.sum():
            warnings.append(
                f"{count}, so those rows are left out. If an empty cell means the same {name} as "
                "above, repeat the value in every row."
            )
    return warnings


def _sorted_rows(units: AnyArray, period: Integers, placed: Mask) -> RowChoice:
    """Return the positions of the `placed` rows, sorted by unit and period.

    If all rows are placed and in order already, the result is a slice, so that nothing is copied.
    """
    same_unit = units[1:] == units[:-1]
    rising = (units[1:] > units[:-1]) | (same_unit & (period[1:] >= period[:-1]))
    if placed.all() and rising.all():
        return slice(None)
    rows = np.flatnonzero(placed)
    return rows[np.lexsort((period[rows], units[rows]))]
