"""The effect of a move in each row and its derivatives, given what it does to the row's indices."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Joint
from hospido_mc.margins.moves import Above, Outcome

if TYPE_CHECKING:
    from hospido_mc.families.core.jet import Jet


class IndexMove(NamedTuple):
    """What a move does to the indices of some rows. The arrays are (indices, rows)."""

    before: Floats
    step: Floats  # the indices' derivatives in the variable, or their change in a contrast
    after: Floats | None  # None for a derivative

    @classmethod
    def by(cls, before: Floats, step: Floats, is_derivative: bool) -> "IndexMove":
        """Return the derivative along `step`, or else the contrast that goes that far."""
        return cls(before, step, None if is_derivative else before + step)


class RowEffect(NamedTuple):
    """One move's effect in each of some rows, and the derivatives of that effect."""

    value: Floats  # (rows,)
    in_index: Floats  # its derivatives in the indices, with the step held fixed, (indices, rows)
    in_step: Floats  # its derivatives in the step that each index takes, (indices, rows)
    # Its derivatives in the parameters other than coefficients, (p, rows), if they are exact.
    in_parameters: Floats | None = None
    curvature: Floats | None = None  # its second derivative in a family's only index, (rows,)


Response = Callable[[IndexMove], RowEffect]
# A function from one index, (rows,), to what responds and its first three derivatives, (4, rows).
Curve = Callable[[Floats], Floats]
# A function from the indices and the ancillary parameters to what responds.
JetFunction = Callable[[list["Jet"], list["Jet"]], "Jet"]


def reported_outcomes(family: Family, panel: Panel) -> list[Outcome]:
    """Return what margins are about: a multi-index family's quantities, each category if the
    categories' numbers are mere labels, or else the mean."""
    if isinstance(family, Joint):
        return list(family.quantities(panel))
    if family.ordinal and family.outcomes:
        return list(range(family.lowest, family.lowest + family.outcomes))
    return [None]


def is_linear(family: Family, outcome: Outcome) -> bool:
    """Return True if what responds is the index itself."""
    return family.linear and outcome is None


def family_response(family: Family, panel: Panel, outcome: Outcome, phi: Floats) -> Response:
    """Return the family's own response at the ancillary parameters `phi`, (p, rows or 1)."""
    if isinstance(family, Joint):
        return jet_response(family.quantities(panel)[str(outcome)].of, phi)
    return curve_response(family_curve(family, outcome, phi))


def family_curve(family: Family, outcome: Outcome, phi: Floats) -> Curve:
    """Return the mean outcome or one probability as a function of an index that may be infinite."""
    limits = family.extremes
    if isinstance(outcome, Above):
        limits = (0.0, 1.0)
    elif outcome is not None:
        limits = (float(outcome == limits[0]), float(outcome == limits[1]))

    def curve(index: Floats) -> Floats:
        infinite = np.isinf(index)
        eta, by_row = np.where(infinite, 0, index), np.full((len(phi), len(index)), phi)
        if outcome is None:
            values = family.response(eta, by_row)
        elif isinstance(outcome, Above):
            values = family.probability_above(outcome.value, eta, by_row)
        else:
            values = family.probability(int(outcome), eta, by_row)
        values[:, infinite] = 0
        values[0, infinite] = np.where(index[infinite] < 0, *limits)
        return values

    return curve


def curve_response(curve: Curve) -> Response:
    """Return the response of a function of the first index."""

    def response(move: IndexMove) -> RowEffect:
        at_start = at_end = curve(move.before[0])
        if move.after is None:
            value, slope, curvature = move.step[0] * at_start[1:]
        else:
            at_end = curve(move.after[0])
            value, slope, curvature, _ = at_end - at_start
        return RowEffect(value, slope[None], at_end[1][None], curvature=curvature)

    return response


def jet_response(function: JetFunction, phi: Floats | None = None) -> Response:
    """Return the response of a function of several indices, and of `phi` if that is given."""
    from hospido_mc.families.core.jet import Jet  # jets load scipy, which few fits need

    parameters = [] if phi is None else list(phi)

    def response(move: IndexMove) -> RowEffect:
        count, rows = move.before.shape

        def at(indices: Floats) -> Jet:
            jets = [Jet.variable(v, value, 2) for v, value in enumerate([*indices, *parameters])]
            return function(jets[:count], jets[count:])

        def gradient(of: Jet, *first: int) -> Floats:
            each = (
                of.derivative(tuple(sorted((*first, v)))) for v in range(count + len(parameters))
            )
            return np.array([np.broadcast_to(one, rows) for one in each])

        at_start = at(move.before)
        if move.after is None:
            in_step = gradient(at_start)[:count]
            value = (in_step * move.step).sum(axis=0)
            in_all = np.sum([gradient(at_start, a) * move.step[a] for a in range(count)], axis=0)
        else:
            at_end = at(move.after)
            value, in_step = at_end.value - at_start.value, gradient(at_end)[:count]
            in_all = gradient(at_end) - gradient(at_start)
        return RowEffect(value, in_all[:count], in_step, None if phi is None else in_all[count:])

    return response
