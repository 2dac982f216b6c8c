"""Drawing a design's panels.

A random stream is the sequence of numbers from one generator. Its seed consists of a hash of the
design's process, a purpose, a replication's number and the study's seed. So a replication's data do
not depend on which other replications are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hospido_mc.core.arrays import AnyArray, Mask
from hospido_mc.core.panel import Panel, offsets
from hospido_mc.designs.columns import DrawnColumns
from hospido_mc.designs.design import Design, Redraw
from hospido_mc.designs.generated import generate
from hospido_mc.designs.process import DesignError, draw_process, seen_rows
from hospido_mc.designs.scope import Generators, Scope, Source
from hospido_mc.designs.seeding import generators_of
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.model import Model, build_model
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.selection import WIDEST_WEIGHTS, select

# Raised by one whenever a change moves the panels, or the model columns built from them.
REVISION = 1


class Purpose(IntEnum):
    """What a random stream is for. The number is part of the stream's seed."""

    VARIABLES = 0
    ERRORS = 1
    ESTIMATORS = 2
    BOOTSTRAP = 3


@dataclass(frozen=True)
class Streams:
    """The source of all of a study's random generators."""

    seed: int
    design_draws: int = 1  # the number of draws of the variables, which replications use in turn

    def entropy(self, design: Design, purpose: Purpose, number: int) -> tuple[int, ...]:
        """Return the seed of one generator. `number` counts replications, or variables' draws."""
        return (design.process_hash, int(purpose), int(number), self.seed)

    def generators(self, design: Design, purpose: Purpose, numbers: Sequence[int]) -> Generators:
        """Return a random generator for the `purpose`, for each of `numbers`."""
        return generators_of([self.entropy(design, purpose, n) for n in numbers])

    def variable_draws(self, design: Design, replications: Sequence[int]) -> Sequence[int]:
        """Return which draw of the variables each replication uses, or the one that all use."""
        if design.redraw is Redraw.ALL:
            return replications
        draws = [(number - 1) % self.design_draws + 1 for number in replications]
        return draws[:1] if len(set(draws)) == 1 else draws


@dataclass(frozen=True)
class Process:
    """Everything that was drawn for a batch of replications, including what no estimator sees."""

    scope: Scope
    n_panels: int
    presample: int  # how many periods before 1 are among the rows
    present: Mask | None = None  # which of the rows are seen, if not all of them

    def rows(self, values: AnyArray) -> AnyArray:
        """Return an array of the scope as the observed rows, by replication, unit and period."""
        design = self.scope.design
        periods = self.presample + design.T
        shape = (self.n_panels, design.n, periods)
        # Transpose before broadcasting, since many values are the same in every replication.
        by_unit = np.ascontiguousarray(values[-periods:].transpose(1, 2, 0))
        if by_unit.shape != shape:
            by_unit = np.broadcast_to(by_unit, shape)
        flat = by_unit.ravel()
        return flat if self.present is None else flat[self.present]


@dataclass(frozen=True)
class Simulation:
    """A batch of drawn panels, with the process and the columns that it was made from."""

    process: Process | None  # None if a user's generator drew the data
    columns: Columns
    model: Model


def draw_panel(design: Design, streams: Streams, replications: Sequence[int]) -> Panel:
    """Return the design's panels in the given `replications`, which count from 1, as one batch."""
    return simulate(design, streams, replications).model.panel


def simulate(design: Design, streams: Streams, replications: Sequence[int]) -> Simulation:
    """Return the design's panels in the given `replications`, with all that was drawn for them."""
    presample = design.presample if design.reads_other_periods else 0
    process, columns = _draw(design, streams, replications, design.observed, presample)
    fitted = columns.time >= 1
    try:
        model = build_model(design.model, columns, fitted, design.extra, sampling=design.sampling)
    except InputError as error:
        _check_sampling(design.sampling, columns, fitted)
        raise DesignError(str(error), ("model",)) from None
    panel = model.panel
    if panel.history:  # estimators see no period before those that the model's lags reach
        panel = replace(panel, history=panel.history.since(1 - design.depth))
    if design.ready_lags:
        panel = replace(panel, outcome_lags={**panel.outcome_lags, **design.ready_lags})
    if not design.fitted.accepts(panel.y).all():
        raise DesignError(
            f"the {design.fitted.name} family fits outcomes that are {design.fitted.support}, "
            f"but {design.model.outcome} takes other values. Change the model or the family.",
            ("family",),
        )
    if panel.second and not design.fitted.accepts_second(panel.second.y).all():
        raise DesignError(
            f"the {design.fitted.name} family's second outcome must be "
            f"{design.fitted.second_support}, but {panel.second.name} takes other values.",
            ("equation",),
        )
    return Simulation(process, columns, replace(model, panel=panel))


def _check_sampling(sampling: Sampling, columns: Columns, fitted: Mask) -> None:
    """Raise a DesignError under the config key of a faulty subset, weights or clusters, if any."""
    parts = {
        "subset": Sampling(subset=sampling.subset),
        "weights": Sampling(weights=sampling.weights),
        "cluster": Sampling(clusters=sampling.clusters),
    }
    for key, part in parts.items():
        try:
            select(part, columns)
        except InputError as error:
            raise DesignError(str(error), (key,)) from None
    selection = select(sampling, columns)
    kept = selection.among(fitted)
    assert kept is not None
    try:
        selection.check_weights(kept, columns)
    except InputError:
        raise DesignError(
            f"'{sampling.weights}' cannot be the weights in some draws. They must be finite, not "
            f"negative, and if positive within a factor of {WIDEST_WEIGHTS:.0e} of each other.",
            ("weights",),
        ) from None


def draw_columns(
    design: Design, streams: Streams, replications: Sequence[int], names: Sequence[str]
) -> Columns:
    """Return the observed rows of the variables `names`, with the periods that lags need."""
    return _draw(design, streams, replications, names, design.presample)[1]


def _draw(
    design: Design,
    streams: Streams,
    replications: Sequence[int],
    names: Sequence[str],
    presample: int,
) -> tuple[Process | None, Columns]:
    if design.generator is not None:
        # A user's function gets NumPy's own objects, down to the seed sequence.
        seeds = [streams.entropy(design, Purpose.ERRORS, number) for number in replications]
        generators = [np.random.default_rng(seed) for seed in seeds]
        return None, generate(design.generator, design, generators, names)
    scope = Scope(design)
    draws = streams.variable_draws(design, replications)
    fixed = streams.generators(design, Purpose.VARIABLES, draws)
    fresh = Source(streams.generators(design, Purpose.ERRORS, replications))
    draw_process(scope, fixed, fresh)
    process = Process(scope, len(replications), presample)
    seen = seen_rows(scope, fresh)
    if seen is not None:
        process = replace(process, present=process.rows(seen))
    return process, _as_columns(process, names)


def _as_columns(process: Process, names: Sequence[str]) -> Columns:
    design = process.scope.design
    n_periods = process.presample + design.T
    n_units = process.n_panels * design.n
    columns = {name: process.rows(process.scope.values[name]) for name in names}
    time = np.tile(np.arange(1 - process.presample, design.T + 1), n_units)
    sizes = np.full(n_units, n_periods)
    if process.present is not None:
        time = time[process.present]
        sizes = process.present.reshape(n_units, n_periods).sum(axis=1)
    panel_start = np.arange(process.n_panels + 1) * design.n
    return DrawnColumns(columns, unit_start=offsets(sizes), time=time, panel_start=panel_start)
