"""A move's effect in each row of a model with several indices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Index, Quantity
from hospido_mc.likelihood.joint_model import JointModel
from hospido_mc.margins.moves import Change, Move


class Shift(NamedTuple):
    """What a `Change` adds to one index."""

    columns: dict[str, Floats]  # by the names of their coefficients
    offset: Floats | None


class JointEffect(NamedTuple):
    """All but the first are derivatives."""

    value: Floats  # (rows,)
    in_variables: Floats  # the indices and then phi, (V, rows)
    in_step: Floats  # that each index takes, (indices, rows)


def shifts(panel: Panel, indices: list[Index], change: Change) -> list[Shift]:
    """One for each index."""
    found = []
    for index in indices:
        if index.is_second:
            own = change.second or Change()
            columns = {index.terms[j]: column for j, column in own.x.items()}
        else:
            own, columns = change, {panel.x_names[j]: column for j, column in change.x.items()}
            columns |= {panel.z_names[j]: column for j, column in change.z.items()}
            if panel.constant not in (INTERCEPT, None) and change.constant is not None:
                columns[panel.constant] = change.constant
        has_terms = index.terms or index.is_second or index.intercept
        named = {index.name(term): column for term, column in columns.items() if has_terms}
        found.append(Shift(named, own.offset))
    return found


def moves_quantity(panel: Panel, indices: list[Index], move: Move, quantity: Quantity) -> bool:
    """Whether the variable is in any index on which the quantity depends."""
    each = shifts(panel, indices, move.step)
    return any(each[a].columns or each[a].offset is not None for a in quantity.depends_on)


def added(each: list[Shift], values: Mapping[str, float], rows: int) -> Floats:
    """To the indices, at these coefficients, (indices, rows). A dropped term adds nothing."""
    total = np.zeros((len(each), rows))
    for own, shift in zip(total, each, strict=True):
        for name, column in shift.columns.items():
            own += values.get(name, 0.0) * column
        if shift.offset is not None:
            own += shift.offset
    return total


def joint_effect(
    quantity: Quantity, eta: Floats, phi: Floats, step: Floats, start: Floats | None
) -> JointEffect:
    """Of a derivative, or with `start` of a contrast. All but phi are (indices, rows)."""
    indices, variables = range(len(eta)), range(len(eta) + len(phi))

    def at(values: Floats) -> Jet:
        jets = [Jet.variable(v, value, 2) for v, value in enumerate([*values, *phi])]
        return quantity.of(jets[: len(eta)], jets[len(eta) :])

    def gradient(of: Jet, *first: int) -> Floats:
        each = (of.derivative(tuple(sorted((*first, v)))) for v in variables)
        return np.array([np.broadcast_to(one, eta.shape[1]) for one in each])

    if start is None:
        here = at(eta)
        slopes = gradient(here)[: len(eta)]
        in_variables = np.sum([gradient(here, a) * step[a] for a in indices], axis=0)
        return JointEffect((slopes * step).sum(axis=0), in_variables, slopes)
    before, after = at(eta + start), at(eta + start + step)
    in_variables = gradient(after) - gradient(before)
    return JointEffect(after.value - before.value, in_variables, gradient(after)[: len(eta)])


class Applied:
    """One move of a panel's columns, in a model that may have its slope variables among its x."""

    def __init__(self, model: JointModel, move: Move, panel: Panel) -> None:
        indices = model.family.indices(model.panel)
        self.quantity: Quantity = model.family.quantities(panel)[str(move.outcome)]
        self.step = shifts(panel, indices, move.step)
        self.start = None if move.start is None else shifts(panel, indices, move.start)
        self.share = _shares(panel, self.quantity)
        doubtful = {name for a in self.quantity.depends_on for name in model.parts[a].entangled}
        self.is_identified = not any(doubtful & shift.columns.keys() for shift in self.step)

    def shifts_at(self, values: dict[str, float], rows: Integers) -> tuple[Floats, Floats | None]:
        """The indices' step, and their start, in these rows."""
        size = len(self.share)
        start = None if self.start is None else added(self.start, values, size)[:, rows]
        return added(self.step, values, size)[:, rows], start


def _shares(panel: Panel, quantity: Quantity) -> Floats:
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    if quantity.rows is not None:
        weights = np.where(quantity.rows, weights, 0)
    return weights / weights.sum()


def through_changes(model: JointModel, each: list[Shift], in_shift: Floats) -> Floats:
    """The average's derivative in the coefficients of the columns that change, (K,)."""
    result = np.zeros(len(model.names))
    for shift, slope in zip(each, in_shift, strict=False):
        for name, column in shift.columns.items():
            if name in model.names:
                result[model.names.index(name)] = column[model.rows] @ slope
    return result
