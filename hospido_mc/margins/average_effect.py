"""The averaging step: one move's average effect in a fitted model, and its gradient."""

from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Joint
from hospido_mc.margins.identification import Ambiguity
from hospido_mc.margins.index_model import IndexModel, Term, depends_on
from hospido_mc.margins.moves import Change, Move, Outcome
from hospido_mc.margins.row_effects import IndexMove, RowEffect, is_linear


def row_weights(
    family: Family, panel: Panel, outcome: Outcome, among: Floats | None = None
) -> Floats:
    """Return the weight of each row in an average effect on this outcome, before normalising."""
    rows = family.quantities(panel)[str(outcome)].rows if isinstance(family, Joint) else None
    weights = np.ones(panel.n_rows)
    for factor in (panel.weights, rows, among):
        if factor is not None:
            weights *= factor
    return weights


class AverageEffect:
    """The weighted average of one move's effect over the rows of each panel.

    Attributes:
        share: The weight of each of the panel's rows in its average. They add up to 1.
        is_defined: The panels that have any rows to average over.
    """

    def __init__(self, model: IndexModel, move: Move) -> None:
        self.model, self.move, panel = model, move, model.panel
        self.step, self.start = model.terms(move.step), model.terms(move.start)
        weights = row_weights(model.family, panel, move.outcome, move.among) * model.counted
        total = group_sums(weights, panel.row_start)
        self.is_defined = total > 0
        self.share = weights / np.repeat(np.where(self.is_defined, total, 1), panel.panel_rows)
        self._share = self.share[model.rows]

    @cached_property
    def index_move(self) -> IndexMove:
        """Return the indices before the move, and the step that they take."""
        model = self.model
        before = model.index + model.shift(self.start, model.theta)
        return IndexMove.by(before, model.shift(self.step, model.theta), self.move.is_derivative)

    def effect_at(self, theta: Floats) -> RowEffect:
        """Return the rows' effects, with the parameters other than coefficients as in `theta`."""
        response = self.model.response(self.move.outcome, theta[:, len(self.model.names) :])
        return response(self.index_move)

    @cached_property
    def effect(self) -> RowEffect:
        """Return the effect in each of the model's rows."""
        return self.effect_at(self.model.theta)

    def mean(self, values: Floats) -> Floats:
        """Return each panel's average of a value for each of the model's rows, (..., panels)."""
        totals = group_sums(values * self._share, self.model.row_start)
        return np.where(self.is_defined, totals, np.nan)

    @cached_property
    def estimate(self) -> Floats:
        """Return the average effect, (panels,)."""
        return self.mean(self.effect.value)

    def deviations(self) -> Floats:
        """Return how far each of the panel's rows is from the average effect, times its share."""
        values = np.zeros(self.model.panel.n_rows)
        values[self.model.rows] = self.effect.value
        return (values - np.repeat(self.estimate, self.model.panel.panel_rows)) * self.share

    @cached_property
    def in_index(self) -> Floats:
        """Return the average's gradient in the fitted indices, (indices, rows)."""
        return self.effect.in_index * self._share

    def in_theta(self) -> Floats:
        """Return the average's gradient in theta at fixed fitted indices, (panels, K)."""
        model, effect, k = self.model, self.effect, len(self.model.names)
        gradient = model.in_coefficients(self.step, effect.in_step * self._share)
        gradient += model.in_coefficients(self.start, effect.in_index * self._share)
        if effect.in_parameters is not None:
            gradient[:, k:] = self.mean(effect.in_parameters).T
        elif not is_linear(model.family, self.move.outcome):
            steps = np.broadcast_to(model.steps, gradient[:, k:].shape)
            for j, step in enumerate(np.where(steps > 0, steps, 0).T, start=k):
                if step.any():
                    change = np.outer(step, np.arange(gradient.shape[1]) == j)
                    up, down = (self.effect_at(model.theta + h).value for h in (change, -change))
                    gradient[:, j] = self.mean(up - down) / np.where(step > 0, 2 * step, 1)
        return gradient

    def is_identified(self, ambiguity: Ambiguity) -> Mask:
        """Mark the panels in which the ambiguity does not change the move's indices, (panels,)."""
        model, move = self.model, self.move
        indices = list(depends_on(model.family, model.panel, move.outcome))
        is_changed = np.zeros(len(model.rows), dtype=bool)
        # Where the response is linear in the indices, it does not matter where a move starts.
        for change in move.changes if self.effect.in_index.any() else [move.step]:
            shift, rounding = self._ambiguous_shift(change, ambiguity)
            is_changed |= ~(np.abs(shift) <= rounding)[indices].all(axis=0)
        return group_sums(is_changed & (self._share > 0), model.row_start) == 0

    def _ambiguous_shift(self, change: Change, ambiguity: Ambiguity) -> tuple[Floats, Floats]:
        """Return what the ambiguity adds to the indices after a change, and its rounding error."""
        model = self.model
        terms = [term for term in model.terms(change) if term.name is not None]
        sizes = [Term(index, name, np.abs(column)) for index, name, column in terms]
        return model.shift(terms, ambiguity.direction), model.shift(sizes, ambiguity.rounding)
