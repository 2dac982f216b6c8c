"""Instruments for equations that pair a period t with t - 1.

A strictly exogenous term is its own instrument, as a difference. Any other gives its earlier
levels, a column for each period and lag, in which a level that is not observed counts as 0.
Collapsed, they have one column for each lag, which serves all periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Lineage, Panel, earlier_rows, offsets, owners, ranges
from hospido_mc.errors import suggest
from hospido_mc.estimators.description import Setting
from hospido_mc.options import Option

MAX_INSTRUMENTS = 3000
MAX_ENTRIES = 2 * 10**8  # equations times instruments; they take 1.6 GB
PREDETERMINED, ENDOGENOUS = 1, 2  # the nearest lag of such a term that is a valid instrument
MAX_LAGS, TERMS = Option("integer", low=1, high=10**4), Option("text", (), many=True)
COLLAPSE = Option("flag", False, late=True)


class Exogenous(StrEnum):
    """The instruments that strictly exogenous variables give."""

    DIFFERENCES = "differences"  # one column each
    LEVELS = "levels"  # every period's level, in each period's equation
    ONLY = "only"  # the same, and no other variable gives any


@dataclass(frozen=True)
class Series:
    """A variable's known levels, (entries,), and those of them that instrument period t."""

    values: Floats
    unit: Integers
    period: Integers
    nearest: float = -np.inf  # they run from t - nearest
    furthest: float = np.inf  # back to t - furthest
    collapsed: bool = False  # whether all periods share one column for each lag

    @cached_property
    def periods(self) -> Integers:
        """The periods in which any unit has a level."""
        return np.unique(self.period)

    def window(self, t: Integers) -> tuple[Integers, Integers]:
        """Return where the instruments of each of the periods t begin and end in `periods`."""
        first = self.periods.searchsorted(t - self.furthest)
        return first, self.periods.searchsorted(t - self.nearest, "right")

    def table(self, units: int, fill: float) -> Floats:
        """Return the levels as a table, (periods, units), with `fill` where there is none."""
        levels = np.full((len(self.periods), units), fill)
        levels[self.periods.searchsorted(self.period), self.unit] = self.values
        return levels

    def lags(self, t: Integers) -> Integers:
        """Return the distances from the periods t back to their instruments, each once."""
        lags: set[int] = set()
        for now, first, end in zip(t, *self.window(t), strict=True):
            lags.update((now - self.periods[first:end]).tolist())
        return np.array(sorted(lags), dtype=np.int64)

    def count(self, t: Integers) -> int:
        """Return the number of columns that the series gives to the equations of the periods t."""
        first, end = self.window(t)
        return len(self.lags(t)) if self.collapsed else int((end - first).sum())

    def levels(self, panel: Panel, rows: Integers) -> Iterator[Floats]:
        """Yield the series' instruments for these rows' equations, a column at a time."""
        table, now, unit = self.table(panel.n_units, 0.0), panel.time[rows], panel.unit[rows]
        if self.collapsed:
            for lag in self.lags(np.unique(now)):
                place = np.minimum(self.periods.searchsorted(now - lag), len(self.periods) - 1)
                yield np.where(self.periods[place] == now - lag, table[place, unit], 0)
            return
        for t in np.unique(now):
            for level in table[slice(*self.window(t))]:
                yield np.where(now == t, level[unit], 0)

    def changes(self, panel: Panel) -> list[Floats]:
        """Return instruments for equations in levels: the latest change free of each error."""
        table = dict(zip(self.periods.tolist(), self.table(panel.n_units, np.nan), strict=True))
        latest, served = np.zeros(panel.n_rows), []
        for t in np.unique(panel.time).tolist():
            earlier, rows = t - int(self.nearest), panel.time == t
            if earlier in table and earlier + 1 in table:
                latest[rows] = np.nan_to_num(table[earlier + 1] - table[earlier])[panel.unit[rows]]
                served.append(t)
        if self.collapsed:
            return [latest]
        return [np.where(panel.time == t, latest, 0) for t in served]


@dataclass(frozen=True)
class Instruments:
    """The assumptions about a panel's variables, and the instruments that follow from them."""

    panel: Panel
    predetermined: Sequence[str] = ()
    endogenous: Sequence[str] = ()
    outside: Sequence[str] = ()  # strictly exogenous columns in `Panel.extra`
    exogenous: str = Exogenous.DIFFERENCES
    ma: int = 0  # the order of the errors' moving average
    max_lags: int | None = None
    collapse: bool = False

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The values of the terms and of the outside instruments, by name."""
        return {name: self.panel.extra[name] for name in self.outside} | self.panel.terms

    @cached_property
    def delays(self) -> dict[str, int]:
        """The nearest valid lag of each term that is not strictly exogenous.

        What is built from such a term, as its square or its lag, is taken to be like it.
        """
        listed = dict.fromkeys(self.predetermined, PREDETERMINED)
        listed |= dict.fromkeys(self.endogenous, ENDOGENOUS)
        delays = dict.fromkeys(self.panel.outcome_lags, PREDETERMINED)
        for source, delay in listed.items():
            used = self._lineage(source).variables
            for name in self.panel.x_names:
                inherits = name not in listed and used and used <= self._lineage(name).variables
                if name == source or inherits:
                    delays[name] = max(delay, delays.get(name, 0))
        return delays

    @cached_property
    def strict(self) -> list[str]:
        """The names of the strictly exogenous terms and outside instruments."""
        return [name for name in self.columns if name not in self.delays]

    @cached_property
    def common(self) -> list[str]:
        """The strictly exogenous columns that vary only by period, as period dummies do."""
        _, first, period = np.unique(self.panel.time, return_index=True, return_inverse=True)
        own = {name: self.columns[name] for name in self.strict}
        return [name for name, values in own.items() if (values == values[first][period]).all()]

    @property
    def differenced(self) -> list[str]:
        """The strictly exogenous columns whose differences are instruments."""
        return self.strict if self.exogenous == Exogenous.DIFFERENCES else self.common

    @cached_property
    def sequential(self) -> list[Series]:
        """The series of which only past levels are valid instruments."""
        if self.exogenous == Exogenous.ONLY:
            return []
        plain_lags = [name for name, lag in self.panel.outcome_lags.items() if lag]
        found = [
            self._from_lag(self._series(name), self._lineage(name).lag + delay)
            for name, delay in self.delays.items()
            if name not in plain_lags and not self._follows_another(name)
        ]
        if plain_lags:
            found.append(self._from_lag(self._outcome(plain_lags), ENDOGENOUS))
        return found

    @cached_property
    def series(self) -> list[Series]:
        """All the variables whose levels are instruments."""
        reach = self.max_lags or np.inf
        whole = {}
        for name in self.strict:
            if name not in self.differenced:
                lineage = self._lineage(name)
                nearest, furthest = lineage.lag + 1 - reach, lineage.lag + reach
                own = replace(self._series(name), nearest=nearest, furthest=furthest)
                whole[lineage.series, nearest] = own
        return self.sequential + list(whole.values())

    def too_large(self, setting: Setting, *, copies: int = 1, stacked: bool = False) -> str | None:
        """Return an objection to too many levels, each counted `copies` times, missing or not.

        `stacked` adds the equations in levels.
        """
        panel = self.panel
        equations = panel.time[earlier_rows(panel.unit_start, panel.time, 1) >= 0]
        count = copies * sum(each.count(np.unique(equations)) for each in self.series)
        rows = len(equations)
        if stacked:
            count += len(self.sequential) * (1 if self.collapse else len(np.unique(panel.time)))
            rows += panel.n_rows
        periods = max((len(each.periods) for each in self.series), default=0)
        entries = max(count * (rows * setting.units // panel.n_units), periods * setting.units)
        if count <= MAX_INSTRUMENTS and entries <= MAX_ENTRIES:
            return None
        return (
            f"it takes at most {MAX_INSTRUMENTS:,} instruments, and {MAX_ENTRIES:,} instruments "
            f"times rows; here are {count:,} and {entries:,}. {self.remedy}"
        )

    @property
    def remedy(self) -> str:
        """The sentence that tells a user how to have fewer instruments."""
        if not self.collapse:
            return "Use fewer, with the option collapse=true, or max_lags, or both."
        if self.max_lags is None:
            return "Use fewer, with the option max_lags, as in max_lags=2."
        return "Use fewer, with a smaller max_lags or fewer terms."

    def misnamed(self) -> str | None:
        """Return an objection to an unknown or repeated name in the lists of terms."""
        terms = self.panel.x_names
        for kind, names in (("predetermined", self.predetermined), ("endogenous", self.endogenous)):
            for name in names:
                if name not in terms:
                    return f"the {kind} '{name}' is not a term. {suggest(name, terms)}"
        for name in self.endogenous:
            if name in self.predetermined:
                return f"'{name}' is listed as both predetermined and endogenous. Keep one."
        for name in self.outside:
            if name in terms:
                return f"the instrument '{name}' is a term. List only columns outside the formula."
        return None

    def _lineage(self, name: str) -> Lineage:
        return self.panel.lineage.get(name, Lineage(name))

    def _follows_another(self, name: str) -> bool:
        """Return True for an unlisted, longer lag of a term whose levels serve both."""
        own, others = self._lineage(name), map(self._lineage, self.delays)
        follows = any(each.series == own.series and each.lag < own.lag for each in others)
        return follows and name not in (*self.predetermined, *self.endogenous)

    def _from_lag(self, series: Series, lag: int) -> Series:
        nearest = lag + self.ma
        return replace(series, nearest=nearest, furthest=nearest + (self.max_lags or np.inf) - 1)

    def _series(self, name: str) -> Series:
        """Return the series that this column is, or is a lag of."""
        series, history = self._lineage(name).series, self.panel.history
        lineages = {each: self._lineage(each) for each in self.columns}
        fitted = [(self.columns[n], own.lag) for n, own in lineages.items() if own.series == series]
        return self._gather(fitted, [(history.series[series], 0)] if history else [])

    def _outcome(self, terms: Sequence[str]) -> Series:
        """Return the outcome's series, from itself and these lags, which may come ready-made."""
        panel, history = self.panel, self.panel.history
        fitted = [(panel.y, 0), *((self.columns[n], panel.outcome_lags[n]) for n in terms)]
        if history is None:
            return self._gather(fitted, [])
        hidden = [(history.y, 0)]
        for name in terms:
            lineage = self._lineage(name)
            hidden.append((history.series[lineage.series], panel.outcome_lags[name] - lineage.lag))
        return self._gather(fitted, hidden)

    def _gather(self, fitted: list[tuple[Floats, int]], hidden: list[tuple[Floats, int]]) -> Series:
        """Return a series from columns of the panel and of its history, each with its lag."""
        panel, history, parts = self.panel, self.panel.history, []
        if history is not None:
            source = history.unit_of_row[panel.unit_start[:-1]]  # a resample may repeat one
            first = history.unit.searchsorted(source)
            sizes = history.unit.searchsorted(source, "right") - first
            at, unit = ranges(first, sizes), owners(offsets(sizes))
            parts += [(values[at], unit, history.time[at] - lag) for values, lag in hidden]
        parts += [(values, panel.unit, panel.time - lag) for values, lag in fitted]
        values, unit, period = map(np.concatenate, zip(*parts, strict=True))
        known = np.isfinite(values)
        return Series(values[known], unit[known], period[known], collapsed=self.collapse)


def stacked_columns(columns: Sequence[Floats], equations: int) -> Floats:
    """Return the columns as an array, (instruments, equations), even if there are none."""
    return np.array(columns, dtype=float).reshape(len(columns), equations)
