"""The adjusted score of a sample, with each unit's computed in the best way that applies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask, Objects
from hospido_mc.core.panel import Panel, group_sums, offsets, owners, run_start
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import Options
from hospido_mc.estimators.fixed.profile_score.closed import Closed, has_closed_form
from hospido_mc.estimators.fixed.profile_score.exact import Listed
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment, profile_scores
from hospido_mc.estimators.fixed.profile_score.simulated import Simulated
from hospido_mc.estimators.fixed.profile_score.tiled.drawn import TilesDrawn
from hospido_mc.estimators.fixed.profile_score.tiled.fit import COARSE, PRECISE
from hospido_mc.estimators.fixed.profile_score.tiled.listed import TilesListed
from hospido_mc.estimators.fixed.profile_score.tiled.tile import can_tile
from hospido_mc.families import Family
from hospido_mc.likelihood.sample import Sample

MAX_SEQUENCES = 2**14  # of one unit
MAX_LISTED_ROWS = 20_000_000  # of one panel; they take about 3 GB
PART_ROWS = 4000  # of a batch at a time; lists and simulated copies are many times as large
TILED_PART_ROWS = 24_000  # tiles keep little more than the effects
DRAWS = 50
# The control variate divides a draw's variance by at least about a third of the unit's rows after
# the first. So many of those rows in all are then no noisier than DRAWS plain draws.
CONTROLLED_ROWS, FEWEST_DRAWS = 180, 12
# It does less for the coefficient of a lagged outcome that can wander, as a binary one cannot.
FEWEST_IF_WANDERING = 32

# From theta and the panels to update to each unit's adjusted statistic, (m, units).
ByUnit = Callable[[Floats, Integers], Floats]


class Way(StrEnum):
    """The ways of taking the expectation."""

    AUTO = "auto"
    CLOSED = "closed"
    EXACT = "exact"
    SIMULATED = "simulated"


def is_tiled(panel: Panel, family: Family, options: Options) -> bool:
    """Say whether the score can be computed in the quick way of the package `tiled`."""
    return can_tile(panel, family) and not options["normalised"]


def controlled_draws(periods: int, panel: Panel, family: Family) -> int:
    """Return the default number of draws, with the control variate, for a unit of this length."""
    fewest = FEWEST_IF_WANDERING if panel.outcome_lags and family.outcomes != 2 else FEWEST_DRAWS
    return max(CONTROLLED_ROWS // max(periods - 1, 1), fewest)


def independent_parts(sample: Sample) -> tuple[Panel, Integers]:
    """Return the smallest sets of rows that can be redrawn on their own, and each one's unit.

    The sets are the units of a new batch, and the second result has their units in the source.

    In a static model these are the sample's cells. In a dynamic one every row feeds the next,
    so they are the whole units that have any information. They have no weights, since the chance
    of an outcome does not depend on how much its unit counts.
    """
    source = replace(sample.source, weights=None, clusters={})
    if source.outcome_lags:
        units = sample.cell_unit[sample.unit_cells[:-1]]
        return source.take(units, sample.panel_units), units
    cells = source.with_rows(sample.rows, sample.cell_start, sample.panel_start)
    slopes = sample.q - 1  # none if the slope variable has become two cells
    return replace(cells, z=cells.z[:slopes], z_names=cells.z_names[:slopes]), sample.cell_unit


class Adjusted:
    """An adjustment of a sample's units as a function of theta."""

    def __init__(
        self, problem: Problem, sample: Sample, adjustment: Adjustment, options: Options
    ) -> None:
        self.sample = sample
        self.units, source_unit = independent_parts(sample)
        self.unit_start = run_start(source_unit)
        self.weights = unit_weights(sample.source)[source_unit]
        # Each way, after the units that it serves.
        self.ways: list[tuple[Integers, ByUnit]] = []
        self.simulated = np.zeros(self.units.n_units, dtype=bool)
        if self.units.n_units:
            self._choose_ways(problem, adjustment, options)

    def _choose_ways(self, problem: Problem, adjustment: Adjustment, options: Options) -> None:
        listable = self._listable(options["method"], options["max_sequences"])
        self.simulated = ~listable
        for chosen, way in ((listable, self._listed), (self.simulated, self._drawn)):
            if chosen.any():
                units = self._chosen(chosen)
                self.ways.append((np.flatnonzero(chosen), way(units, problem, adjustment, options)))

    def _listed(
        self, units: Panel, problem: Problem, adjustment: Adjustment, options: Options
    ) -> ByUnit:
        return Listed(units, problem.family, self.sample.omitted, adjustment)

    def _drawn(
        self, units: Panel, problem: Problem, adjustment: Adjustment, options: Options
    ) -> ByUnit:
        family, omitted, draws = problem.family, self.sample.omitted, options["draws"] or DRAWS
        return Simulated(units, family, omitted, adjustment, draws=draws, seeds=problem.seeds)

    def _chosen(self, chosen: Mask) -> Panel:
        return self.units.take(np.flatnonzero(chosen), offsets(chosen)[self.units.panel_start])

    def _listable(self, method: str, most: int) -> Mask:
        """Mark the units whose outcome sequences are few enough to list."""
        units, outcomes = self.units, self.sample.family.outcomes
        sizes = np.diff(units.unit_start)
        if method == Way.SIMULATED or not outcomes or set(units.outcome_lags.values()) - {1}:
            return np.zeros(len(sizes), dtype=bool)
        sequences = float(outcomes) ** sizes
        short = sequences <= (MAX_SEQUENCES if method == Way.EXACT else most)
        listed_rows = group_sums(np.where(short, sequences * sizes, 0), units.panel_start)
        fits = listed_rows <= MAX_LISTED_ROWS
        if method == Way.EXACT and not (short.all() and fits.all()):
            raise InputError(
                f"PS can list {MAX_SEQUENCES:,} sequences per unit and {MAX_LISTED_ROWS:,} rows in "
                "all, and this panel needs more. Use method auto."
            )
        return short & fits[owners(units.panel_start)]

    def totals(self, theta: Floats, panels: Integers, m: int) -> Floats:
        """Return each informative unit's adjusted statistic times its weight, (m, units)."""
        values = np.zeros((m, self.units.n_units))
        for units, way in self.ways:
            values[:, units] = way(theta, panels)
        return group_sums(values * self.weights, self.unit_start)


class AdjustedScore(Adjusted):
    """The adjusted score (I - E)^order s as a function of theta, for the root finders."""

    def __init__(self, problem: Problem, sample: Sample, order: int, options: Options) -> None:
        self.closed: Closed | None = None
        self.listed: TilesListed | None = None
        adjustment = Adjustment(profile_scores, (order,), options["normalised"])
        super().__init__(problem, sample, adjustment, options)

    def _choose_ways(self, problem: Problem, adjustment: Adjustment, options: Options) -> None:
        method, family, sample = options["method"], problem.family, self.sample
        if method in (Way.AUTO, Way.CLOSED) and has_closed_form(family, sample.q, self.units):
            self.closed = Closed(self.units, family, sample.omitted, self.weights)
            self.ways.append((np.arange(self.units.n_units), self.closed))
        elif method == Way.CLOSED:
            raise InputError("PS has no closed form for this model. Use method auto.")
        else:
            super()._choose_ways(problem, adjustment, options)

    def _listed(
        self, units: Panel, problem: Problem, adjustment: Adjustment, options: Options
    ) -> ByUnit:
        if not is_tiled(units, problem.family, options):
            return super()._listed(units, problem, adjustment, options)
        omitted, threads = self.sample.omitted, problem.solver.threads
        self.listed = TilesListed(units, problem.family, omitted, adjustment.depth, threads)
        return self.listed

    def _drawn(
        self, units: Panel, problem: Problem, adjustment: Adjustment, options: Options
    ) -> ByUnit:
        if not is_tiled(units, problem.family, options):
            return super()._drawn(units, problem, adjustment, options)
        controlled = options["control_variate"]

        def draws(periods: int) -> int:
            usual = controlled_draws(periods, units, problem.family) if controlled else DRAWS
            return options["draws"] or usual

        return TilesDrawn(
            units,
            problem.family,
            self.sample.omitted,
            adjustment,
            draws=draws,
            controlled=controlled,
            seeds=problem.seeds,
            threads=problem.solver.threads,
        )

    @contextmanager
    def searching(self) -> Iterator[None]:
        """Let the listed sequences' effects lag behind theta while a root is searched for.

        They catch up as the steps shrink, and most values of the score then take one pass over the
        rows.
        """
        if self.listed:
            self.listed.tolerance = COARSE
        yield
        if self.listed:
            self.listed.tolerance = PRECISE

    def by_unit(self, theta: Floats, panels: Integers) -> Floats:
        """Return each informative unit's adjusted score times its weight, (K, units)."""
        scores = self.totals(theta, panels, theta.shape[1])
        scores[self.sample.pinned[owners(self.sample.panel_units)].T] = 0
        return scores

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        return group_sums(self.by_unit(theta, panels), self.sample.panel_units).T

    @property
    def share_simulated(self) -> Floats:
        """Return the share of each panel's units whose score is simulated, (panels,)."""
        start = self.units.panel_start
        return group_sums(self.simulated, start) / np.maximum(np.diff(start), 1)

    def describe(self, with_share: bool) -> Objects:
        """Say in words how each panel's score is computed."""

        def words(share: float) -> str:
            if self.closed:
                return "closed form"
            if share in (0, 1):
                return "simulated" if share else "exact"
            return f"exact, {share:.0%} simulated" if with_share else "exact and simulated"

        return np.array([words(share) for share in self.share_simulated], dtype=object)
