"""The changes to a batch's columns whose average effects are wanted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel


@dataclass(frozen=True)
class Change:
    """The amounts that are added to a batch's columns, each (rows,). Other columns do not move."""

    x: Mapping[int, Floats] = field(default_factory=dict)  # by position in the panel's x
    z: Mapping[int, Floats] = field(default_factory=dict)  # by position in the panel's z
    offset: Floats | None = None
    constant: Floats | None = None  # the dummy that takes the place of a removed intercept
    second: "Change | None" = None  # the change in the second equation

    @property
    def columns(self) -> list[Floats]:
        """Return all the amounts, including those of the second equation."""
        others = [column for column in (self.offset, self.constant) if column is not None]
        second = self.second.columns if self.second else []
        return [*self.x.values(), *self.z.values(), *others, *second]

    def take(self, rows: slice | Integers) -> "Change":
        """Return the change in these rows only."""
        return Change(
            x={j: column[rows] for j, column in self.x.items()},
            z={j: column[rows] for j, column in self.z.items()},
            offset=None if self.offset is None else self.offset[rows],
            constant=None if self.constant is None else self.constant[rows],
            second=self.second.take(rows) if self.second else None,
        )


@dataclass(frozen=True)
class Above:
    """The event that the outcome exceeds a value."""

    value: float


# What responds to a move: the probability of a category (its number) or of an event, a quantity of
# a multi-index family (its name), or the mean outcome (None).
Outcome = int | Above | str | None


@dataclass(frozen=True)
class Move:
    """A derivative, or a contrast between two settings of the columns.

    Attributes:
        name: What moves, such as age or region[north].
        step: The columns' derivatives, or their change from the first setting to the second.
        start: The change from the observed columns to the first setting; None for a derivative.
        outcome: What responds to the move.
        among: What multiplies each row's own weight in the average, such as 1 in a group and 0
            outside it, (rows,). With None, the average is over all rows.
    """

    name: str
    step: Change
    start: Change | None = None
    outcome: Outcome = None
    among: Floats | None = None

    @property
    def is_derivative(self) -> bool:
        """Return True for a derivative, and False for a contrast."""
        return self.start is None

    @property
    def changes(self) -> list[Change]:
        """Return the move's step, and then its start if it has one."""
        return [self.step] if self.start is None else [self.step, self.start]

    @property
    def moves_slopes(self) -> bool:
        """Return True if the move changes a variable that has a slope per unit."""
        return any(change.z for change in self.changes)

    def take(self, rows: slice | Integers) -> "Move":
        """Return the move in these rows only, such as one panel's or a resample's."""
        start = None if self.start is None else self.start.take(rows)
        among = None if self.among is None else self.among[rows]
        return replace(self, step=self.step.take(rows), start=start, among=among)


def column_moves(panel: Panel) -> list[Move]:
    """Return a move of each column of x: a 0/1 column from 0 to 1, any other by its derivative."""
    moves, ones = [], np.broadcast_to(1.0, panel.n_rows)
    for j, (name, column) in enumerate(zip(panel.x_names, panel.x, strict=True)):
        is_dummy = ((column == 0) | (column == 1)).all()
        moves.append(Move(name, Change({j: ones}), Change({j: -column}) if is_dummy else None))
    return moves
