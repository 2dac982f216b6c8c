"""The one data structure: a batch of independent panels in flat columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask

INTERCEPT = "(Intercept)"
BATCH_ROWS = 120_000  # enough to hide Python's overhead, few enough to stay in the L3 cache


@dataclass(frozen=True)
class Equation:
    """A model's second equation, on the rows of its `Panel`."""

    name: str  # of its outcome; empty if it has none
    y: Floats  # zeros if it has no outcome
    x: Floats  # (k, rows)
    x_names: tuple[str, ...]
    intercept: bool = True
    offset: Floats | None = None

    def take(self, rows: Integers) -> "Equation":
        """Return the equation on these rows."""
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, y=self.y[rows], x=self.x.take(rows, axis=1), offset=offset)


@dataclass(frozen=True)
class Lineage:
    """What a term is made of."""

    series: str  # it is this, so many periods back
    lag: int = 0
    variables: frozenset[str] = frozenset()  # the columns of the data that it uses


@dataclass(frozen=True)
class History:
    """The values that the fitted rows do not show, such as those of rows that only supply lags.

    All but the last are (entries,), sorted by unit. A level that is not known is not finite.
    """

    y: Floats
    series: Mapping[str, Floats]  # those of the terms' lineages, and the `extra` columns
    time: Integers
    unit: Integers  # as the data number them
    unit_of_row: Integers  # the same for each row of the `Panel`, (rows,)

    def take(self, rows: Integers) -> "History":
        """Return the history for these rows of the panel."""
        return replace(self, unit_of_row=self.unit_of_row[rows])

    def since(self, period: int) -> "History | None":
        """Return the history from this period on, or None if that leaves nothing."""
        keep = self.time >= period
        if not keep.any():
            return None
        series = {name: values[keep] for name, values in self.series.items()}
        return History(self.y[keep], series, self.time[keep], self.unit[keep], self.unit_of_row)


@dataclass(frozen=True)
class Panel:
    """One or more data sets that share a model, with rows sorted by data set, unit and period.

    Attributes:
        y: The outcome, (rows,).
        x: Regressors with common coefficients, (k, rows).
        z: Regressors with a slope per unit, (q - 1, rows). Every unit also has an intercept.
        time: Periods as integers that differ by 1 between adjacent periods, (rows,).
        unit_start: Unit i has the rows unit_start[i]:unit_start[i + 1], (units + 1,).
        panel_start: Data set p has the units panel_start[p]:panel_start[p + 1], (panels + 1,).
        x_names: The terms in x.
        z_names: The terms in z.
        outcome_lags: For each term built from past outcomes, its lag if it is the plain lagged
            outcome, and 0 if it is any other function of them.
        extra: Further columns by name, each (rows,).
        constant: What estimators without unit effects add to x: the intercept, or where the
            formula removes that, either nothing or the dummy in `extra` that takes its place.
        offset: What joins each row's index with a coefficient of 1, (rows,).
        weights: What multiplies each row's log likelihood, (rows,). All are positive.
        groups: For each further set of effects, each row's level, counted from 0, (rows,). Two
            data sets do not share an effect by having the same level.
        clusters: Each row's cluster, for the one or two ways of clustering standard errors.
        second: The second equation, in a family that has one. In a row that it does not select,
            whatever the first equation lacks is 0.
        levels: What the outcomes 0, 1, 2, ... are called, if they are unordered categories.
        lineage: For each term in x, what it is made of.
        history: The units' values in other periods, if any, which serve as instruments.
    """

    y: Floats
    x: Floats
    z: Floats
    time: Integers
    unit_start: Integers
    panel_start: Integers
    x_names: tuple[str, ...]
    z_names: tuple[str, ...] = ()
    outcome_lags: Mapping[str, int] = field(default_factory=dict)
    extra: Mapping[str, Floats] = field(default_factory=dict)
    constant: str | None = INTERCEPT
    offset: Floats | None = None
    weights: Floats | None = None
    groups: Mapping[str, Integers] = field(default_factory=dict)
    clusters: Mapping[str, Integers] = field(default_factory=dict)
    second: Equation | None = None
    levels: tuple[str, ...] = ()
    lineage: Mapping[str, Lineage] = field(default_factory=dict)
    history: History | None = None

    @property
    def n_rows(self) -> int:
        """Return the number of rows in the whole batch."""
        return len(self.y)

    @property
    def n_units(self) -> int:
        """Return the number of units in the whole batch."""
        return len(self.unit_start) - 1

    @property
    def n_panels(self) -> int:
        """Return the number of data sets in the batch."""
        return len(self.panel_start) - 1

    @property
    def panel_rows(self) -> Integers:
        """Return the number of rows in each data set, (panels,)."""
        return np.diff(self.row_start)

    @cached_property
    def unit(self) -> Integers:
        """Return the unit of each row, counted from 0, (rows,)."""
        return owners(self.unit_start)

    @property
    def row_start(self) -> Integers:
        """Return each data set's offsets in rows, (panels + 1,)."""
        return self.unit_start[self.panel_start]

    @cached_property
    def mean_weight(self) -> Floats:
        """Return the mean weight of each data set's rows, (panels,)."""
        if self.weights is None:
            return np.ones(self.n_panels)
        total = group_sums(self.weights, self.row_start)
        return np.where(total > 0, total / np.maximum(self.panel_rows, 1), 1)

    @cached_property
    def relative_weights(self) -> Floats | None:
        """Return the weights, scaled to a mean of 1 in each data set.

        Estimators work with these, so that no tolerance depends on the weights' scale.
        """
        if self.weights is None:
            return None
        return self.weights / np.repeat(self.mean_weight, self.panel_rows)

    def is_constant_in_units(self, column: AnyArray) -> bool:
        """Say whether the column has a single value within each unit."""
        return bool((column == column[self.unit_start[self.unit]]).all())

    @property
    def terms(self) -> dict[str, Floats]:
        """Return the columns of x and then of z, by name."""
        return dict(zip(self.x_names + self.z_names, [*self.x, *self.z], strict=True))

    def with_common_slopes(self, added: Mapping[str, Floats] | None = None) -> "Panel":
        """Return the batch in which the variables with unit slopes are ordinary regressors.

        The `added` columns follow them, except those whose names the model already has.
        """
        if not (self.z_names or added):
            return self
        terms = self.terms
        for name, values in (added or {}).items():
            terms.setdefault(name, values)
        x = np.array(list(terms.values())).reshape(len(terms), self.n_rows)
        return replace(self, x=x, x_names=tuple(terms), z=self.z[:0], z_names=())

    def take(self, units: Integers, panel_start: Integers) -> "Panel":
        """Return a batch that is made of these units, which may repeat."""
        sizes = np.diff(self.unit_start)[units]
        rows = ranges(self.unit_start[units], sizes)
        return self.with_rows(rows, offsets(sizes), panel_start)

    def repeated(self, times: int) -> "Panel":
        """Return a batch with this many copies of the whole batch."""
        sizes, units = np.diff(self.unit_start), np.diff(self.panel_start)
        rows = np.tile(np.arange(self.n_rows), times)
        return self.with_rows(rows, offsets(np.tile(sizes, times)), offsets(np.tile(units, times)))

    def part(self, first: int, end: int) -> "Panel":
        """Return the panels first:end of the batch."""
        if first == 0 and end >= self.n_panels:
            return self
        start = self.panel_start[first : end + 1]
        return self.take(np.arange(start[0], start[-1]), start - start[0])

    def single(self, index: int) -> "Panel":
        """Return one panel of the batch."""
        return self.part(index, index + 1)

    def where(self, keep: Mask) -> "Panel":
        """Return the rows that `keep` marks. Units that are left without rows are removed."""
        sizes = np.diff(offsets(keep)[self.unit_start])
        panel_start = offsets(sizes > 0)[self.panel_start]
        return self.with_rows(np.flatnonzero(keep), offsets(sizes[sizes > 0]), panel_start)

    def with_rows(self, rows: Integers, unit_start: Integers, panel_start: Integers) -> "Panel":
        """Return a batch of these rows, divided into units and panels at these offsets."""
        return replace(
            self,
            y=self.y[rows],
            x=self.x.take(rows, axis=1),
            z=self.z.take(rows, axis=1),
            time=self.time[rows],
            unit_start=unit_start,
            panel_start=panel_start,
            extra={name: column[rows] for name, column in self.extra.items()},
            offset=None if self.offset is None else self.offset[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups={name: codes[rows] for name, codes in self.groups.items()},
            clusters={name: codes[rows] for name, codes in self.clusters.items()},
            second=None if self.second is None else self.second.take(rows),
            history=None if self.history is None else self.history.take(rows),
        )


def offsets(sizes: Integers | Mask) -> Integers:
    """Return where each of consecutive groups of these sizes starts, and where the last ends."""
    result = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=result[1:])
    return result


def owners(start: Integers) -> Integers:
    """Return the group of each member, given the groups' offsets."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def ranges(first: Integers, sizes: Integers) -> Integers:
    """Return the ranges first[i]:first[i] + sizes[i], joined end to end."""
    start = offsets(sizes)
    return np.repeat(first - start[:-1], sizes) + np.arange(start[-1])


def group_sums(values: AnyArray, start: Integers) -> Floats:
    """Return the sums over consecutive groups along the last axis. An empty group sums to 0."""
    result = np.zeros((*values.shape[:-1], len(start) - 1))
    filled = np.flatnonzero(np.diff(start))
    if len(filled):
        result[..., filled] = np.add.reduceat(values, start[filled], axis=-1, dtype=float)
    return result


def earlier_rows(unit_start: Integers, time: Integers, lag: int) -> Integers:
    """Return, for each row, the same unit's row `lag` periods before it, or -1 if there is none."""
    found = np.full(len(time), -1)
    first, sizes = unit_start[:-1], np.diff(unit_start)
    # Periods rise within a unit, so that row is at most `lag` positions back.
    for back in range(1, min(lag, sizes.max(initial=0)) + 1):
        hit = np.zeros(len(time), dtype=bool)
        hit[back:] = time[back:] - time[:-back] == lag
        for place in range(back):  # rows so near their unit's start would reach another unit's
            hit[first[sizes > place] + place] = False
        rows = np.flatnonzero(hit)
        found[rows] = rows - back
    return found


def period_steps(unit_start: Integers, time: Integers) -> Integers:
    """Return the periods from each row to its unit's next row, which exceed 1 at a gap."""
    unit = owners(unit_start)
    return np.diff(time)[np.diff(unit) == 0]


def run_start(owner: Integers) -> Integers:
    """Return the offsets of the runs of equal non-negative numbers. This inverts `owners`."""
    return np.flatnonzero(np.diff(owner, prepend=-1, append=-2))


def ranks(keys: Integers) -> tuple[Integers, Integers]:
    """Return each non-negative key's position among the distinct keys, and those keys in order."""
    size = int(keys.max(initial=-1)) + 1
    if size > 8 * len(keys):  # too sparse for a table
        distinct, positions = np.unique(keys, return_inverse=True)
        return positions, distinct
    present = np.zeros(size, dtype=bool)
    present[keys] = True
    if present.all():
        return keys, np.arange(size)
    return offsets(present)[keys], np.flatnonzero(present)


def joint_codes(first: Integers, second: Integers) -> Integers:
    """Return one code for each pair that occurs, counted from 0 and rising with `first`."""
    return ranks(first * (second.max(initial=0) + 1) + second)[0]


def is_nested(fine: Integers, coarse: AnyArray) -> bool:
    """Say whether all rows with one code of `fine` have one value of `coarse`."""
    owner = np.zeros(fine.max(initial=0) + 1, dtype=coarse.dtype)
    owner[fine] = coarse
    return bool((owner[fine] == coarse).all())
