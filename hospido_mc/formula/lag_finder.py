"""Comparing a column's values with the past values of an outcome.

Every link that is looked for is exact, up to rounding. A column that is only correlated with past
outcomes, however strongly, is not a lagged outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.panel import owners
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.columns import Columns

SCREENED_ROWS = 600  # most candidates fail on these first rows, so the rest are never looked at
FIRST_CHECK_ROWS = 200  # the rows of an even quicker first check, which tries all lags at once
CLEAR_CHANGE = 1e-2  # a change of this share of the largest value cannot be due to rounding
FEWEST_ROWS = 8  # the rows that must differ from the mode; with fewer, a match could be chance
MOST_CATEGORIES = 20  # a column with more distinct values is treated as continuous
MOST_LAGS_IN_RULE = 5  # the most lags of the outcome that a moving average or the like may use
PRECISION = 1e-6  # Stata stores a new variable in single precision


@dataclass(frozen=True)
class Match:
    """The way in which a column depends on the outcome `lag` periods earlier."""

    lag: int
    plain: bool  # whether it equals that outcome, and is not just a function of it like a dummy
    reverse: bool = False  # whether it determines that outcome, as hours determine having worked


class LagFinder:
    """A set of tests of whether a column is built from the lags of an outcome."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        start, time = columns.unit_start, columns.time
        first_period, last_period = time[start[:-1]], time[start[1:] - 1]
        self.longest = min(int((last_period - first_period).max()), MAX_LAG)
        self.unit = owners(start)
        # Give each row one increasing number, with units too far apart for a lag to reach across.
        self.key = self.unit * (np.ptp(time) + self.longest + 1) + time
        self.screened = np.arange(min(SCREENED_ROWS, len(time)))
        self.lags = np.arange(1, self.longest + 1)
        self.first_rows = self._earlier(self.screened[:FIRST_CHECK_ROWS], self.lags[:, None])

    def _earlier(self, rows: Integers, lag: int | Integers) -> Integers:
        """Return the rows `lag` periods before `rows`, or -1 where there is none."""
        wanted = self.key[rows] - lag
        place = np.minimum(np.searchsorted(self.key, wanted), len(self.key) - 1)
        return np.where(self.key[place] == wanted, place, -1)

    def _screen(self, lag: int, rows: Integers) -> tuple[Integers, Integers]:
        """Return those of `rows` that have a row `lag` periods earlier, and the earlier rows."""
        earlier = self._earlier(rows, lag)
        return rows[earlier >= 0], earlier[earlier >= 0]

    def match(self, values: Floats, outcome: Floats, *, reverse: bool = False) -> Match | None:
        """Return the shortest lag of the outcome that determines the values, if any does.

        With `reverse`, the values must determine that lag, as last year's hours tell whether a
        person worked last year.
        """
        past = np.where(self.first_rows >= 0, outcome[self.first_rows], np.nan)
        now = np.broadcast_to(values[: past.shape[1]], past.shape)
        is_possible = _may_determine(now, past) if reverse else _may_determine(past, now)
        if not is_possible.any():
            return None
        # A column that is constant in the first rows would pass any screen, so add rows in which it
        # differs.
        determined = outcome if reverse else values
        differing = _rows_unlike(determined, determined[np.argmax(np.isfinite(determined))])
        if not len(differing):
            return None
        for lag in self.lags[is_possible].tolist():
            further = self._earlier(differing, -lag) if reverse else differing
            later, earlier = self._screen(lag, np.union1d(self.screened, further[further >= 0]))
            if not _are_linked(outcome[earlier], values[later], reverse):
                continue
            lagged = self.columns.lagged(outcome, lag)
            if not self._rules_out_chance(values, lagged, lag, reverse):
                continue
            # If today's outcome has the same link with the values, they say nothing of the past.
            today = np.where(np.isfinite(lagged), outcome, np.nan)
            if _are_linked(lagged, values, reverse) and not _are_linked(today, values, reverse):
                return Match(lag, plain=is_same(values, lagged), reverse=reverse)
        return None

    def product(self, values: Floats, outcome: Floats, others: Sequence[Floats]) -> Match | None:
        """Return a match if the values are one of `others` times lag(y), or times 1 - lag(y)."""
        rows, earlier = self._screen(1, _rows_unlike(values, 0))
        if not len(rows):
            return None
        in_rows = np.array([other[rows] for other in others])
        for is_complement in (False, True):
            past = 1 - outcome[earlier] if is_complement else outcome[earlier]
            differs = np.abs(in_rows * past - values[rows]) > _rounding(values[rows])
            for j in np.flatnonzero(~differs.any(axis=1)).tolist():
                lagged = self.columns.lagged(outcome, 1)
                if self._is_product(values, others[j], 1 - lagged if is_complement else lagged):
                    return Match(1, plain=False)
        return None

    def _is_product(self, values: Floats, other: Floats, past: Floats) -> bool:
        matters = np.isfinite(values + other + past) & (other != 0)
        if count_off_mode(past[matters]) < FEWEST_ROWS or not is_same(values, other * past):
            return False
        if is_same(values, other):  # 1 - lag(y) is 1 within rounding if the outcome's unit is tiny
            return False
        # An initial outcome times the dummy of the next period is such a product, in that one row.
        return bool(np.bincount(self.unit[matters]).max() > 1)

    def recursion(self, values: Floats, outcome: Floats) -> Match | None:
        """Return a match if the values follow from their own lag and the last few outcomes.

        That covers a moving average, a stock that depreciates, and a dummy for having ever had
        the outcome. The rule must be linear, unless all these take few values.
        """
        for depth in range(1, min(self.longest, MOST_LAGS_IN_RULE) + 1):
            earlier = self._earlier(self.screened, self.lags[:depth, None])
            rows = self.screened[(earlier >= 0).all(axis=0)]
            screened_past = outcome[earlier[:, rows]]
            if not _follows(values[rows], values[rows - 1], screened_past, fewest_rows=1):
                continue
            past = np.array([self.columns.lagged(outcome, lag) for lag in range(1, depth + 1)])
            own = self.columns.lagged(values, 1)
            today = np.where(np.isfinite(past).all(axis=0), outcome, np.nan)[None]
            if _follows(values, own, past) and not _follows(values, own, today):
                return Match(1, plain=False)
        return None

    def is_set_by_period(self, values: Floats) -> bool:
        """Return whether the values are the same for all the units that share a period."""
        period, values = _known(self.columns.time, values)
        periods, first, place = np.unique(period, return_index=True, return_inverse=True)
        return len(periods) < len(period) and bool((values == values[first][place]).all())

    def level_before(self, values: Floats, outcome: Floats) -> Match | None:
        """Return a match if the values are the lag of a variable whose change is the outcome."""
        if not self.longest:
            return None
        later, earlier = self._screen(1, self.screened)
        if not _equal(values[later] - values[earlier], outcome[earlier], values[later]):
            return None
        change, past = values - self.columns.lagged(values, 1), self.columns.lagged(outcome, 1)
        if _equal(change, past, values) and count_off_mode(_known(past, change)[0]) >= FEWEST_ROWS:
            return Match(1, plain=False)
        return None

    def _rules_out_chance(self, values: Floats, lagged: Floats, lag: int, reverse: bool) -> bool:
        """Return whether what is determined varies too much for a link to be an accident."""
        compared = np.isfinite(values + lagged)
        determined, unit = (lagged if reverse else values)[compared], self.unit[compared]
        if lag > 1 or not is_same(values, lagged):
            # Persistent series can agree by chance for many rows, so a spell counts only once.
            is_new = (np.diff(determined, prepend=np.nan) != 0) | (np.diff(unit, prepend=-1) != 0)
            determined = determined[is_new]
        if count_off_mode(determined) < FEWEST_ROWS:
            return False
        # A unit's initial outcome is a long lag of its last one, but only in that one row.
        return lag == 1 or bool(np.bincount(unit).max() > 1)


def _may_determine(source: Floats, values: Floats) -> Mask:
    """Return, for each lag in `source`, (lags, rows), whether it may determine the values.

    This is a quick check, which rules out only the clear failures.
    """
    known = np.isfinite(source) & np.isfinite(values)
    source, values = np.where(known, source, np.nan), np.where(known, values, 0)
    order = np.argsort(source, axis=1)  # the unknown come last
    rise = np.diff(np.take_along_axis(source, order, axis=1))
    change = np.diff(np.take_along_axis(values, order, axis=1))
    clear = np.abs(change) > CLEAR_CHANGE * np.abs(values).max(initial=0)
    splits_a_tie = (clear & (rise == 0)).any(axis=1)
    moves = clear & (rise > 0)
    turns = (moves & (change > 0)).any(axis=1) & (moves & (change < 0)).any(axis=1)
    is_no_category = (rise > 0).sum(axis=1) >= MOST_CATEGORIES
    return ~(splits_a_tie | (turns & is_no_category))


def _are_linked(outcome: Floats, values: Floats, reverse: bool) -> bool:
    """Return whether the outcome determines the values, or with `reverse`, they determine it."""
    outcome, values = _known(outcome, values)
    return _determines(values, outcome) if reverse else _determines(outcome, values)


def is_same(values: Floats, lagged: Floats) -> bool:
    """Return whether `values` and `lagged` are equal, up to rounding, wherever both are known."""
    values, lagged = _known(values, lagged)
    return bool((np.abs(values - lagged) <= _rounding(lagged)).all())


def count_off_mode(values: Floats) -> int:
    """Return how many of the values differ from the commonest one."""
    return int(len(values) - np.unique(values, return_counts=True)[1].max(initial=0))


def _follows(values: Floats, own: Floats, past: Floats, fewest_rows: int = FEWEST_ROWS) -> bool:
    """Return whether the values follow from `own` and `past`, (lags, rows), but not `own` alone.

    At least `fewest_rows` rows must show that the past matters.
    """
    known = np.isfinite(values + own + past.sum(axis=0))
    values, own, past = values[known], own[known], past[:, known]
    if len(values) < 2 * FEWEST_ROWS + len(past):
        return False
    # The mean is taken out first, so that the rule does not depend on a column's origin.
    columns = np.vstack([own, past])
    columns = (columns - columns.mean(axis=1, keepdims=True)).T
    centred, rounding = values - values.mean(), 4 * _rounding(values).max()
    slopes = np.linalg.lstsq(columns, centred)[0]
    if np.abs(centred - columns @ slopes).max() <= rounding:
        alone = centred - columns[:, :1] @ np.linalg.lstsq(columns[:, :1], centred)[0]
        moved = np.abs(alone) > rounding / CLEAR_CHANGE
        return bool(moved.sum() >= fewest_rows) and _is_needed(values, own, fewest_rows)
    if len(np.unique(values)) > MOST_CATEGORIES:
        return False
    patterns = np.unique(columns, axis=0, return_inverse=True)[1].ravel().astype(float)
    is_few = patterns.max() < min(MOST_CATEGORIES, len(values) / 4)
    return is_few and _determines(patterns, values) and _is_needed(values, own, fewest_rows)


def _is_needed(values: Floats, own: Floats, fewest_rows: int) -> bool:
    """Return whether enough rows differ from what their own last value most often leads to."""
    levels = np.unique(own)
    if len(levels) > MOST_CATEGORIES:
        return True
    return sum(count_off_mode(values[own == level]) for level in levels) >= fewest_rows


def _rows_unlike(values: Floats, usual: float) -> Integers:
    """Return the first rows whose value is not `usual`, reading the whole column only if needed."""
    for part in (values[:SCREENED_ROWS], values):
        rows = np.flatnonzero(np.isfinite(part) & (part != usual))
        if len(rows) >= 2 * FEWEST_ROWS:
            break
    return rows[:FIRST_CHECK_ROWS]


def _known(first: AnyArray, second: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(first) & np.isfinite(second)
    return first[both], second[both]


def _rounding(values: Floats) -> Floats:
    """Return the most by which storage in single precision may have changed each value.

    The bound includes the mean size, since a logarithm can be near 0 with no smaller an error.
    """
    size = np.abs(values)
    return PRECISION * (size + size.sum() / max(len(size), 1))


def _equal(first: Floats, second: Floats, scale: Floats) -> bool:
    """Return whether the two agree where known, up to rounding in numbers of the size `scale`."""
    both = np.isfinite(first) & np.isfinite(second)
    typical = np.abs(second[both]).sum() / max(both.sum(), 1)
    allowed = np.minimum(_rounding(scale[both]), typical / 100)
    return bool((np.abs(first - second)[both] <= allowed).all())


def _determines(source: Floats, values: Floats) -> bool:
    """Return whether `values` is a function of `source`, and monotone if that is continuous."""
    order = np.argsort(source)
    source, values = source[order], values[order]
    change, rounding = np.diff(values), _rounding(values)[1:]
    tied = np.diff(source) == 0
    if (np.abs(change[tied]) > rounding[tied]).any():
        return False
    distinct = len(source) - tied.sum()
    if distinct <= min(MOST_CATEGORIES, len(source) / 4):
        return True
    return bool((change >= -rounding).all() or (change <= rounding).all())
