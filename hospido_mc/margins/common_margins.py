"""Average effects in a model whose rows' indices need no estimate of any unit's effects.

That is a pooled model, one with a normal random intercept, or any linear one. Standard errors are
by the delta method, given the regressors.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.families import Family
from hospido_mc.margins.identification import Ambiguity
from hospido_mc.margins.integrated import integrated_response
from hospido_mc.margins.moves import Change, Move, Outcome
from hospido_mc.margins.row_effects import (
    Response,
    RowEffect,
    contrast_effect,
    derivative_effect,
    is_linear,
)

STEP = 1e-3  # of central differences, as a share of the parameter or its error, whichever is less


@dataclass(frozen=True)
class RandomIntercept:
    """How an estimator with a normal random intercept reports it."""

    sd: str  # the name of its standard deviation
    # The columns, by name, that make up its mean. They stay put when a variable moves.
    added: Callable[[Panel], Mapping[str, Floats]] = lambda panel: {}


def index_columns(panel: Panel, intercept: RandomIntercept | None) -> dict[str, Floats]:
    """Every column that such a model may have, by name."""
    columns = {**(intercept.added(panel) if intercept else {}), **panel.terms}
    if panel.constant == INTERCEPT:
        columns[INTERCEPT] = np.ones(panel.n_rows)
    elif panel.constant is not None:
        columns[panel.constant] = panel.extra[panel.constant]
    return columns


class CommonModel:
    """One panel, with its estimates as they are reported: NaN for a column that was dropped.

    Their covariance comes as a square root, which keeps its digits when terms are nearly collinear.
    """

    def __init__(
        self,
        panel: Panel,
        family: Family,
        estimates: Mapping[str, float],
        vcov_root: Floats,
        intercept: RandomIntercept | None = None,
    ) -> None:
        self.panel, self.family, self.sd = panel, family, intercept.sd if intercept else None
        known = np.isfinite(list(estimates.values()))
        self.values = {name: value for name, value in estimates.items() if np.isfinite(value)}
        self.vcov_root = vcov_root[known]
        columns = index_columns(panel, intercept)
        self.columns = {name: columns[name] for name in self.values if name in columns}
        self.index = self._shift(self.columns, panel.offset)
        weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
        self.share = weights / weights.sum()
        self._response = cache(self._new_response)

    def margin(self, move: Move) -> tuple[float, float]:
        """The average effect, and its variance."""
        effect = self._effect(move, self.values)
        step, start = self.changed(move.step), self.changed(move.start or Change())
        gradient = np.zeros(len(self.values))
        for j, name in enumerate(self.values):
            if name in self.columns:
                in_rows = effect.slope * (self.columns[name] + start.get(name, 0))
                gradient[j] = self.share @ (in_rows + effect.in_step * step.get(name, 0))
            elif not is_linear(self.family, move.outcome):
                std_error = float(np.linalg.norm(self.vcov_root[j]))
                gradient[j] = self._by_differences(move, name, std_error)
        return float(self.share @ effect.value), float(np.sum((gradient @ self.vcov_root) ** 2))

    def is_identified(self, move: Move) -> bool:
        """Whether it does not matter which of some collinear columns were dropped."""
        if not self._ambiguity:
            return True
        for change in [move.step] if is_linear(self.family, move.outcome) else move.changes:
            shift, allowed = np.zeros(self.panel.n_rows), 0.0
            for name, column in self.changed(change).items():
                direction, rounding = self._ambiguity[name]
                shift += direction * column
                allowed += rounding * np.abs(column).max()
            if np.abs(shift).max() > allowed:
                return False
        return True

    def changed(self, change: Change) -> dict[str, Floats]:
        """By name. A variable with unit slopes has a common one here."""
        panel = self.panel
        named = {panel.x_names[j]: column for j, column in change.x.items()}
        named |= {panel.z_names[j]: column for j, column in change.z.items()}
        if panel.constant is not None and change.constant is not None:
            named[panel.constant] = change.constant
        return named

    @cached_property
    def _ambiguity(self) -> dict[str, tuple[float, float]]:
        """By column, its part in an `Ambiguity`. A unit mean that was dropped has none: the model
        then assumes that the effects do not depend on it."""
        columns = {**index_columns(self.panel, None), **self.columns}
        kept = np.array([name in self.columns for name in columns])
        if kept.all():
            return {}
        x = np.array(list(columns.values()))
        found = Ambiguity.of(x, x, dropped=~kept, kept=kept)
        return dict(zip(columns, zip(found.direction, found.rounding, strict=True), strict=True))

    def _shift(self, columns: Mapping[str, Floats], offset: Floats | None) -> Floats:
        total = np.zeros(self.panel.n_rows) if offset is None else offset.copy()
        for name, column in columns.items():
            total += self.values.get(name, 0.0) * column
        return total

    def _effect(self, move: Move, values: Mapping[str, float]) -> RowEffect:
        """With the ancillary parameters and the effect's spread at these values."""
        # Some estimators give only the mean's parameters, for families whose mean needs no others.
        ancillary = tuple(values.get(name, 1.0) for name in self.family.ancillary)
        response = self._response(move.outcome, ancillary, values[self.sd] if self.sd else 0.0)
        step = self._shift(self.changed(move.step), move.step.offset)
        if move.start is None:
            return derivative_effect(response, self.index, step)
        before = self.index + self._shift(self.changed(move.start), move.start.offset)
        return contrast_effect(response, before, before + step)

    def _new_response(self, outcome: Outcome, ancillary: tuple[float, ...], sd: float) -> Response:
        phi = self.family.internal(np.array([ancillary]))[0]
        return integrated_response(self.family, outcome, phi, sd)

    def _by_differences(self, move: Move, name: str, std_error: float) -> float:
        value = self.values[name]
        step = STEP * min(std_error, abs(value))
        # The average is even in the effect's spread, and so flat where that is next to zero.
        if not step > 0 or (name == self.sd and value < STEP * std_error):
            return 0.0
        up, down = (self._effect(move, {**self.values, name: value + h}) for h in (step, -step))
        return float(self.share @ (up.value - down.value)) / (2 * step)
