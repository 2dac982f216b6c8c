"""Recognising, by their values, lags of the outcome that were made before the data came here.

Stata and bife users bring a column such as y_1 in place of writing lag(y). The corrections treat
a lagged outcome unlike an exogenous regressor, so they must know it whatever it is called.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hospido_mc.arrays import Floats, Integers
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.columns import Columns, as_numbers
from hospido_mc.formula.model import Model
from hospido_mc.formula.terms import Formula
from hospido_mc.panel import owners

SCREENED_ROWS = 600  # most candidates fail on these first rows, so the rest are never looked at
GLANCED_ROWS = 200
CLEAR = 1e-2  # a change by this share of the largest value is no rounding
EVIDENCE = 8  # rows off the commonest value; with fewer, a match could be chance
MOST_CATEGORIES = 20
PRECISION = 1e-6  # Stata stores a new variable in single precision


@dataclass(frozen=True)
class Match:
    """How a column depends on the outcome `lag` periods earlier."""

    lag: int
    plain: bool  # it equals that outcome; otherwise it is a function of it, such as a dummy


def find_ready_lags(formula: Formula, columns: Columns, model: Model) -> dict[str, Match]:
    """The model's columns that are built from past outcomes though the formula does not say so,
    and those that it builds in a roundabout way but that equal a plain lag."""
    outcome = as_numbers(model.factors[formula.outcome])
    sources = [outcome]
    names = formula.outcome.names()
    if formula.outcome.kind != "name" and len(names) == 1:  # as status in I(status == 'employed')
        sources.append(as_numbers(columns.columns[names[0]]))
    finder = _LagFinder(columns)

    variables: dict[str, Match | None] = {}
    for name in dict.fromkeys(name for factor in formula.factors for name in factor.names()):
        if name not in names:
            values = as_numbers(columns.columns[name])
            matches = (finder.match(values, source) for source in sources)
            variables[name] = _first_match(matches) or finder.level_before(values, outcome)

    found = {}
    known = model.panel.outcome_lags
    for regressor in model.common + model.slopes:
        if known.get(regressor.name):  # the formula shows it to be a plain lag
            continue
        used = [name for factor in regressor.term for name in factor.names()]
        inherited = _first_match(variables.get(name) for name in used)
        if not (inherited or regressor.name in known):
            continue
        values = np.where(model.kept, regressor.values(model.factors, slice(None)), np.nan)
        own = finder.match(values, outcome)
        if own and own.plain:
            found[regressor.name] = own
        elif inherited and regressor.name not in known:
            found[regressor.name] = Match(inherited.lag, plain=False)
    return found


def _first_match(matches: Iterable[Match | None]) -> Match | None:
    return next((match for match in matches if match is not None), None)


def as_outcome_lags(matches: dict[str, Match]) -> dict[str, int]:
    """In the form of `Panel.outcome_lags`."""
    return {name: match.lag if match.plain else 0 for name, match in matches.items()}


class _LagFinder:
    """Compares columns with the lags of an outcome."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        start, time = columns.unit_start, columns.time
        first_period, last_period = time[start[:-1]], time[start[1:] - 1]
        self.longest = min(int((last_period - first_period).max()), MAX_LAG)
        units = min(int(np.searchsorted(start, SCREENED_ROWS)), len(start) - 1)
        time = time[: start[units]]
        # One rising number for each row, with units too far apart for a lag to reach across.
        self.key = owners(start[: units + 1]) * (np.ptp(time) + self.longest + 1) + time
        self.lags = np.arange(1, self.longest + 1)
        self.first_rows = _earlier(self.key[:GLANCED_ROWS], self.lags[:, None])

    def _screen(self, lag: int) -> tuple[Integers, Integers]:
        """The screened rows that have a row so much earlier, and those rows."""
        earlier = _earlier(self.key, lag)
        later = np.flatnonzero(earlier >= 0)
        return later, earlier[later]

    def _possible_lags(self, values: Floats, outcome: Floats) -> list[int]:
        """Those that a glance at the first rows does not rule out. It takes all lags at once."""
        now = values[: self.first_rows.shape[1]]
        known = (self.first_rows >= 0) & np.isfinite(now) & np.isfinite(outcome[self.first_rows])
        past = np.where(known, outcome[self.first_rows], np.nan)
        order = np.argsort(past, axis=1)  # the unknown come last
        rise = np.diff(np.take_along_axis(past, order, axis=1))
        change = np.diff(np.where(np.isfinite(now), now, 0)[order])
        clear = np.abs(change) > CLEAR * np.abs(now[np.isfinite(now)]).max(initial=0)
        splits_a_tie = (clear & (rise == 0)).any(axis=1)
        moves = clear & (rise > 0)
        turns = (moves & (change > 0)).any(axis=1) & (moves & (change < 0)).any(axis=1)
        is_no_category = (rise > 0).sum(axis=1) >= MOST_CATEGORIES
        return self.lags[~(splits_a_tie | (turns & is_no_category))].tolist()

    def match(self, values: Floats, outcome: Floats) -> Match | None:
        """The shortest lag of the outcome that determines the values, if any does."""
        for lag in self._possible_lags(values, outcome):
            later, earlier = self._screen(lag)
            if not _determines(*_known(outcome[earlier], values[later])):
                continue
            lagged = self.columns.lagged(outcome, lag)
            past, now = _known(lagged, values)
            if _determines(past, now) and self._is_no_chance(values, outcome, lagged, lag):
                return Match(lag, plain=bool((np.abs(now - past) <= _rounding(past)).all()))
        return None

    def level_before(self, values: Floats, outcome: Floats) -> Match | None:
        """Whether the outcome is the change in a variable of which these values are the lag."""
        if not self.longest:
            return None
        later, earlier = self._screen(1)
        if not _equal(values[later] - values[earlier], outcome[earlier], values[later]):
            return None
        change, past = values - self.columns.lagged(values, 1), self.columns.lagged(outcome, 1)
        if _equal(change, past, values) and np.count_nonzero(np.nan_to_num(change)) >= EVIDENCE:
            return Match(1, plain=False)
        return None

    def _is_no_chance(self, values: Floats, outcome: Floats, lagged: Floats, lag: int) -> bool:
        compared = np.isfinite(values) & np.isfinite(lagged)
        counts = np.unique(values[compared], return_counts=True)[1]
        if compared.sum() - counts.max(initial=0) < EVIDENCE:
            return False
        # A unit's initial outcome is a long lag of its last one, but only in that one row.
        rows_by_unit = np.bincount(owners(self.columns.unit_start)[compared])
        if lag > 1 and rows_by_unit.max() == 1:
            return False
        # If today's outcome determines the values too, they say nothing about the past.
        return not _determines(*_known(outcome[compared], values[compared]))


def _earlier(key: Integers, lag: int | Integers) -> Integers:
    """For each row, the one whose key is less by the lag, or -1."""
    place = np.searchsorted(key, key - lag)
    return np.where(key[place] == key - lag, place, -1)


def _known(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(first) & np.isfinite(second)
    return first[both], second[both]


def _rounding(values: Floats) -> Floats:
    """What storage may have changed each value by. A log can be near 0 with no smaller error."""
    size = np.abs(values)
    return PRECISION * (size + size.sum() / max(len(size), 1))


def _equal(first: Floats, second: Floats, scale: Floats) -> bool:
    """Where both are known, up to the rounding of numbers as large as `scale`."""
    both = np.isfinite(first) & np.isfinite(second)
    typical = np.abs(second[both]).sum() / max(both.sum(), 1)
    allowed = np.minimum(_rounding(scale[both]), typical / 100)
    return bool((np.abs(first - second)[both] <= allowed).all())


def _determines(source: Floats, values: Floats) -> bool:
    """Whether the values are a function of the source: a monotone one, unless it is a category."""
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
