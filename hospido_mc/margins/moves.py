"""What an average effect moves: some of a batch's columns, and so its index."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel


@dataclass(frozen=True)
class Change:
    """What is added to a batch's columns, each (rows,). Those that are not named stay put."""

    x: Mapping[int, Floats] = field(default_factory=dict)  # by position in the panel's x
    z: Mapping[int, Floats] = field(default_factory=dict)
    offset: Floats | None = None
    constant: Floats | None = None  # the dummy that takes the place of a removed intercept
    second: "Change | None" = None  # in the second equation

    @property
    def columns(self) -> list[Floats]:
        """All that it holds."""
        others = [column for column in (self.offset, self.constant) if column is not None]
        second = self.second.columns if self.second else []
        return [*self.x.values(), *self.z.values(), *others, *second]

    def take(self, rows: slice | Integers) -> "Change":
        """On these rows."""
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


# What responds: a category's or an event's probability, one of the named quantities of a family
# with several indices, or the mean.
Outcome = int | Above | str | None


@dataclass(frozen=True)
class Move:
    """A derivative, or a contrast between two settings of the columns.

    Attributes:
        name: What moves, such as age or region[north].
        step: The columns' derivatives, or their change from the first setting to the second.
        start: The change from the observed columns to the first setting; None for a derivative.
        outcome: The category or event whose probability responds; None for the mean outcome.
    """

    name: str
    step: Change
    start: Change | None = None
    outcome: Outcome = None

    @property
    def is_derivative(self) -> bool:
        """Whether it is one, and not a contrast."""
        return self.start is None

    @property
    def changes(self) -> list[Change]:
        """Its step, and its start if it has one."""
        return [self.step] if self.start is None else [self.step, self.start]

    @property
    def moves_slopes(self) -> bool:
        """Whether it changes a variable that has a slope per unit."""
        return any(change.z for change in self.changes)

    def take(self, rows: slice | Integers) -> "Move":
        """On these rows, such as one panel's."""
        start = None if self.start is None else self.start.take(rows)
        return replace(self, step=self.step.take(rows), start=start)


def column_moves(panel: Panel) -> list[Move]:
    """Each column of x on its own: a 0/1 column from 0 to 1, and any other by its derivative."""
    moves, ones = [], np.broadcast_to(1.0, panel.n_rows)
    for j, (name, column) in enumerate(zip(panel.x_names, panel.x, strict=True)):
        is_dummy = ((column == 0) | (column == 1)).all()
        moves.append(Move(name, Change({j: ones}), Change({j: -column}) if is_dummy else None))
    return moves


def for_outcomes(moves: Iterable[Move], outcomes: Iterable[Outcome]) -> list[Move]:
    """Each move, once for each of these outcomes."""
    outcomes = list(outcomes)
    return [replace(move, outcome=outcome) for move in moves for outcome in outcomes]
