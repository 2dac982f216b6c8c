"""Average effects in a model that states its own mean outcome, by central differences."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families import Family
from hospido_mc.margins.common_margins import CommonModel
from hospido_mc.margins.moves import Change, Move, Outcome

STEP_IN_COLUMNS = 1e-4  # as a share of their standard deviations
STEP_IN_PARAMETERS = 1e-2  # as a share of their standard errors


@dataclass(frozen=True)
class Evaluation:
    """Where a model's mean outcome is wanted."""

    family: Family
    values: Mapping[str, float]  # the parameters, as reported
    columns: Mapping[str, Floats]  # by name
    index: Floats  # the offset, plus each column times the parameter of its name
    outcome: Outcome


# Each row's mean outcome, or the probability of `Evaluation.outcome`.
Expectation = Callable[[Evaluation], Floats]


class StatedModel:
    """A `CommonModel` whose mean outcome is not the family's response at the index."""

    def __init__(self, model: CommonModel, expectation: Expectation) -> None:
        self.model, self.expectation = model, expectation
        self.is_identified = model.is_identified

    def margin(self, move: Move) -> tuple[float, float]:
        """Return the average effect, and its variance by the delta method.

        The parameters move together, along the independent directions of their errors. On its own,
        the coefficient of a column far from 0 would move the index much too far.
        """
        names, theta = list(self.model.values), np.array(list(self.model.values.values()))

        def effect_at(values: Floats) -> float:
            return self._effect(move, dict(zip(names, values, strict=True)))

        steps = STEP_IN_PARAMETERS * self.model.vcov_root.T
        changes = np.array([effect_at(theta + step) - effect_at(theta - step) for step in steps])
        return effect_at(theta), float(np.sum((changes / (2 * STEP_IN_PARAMETERS)) ** 2))

    def _effect(self, move: Move, values: Mapping[str, float]) -> float:
        if move.start is not None:
            before = self._average(values, move.outcome, (1.0, move.start))
            return self._average(values, move.outcome, (1.0, move.start), (1.0, move.step)) - before
        length = self._short_length(move.step)
        up, down = (self._average(values, move.outcome, (h, move.step)) for h in (length, -length))
        return (up - down) / (2 * length)

    def _short_length(self, step: Change) -> float:
        """How far to go along a derivative, so that every column hardly moves."""
        columns = self.model.columns
        rates = [
            np.abs(rate).mean() / (columns[name].std() or 1.0)
            for name, rate in self.model.changed(step).items()
            if name in columns
        ]
        if step.offset is not None:
            rates.append(np.abs(step.offset).mean())
        return STEP_IN_COLUMNS / (max(rates, default=0.0) or 1.0)

    def _average(
        self, values: Mapping[str, float], outcome: Outcome, *changes: tuple[float, Change]
    ) -> float:
        """After making each change so many times."""
        model = self.model
        columns = {**model.panel.terms, **model.columns}
        index = np.zeros(model.panel.n_rows) if model.panel.offset is None else model.panel.offset
        for times, change in changes:
            for name, column in model.changed(change).items():
                columns[name] = columns.get(name, 0.0) + times * column
            if change.offset is not None:
                index = index + times * change.offset
        index = index + sum(values[name] * columns[name] for name in model.columns)
        at = Evaluation(model.family, values, columns, index, outcome)
        return float(model.share @ self.expectation(at))
