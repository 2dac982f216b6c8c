"""The effect of a move in each row, given the row's index before and after it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.families import Family
from hospido_mc.margins.moves import Above, Outcome

# From the index, (rows,), to what responds and its first three derivatives, (4, rows).
Response = Callable[[Floats], Floats]


@dataclass(frozen=True)
class RowEffect:
    """One move's effect in each of some rows. All are (rows,)."""

    value: Floats
    slope: Floats  # its derivative in the index
    curve: Floats  # and its second derivative
    in_step: Floats  # its derivative in the size of the step that the index takes

    def only(self, rows: Mask) -> "RowEffect":
        """With zero in the other rows."""
        return RowEffect(**{name: np.where(rows, each, 0) for name, each in vars(self).items()})


def derivative_effect(response: Response, index: Floats, rate: Floats) -> RowEffect:
    """Of a variable in which the index has the derivative `rate`."""
    _, first, second, third = response(index)
    return RowEffect(rate * first, rate * second, rate * third, in_step=first)


def contrast_effect(response: Response, before: Floats, after: Floats) -> RowEffect:
    """Of a change from one index to another."""
    at_end = response(after)
    value, slope, curve, _ = at_end - response(before)
    return RowEffect(value, slope, curve, in_step=at_end[1])


def reported_outcomes(family: Family) -> list[int | None]:
    """What margins are about: each category if their numbers are mere labels, or else the mean."""
    if family.ordinal and family.outcomes:
        return list(range(family.lowest, family.lowest + family.outcomes))
    return [None]


def is_linear(family: Family, outcome: Outcome) -> bool:
    """Whether what responds is the index itself."""
    return family.linear and outcome is None


def response_of(family: Family, outcome: Outcome, phi: Floats) -> Response:
    """The mean outcome, or one probability, at an index that may be infinite."""
    limits = family.extremes
    if isinstance(outcome, Above):
        limits = (0.0, 1.0)
    elif outcome is not None:
        limits = (float(outcome == limits[0]), float(outcome == limits[1]))

    def response(index: Floats) -> Floats:
        infinite = np.isinf(index)
        eta = np.where(infinite, 0, index)
        if outcome is None:
            values = family.response(eta, phi)
        elif isinstance(outcome, Above):
            values = family.probability_above(outcome.value, eta, phi)
        else:
            values = family.probability(int(outcome), eta, phi)
        values[:, infinite] = 0
        values[0, infinite] = np.where(index[infinite] < 0, *limits)
        return values

    return response
