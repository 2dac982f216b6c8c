"""Leaving out the few rows that a rare dummy predicts perfectly, as Stata does.

The dummy's coefficient is then infinite. At that limit those rows have a likelihood of 1, and the
other coefficients are those of the remaining rows. A row's sign is its `Family.separation_sign`.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import INTERCEPT, Panel, group_sums
from hospido_mc.errors import InputError
from hospido_mc.families import Family
from hospido_mc.fitting.data.dummies import Dummy, Predicted, dummies_of
from hospido_mc.fitting.data.load import ModelData, leave_out
from hospido_mc.fitting.request import Request
from hospido_mc.formula.columns import Labels, named_bases
from hospido_mc.formula.model import Model
from hospido_mc.likelihood.sample import prepare

REASON = "perfectly predicted"
# All dummies together may take this share of the rows, or in a small panel this number.
LARGEST_SHARE, ALWAYS_FEW = 0.05, 5


@np.errstate(all="ignore")  # start values, which are not used, may be undefined
def without_predicted_rows(loaded: ModelData, request: Request, effects: bool) -> ModelData | None:
    """Return the data without the perfectly predicted rows, or None unless there are a few.

    Args:
        effects: Whether the units have effects of their own, or share an intercept.
    """
    allowed = max(LARGEST_SHARE * loaded.model.panel.n_rows, ALWAYS_FEW)
    search = _Search(loaded, request, effects)
    informative, left = search.informative.sum(), loaded
    # Without one dummy's rows, those of another may all have one sign.
    while found := search.predicted():
        rows = np.concatenate([each.rows for each in found])
        allowed -= len(rows)
        if allowed < 0 or len(rows) == left.model.panel.n_rows:
            return None
        _check_bases(found)
        left = leave_out(left, request, found, REASON)
        try:
            search = _Search(left, request, effects)
        except InputError:  # too few of an ordered outcome's categories remain
            return None
    # Where a dummy accounts for most of a rare outcome, the separation is all but complete.
    return left if left.predicted and search.informative.sum() >= informative / 2 else None


def about_predicted_rows(loaded: ModelData) -> list[str]:
    """Return a warning for each dummy that was dropped with the rows that it predicts."""
    found = []
    for each in loaded.predicted:
        place = loaded.dataset.columns.locate(int(each.rows[0]))
        found.append(
            f"{each.dummy} predicts the outcome perfectly, so it has no finite coefficient. It is "
            f"dropped with {len(each.rows):,} row(s), the first {place}."
            + _about_new_base(each.dummy, loaded.model)
        )
    return found


def _about_new_base(dummy: Dummy, model: Model) -> str:
    for base in model.bases:
        column, level = model.factors[base.factor], dummy.values.get(base.factor)
        if len(dummy.values) == 1 and isinstance(column, Labels) and level is not None:
            came_first = column.levels.index(str(level)) < column.levels.index(str(base.level))
            return f" The base level is now {base.level}." if came_first else ""
    return ""


def _check_bases(found: list[Predicted]) -> None:
    """Refuse to drop a base level that the formula names. Any other gives way to the next."""
    for each in found:
        (factor, level), *others = each.dummy.values.items()
        if named_bases(factor) == [level] and not others:
            raise InputError(
                f"{factor}: {each.dummy} predicts the outcome perfectly, so no other level has a "
                "finite coefficient against it. Choose another base."
            )


class _Search:
    """One pass over a model's dummies."""

    def __init__(self, loaded: ModelData, request: Request, effects: bool) -> None:
        self.model, self.panel, self.effects = loaded.model, loaded.model.panel, effects
        family = request.family.for_outcome(self.panel.y, request.family_options)
        self.signs = family.separation_sign(family.encode(self.panel))
        self.informative = self._informative(family)

    def _informative(self, family: Family) -> Mask:
        """Return which rows the effects, or the intercept, do not predict on their own."""
        size = self.panel.n_rows
        if not self.effects:
            return np.full(size, abs(self.signs.sum()) < size)
        return np.isin(np.arange(size), prepare(self.panel, family).rows)

    def predicted(self) -> list[Predicted]:
        """Return the dummies that separate the outcome, each with rows that no earlier one has.

        Levels come before the cells of interactions, and rare ones before common ones.
        """
        if not self.signs.any():
            return []
        model, rows = self.model, np.flatnonzero(self.model.kept)
        regressors = model.common if self.effects else model.common + model.slopes
        suspects = [
            dummy
            for dummy in dummies_of(model, regressors)
            if self._rows_of(dummy.holds(model.factors, rows), self.informative).any()
        ]
        suspects.sort(key=lambda dummy: (len(dummy.values), dummy.holds(model.factors, rows).sum()))
        found, left = [], np.ones(len(rows), dtype=bool)
        for dummy in self._in_the_model(suspects):
            lost = left & self._rows_of(dummy.holds(model.factors, rows), self.informative & left)
            if lost.any():
                found.append(Predicted(dummy, rows[lost]))
                left &= ~lost
        return found

    def _rows_of(self, on: Mask, used: Mask) -> Mask:
        """Return the rows to leave out, if the dummy separates the outcome in the `used` rows."""
        if self.effects:
            return _within_units(self.panel, self.signs, on, used)
        signs = self.signs[on & used]
        one_way = len(signs) > 0 and abs(signs.sum()) == len(signs)
        return on if one_way else np.zeros_like(on)

    def _in_the_model(self, dummies: list[Dummy]) -> list[Dummy]:
        """Return the dummies that equal some combination of the regressors.

        Without an intercept, or a term's lower orders, a base level or a cell need not have a
        coefficient of its own.
        """
        if not dummies:
            return []
        panel, rows = self.panel, np.flatnonzero(self.model.kept)
        columns = [*panel.x] if self.effects else [*panel.x, *panel.z]
        if self.effects or panel.constant == INTERCEPT:
            columns.append(np.ones(panel.n_rows))
        elif panel.constant:
            columns.append(panel.extra[panel.constant])
        x = np.transpose([column / (np.abs(column).max() or 1) for column in columns])
        wanted = np.transpose([dummy.holds(self.model.factors, rows) for dummy in dummies])
        gaps = np.abs(wanted - x @ np.linalg.lstsq(x, wanted.astype(float))[0]).max(axis=0)
        return [dummy for dummy, gap in zip(dummies, gaps, strict=True) if gap < 1e-6]


def _within_units(panel: Panel, signs: Floats, on: Mask, used: Mask) -> Mask:
    """Return the rows to leave out, if the dummy separates the outcome beside unit effects.

    Only units with both values of the dummy count. As its coefficient rises, such a unit's
    likelihood rises for ever if its rows with the dummy all have the sign 1, or, with the unit's
    effect falling in step, if its other rows all have the sign -1.
    """

    def by_unit(values: Floats | Mask) -> Floats:
        return group_sums(values, panel.unit_start)

    rows_on, rows_off = by_unit(used & on), by_unit(used & ~on)
    signs_on, signs_off = by_unit(signs * (used & on)), by_unit(signs * (used & ~on))
    varies = np.abs(signs_on + signs_off) < rows_on + rows_off
    is_counted = varies & (rows_on > 0) & (rows_off > 0)
    for sign in (1, -1):
        on_predicted, off_predicted = sign * signs_on == rows_on, -sign * signs_off == rows_off
        if is_counted.any() and (on_predicted | off_predicted)[is_counted].all():
            keeps_on = varies & (rows_on > 0) & ~(is_counted & on_predicted)
            if keeps_on.any():  # the dummy stays in the data, so no unit need go for having it
                keeps_on |= by_unit(~on) == 0
            return on != keeps_on[panel.unit]
    return np.zeros(panel.n_rows, dtype=bool)
