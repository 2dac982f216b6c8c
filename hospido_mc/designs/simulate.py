"""Drawing a design's panels.

Every random stream is seeded by (seed, the design's content, a purpose, a number), so a
replication's data do not depend on which others are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hospido_mc.arrays import AnyArray, Floats, Mask
from hospido_mc.designs.design import OUTCOME, Design, Redraw, Variable
from hospido_mc.designs.generated import generate
from hospido_mc.designs.scope import Generators, Scope, Source
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.model import build_model
from hospido_mc.formula.syntax import Node
from hospido_mc.panel import Panel, offsets

# Raised by one whenever a change moves the panels, or the model columns built from them.
REVISION = 1


class Purpose(IntEnum):
    """What a random stream is for. The number is part of the stream's seed."""

    VARIABLES = 0
    ERRORS = 1
    ESTIMATORS = 2


class DesignError(InputError):
    """A fault in one part of a design, named by its path of config keys."""

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class Streams:
    """A study's random streams."""

    seed: int
    design_draws: int = 1  # how many draws of the variables the replications take turns with

    def entropy(self, design: Design, purpose: Purpose, number: int) -> tuple[int, ...]:
        """The seed of one stream. `number` counts replications, or draws of the variables."""
        return (design.stream, int(purpose), int(number), self.seed)

    def generators(self, design: Design, purpose: Purpose, numbers: Sequence[int]) -> Generators:
        """A random generator for each of these numbers."""
        return [np.random.default_rng(self.entropy(design, purpose, n)) for n in numbers]

    def variable_draws(self, design: Design, replications: Sequence[int]) -> Sequence[int]:
        """Which draw of the variables each replication uses, or the one that all use."""
        if design.redraw is Redraw.ALL:
            return replications
        draws = [(number - 1) % self.design_draws + 1 for number in replications]
        return draws[:1] if len(set(draws)) == 1 else draws


def draw_panel(design: Design, streams: Streams, replications: Sequence[int]) -> Panel:
    """The batch of these replications, which count from 1."""
    columns = draw_columns(design, streams, replications, design.observed)
    try:
        panel = build_model(design.model, columns, columns.time >= 1, design.extra).panel
    except InputError as error:
        raise DesignError(str(error), ("model",)) from None
    if design.ready_lags:
        panel = replace(panel, outcome_lags={**panel.outcome_lags, **design.ready_lags})
    if not design.fitted.accepts(panel.y).all():
        raise DesignError(
            f"the {design.fitted.name} family fits outcomes that are {design.fitted.support}, "
            f"but {design.model.outcome} takes other values. Change the model or the family.",
            ("family",),
        )
    return panel


def draw_columns(
    design: Design, streams: Streams, replications: Sequence[int], names: Sequence[str]
) -> Columns:
    """The observed rows of these variables, with the periods before 1 that lags need."""
    if design.generator is not None:
        generators = streams.generators(design, Purpose.ERRORS, replications)
        return generate(design.generator, design, generators, names)
    scope = Scope(design)
    draws = streams.variable_draws(design, replications)
    fixed = streams.generators(design, Purpose.VARIABLES, draws)
    fresh = Source(streams.generators(design, Purpose.ERRORS, replications))
    feedback: list[Variable] = []  # those that depend on past outcomes, directly or not
    for variable in design.variables:
        if {OUTCOME, *(v.name for v in feedback)} & set(variable.expression.names()):
            feedback.append(variable)
        else:
            _draw_variable(scope, variable, fixed)
    _draw_outcome(scope, feedback, fixed, fresh)
    return _as_columns(scope, names, fresh)


def _as_columns(scope: Scope, names: Sequence[str], fresh: Source) -> Columns:
    """The scope's values as rows, sorted by replication, unit and period."""
    design = scope.design
    n_periods = design.presample + design.T
    n_panels = len(fresh.generators)
    n_units = n_panels * design.n

    def flat(values: AnyArray) -> AnyArray:
        simulated = np.broadcast_to(values, (design.periods, n_panels, design.n))
        return simulated[-n_periods:].transpose(1, 2, 0).ravel()

    columns = {name: flat(scope.values[name]) for name in names}
    time = np.tile(np.arange(1 - design.presample, design.T + 1), n_units)
    sizes = np.full(n_units, n_periods)
    if design.attrition is not None:
        present = flat(_still_present(scope, design.attrition, fresh))
        columns = {name: column[present] for name, column in columns.items()}
        time = time[present]
        sizes = present.reshape(n_units, n_periods).sum(axis=1)
    panel_start = np.arange(n_panels + 1) * design.n
    return Columns(columns, unit_start=offsets(sizes), time=time, panel_start=panel_start)


def _is_valid(scope: Scope, values: Floats) -> bool:
    """Only a design with a data file has missing values."""
    if scope.design.data:
        return not np.isinf(values).any()
    return bool(np.isfinite(values).all())


def _evaluate(
    scope: Scope, node: Node, source: Source, path: tuple[str, ...], *, at: int | None = None
) -> Floats:
    """As `Scope.evaluate`, but a fault is blamed on the config key at `path`."""
    try:
        values = scope.evaluate(node, source, at)
    except InputError as error:
        raise DesignError(str(error), path) from None
    if not _is_valid(scope, values):
        raise DesignError(
            f"'{node}' is undefined or infinite in some draws. Check for the log or root of a "
            "negative number, an argument out of range, or an explosive recursion.",
            path,
        )
    return values


def _draw_variable(scope: Scope, variable: Variable, fixed: Generators) -> None:
    """All periods at once, or one after another if the variable depends on its own past."""
    name, path = variable.name, ("variables", variable.name)
    if variable.initial is None and name not in variable.expression.names():
        values = _evaluate(scope, variable.expression, Source(fixed, variable.per_unit), path)
        if variable.per_unit and len(values) > 1:
            raise DesignError(
                f"'{name}' is a unit's variable, but it changes over time. "
                "Use mean(v) or at(v, period) on variables that do.",
                path,
            )
        scope.values[name] = values
        return
    scope.values[name] = np.zeros((scope.periods, len(fixed), scope.design.n))
    for at in range(scope.periods):
        _advance(scope, variable, fixed, at)


def _advance(scope: Scope, variable: Variable, fixed: Generators, at: int) -> None:
    """Draw a variable in the period at position `at`."""
    node = variable.initial if scope.starts_at(at) and variable.initial else variable.expression
    values = _evaluate(scope, node, Source(fixed), ("variables", variable.name), at=at)
    scope.values[variable.name][at] = values[0]


def _draw_outcome(scope: Scope, feedback: list[Variable], fixed: Generators, fresh: Source) -> None:
    """All periods at once, or one after another if anything depends on past outcomes."""
    design, family = scope.design, scope.design.family
    assert design.index is not None
    phi = family.internal(np.array([[design.parameters[name] for name in family.ancillary]]))[0]
    noise = scope.noise(family.noise, fresh) if design.errors is None else np.empty(0)
    uses_outcome = any(OUTCOME in node.names() for node in (design.index, design.errors) if node)
    recursive = bool(feedback) or design.initial is not None or uses_outcome
    positions = range(scope.periods) if recursive else [None]  # None is all periods at once
    given = scope.values.get(OUTCOME, np.full((scope.periods, 1, 1), np.nan))
    for name in (OUTCOME, *(variable.name for variable in feedback)):
        scope.values[name] = np.zeros((scope.periods, len(fresh.generators), design.n))

    for at in positions:
        now = slice(None) if at is None else slice(at, at + 1)
        for variable in feedback:
            _advance(scope, variable, fixed, now.start)
        if scope.starts_at(at) and design.initial is not None:
            eta = _evaluate(scope, design.initial, Source(fixed), ("initial",), at=at)
        else:
            eta = _evaluate(scope, design.index, Source(fixed), ("index",), at=at)
        if design.errors is None:
            error = noise[now]
        else:
            error = _evaluate(scope, design.errors, fresh, ("errors",), at=at)
        with np.errstate(all="ignore"):
            scope.values[OUTCOME][now] = family.draw(eta, phi, error)
        if design.data:  # where the index is missing, the file's own outcome stands
            np.copyto(scope.values[OUTCOME][now], given[now], where=np.isnan(eta))
    if not _is_valid(scope, scope.values[OUTCOME]):
        raise DesignError("the outcome overflows. Make the index smaller.", ("index",))


def _still_present(scope: Scope, attrition: Node, fresh: Source) -> Mask:
    """From period 2 on, a unit leaves for good with the probability that `attrition` gives."""
    chance = _evaluate(scope, attrition, fresh, ("attrition",))
    if ((chance < 0) | (chance > 1)).any():
        raise DesignError("attrition is a probability per period, from 0 to 1.", ("attrition",))
    leaves = scope.noise(lambda rng, shape: rng.random(shape), fresh) < chance
    return ~np.logical_or.accumulate(leaves & (scope.values["t"] >= 2), axis=0)
