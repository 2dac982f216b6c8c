"""Drawing a design's data sets.

Every random stream is seeded by (seed, the design's content, a purpose, a number), so a
replication's data do not depend on which others are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.designs.design import OUTCOME, Design, Variable
from hospido_mc.designs.generated import generate
from hospido_mc.designs.scope import Generators, Scope, Source
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.model import build_model
from hospido_mc.formula.syntax import Node
from hospido_mc.panel import Array, Panel, offsets

VARIABLES, ERRORS, ESTIMATORS = range(3)  # the purposes
# Raised by one whenever a change moves the data sets, or the model columns built from them.
REVISION = 1


class DesignError(InputError):
    """A fault in one part of a design, named by its path of config keys."""

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class Streams:
    seed: int
    design_draws: int = 1

    def entropy(self, design: Design, purpose: int, number: int) -> tuple[int, ...]:
        return (design.stream, purpose, int(number), self.seed)

    def generators(self, design: Design, purpose: int, numbers: Sequence[int]) -> Generators:
        return [np.random.default_rng(self.entropy(design, purpose, n)) for n in numbers]

    def variable_draws(self, design: Design, replications: Sequence[int]) -> Sequence[int]:
        """Which draw of the variables each replication uses, or the one that all use."""
        if design.redraw == "all":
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
        generators = streams.generators(design, ERRORS, replications)
        return generate(design.generator, design, generators, names)
    scope = Scope(design)
    draws = streams.variable_draws(design, replications)
    fixed = streams.generators(design, VARIABLES, draws)
    fresh = Source(streams.generators(design, ERRORS, replications))
    feedback: list[Variable] = []
    for variable in design.variables:
        if {OUTCOME, *(v.name for v in feedback)} & set(variable.expression.names()):
            feedback.append(variable)
        else:
            _draw_variable(scope, variable, fixed)
    _draw_outcome(scope, feedback, fixed, fresh)

    shape = (design.presample + design.T, len(replications), design.n)

    def flat(values: Array) -> Array:
        values = np.broadcast_to(values, (design.periods, *shape[1:]))[-shape[0] :]
        return values.transpose(1, 2, 0).ravel()

    columns = {name: flat(scope.values[name]) for name in names}
    time = np.tile(np.arange(design.T + 1 - shape[0], design.T + 1), shape[1] * shape[2])
    sizes = np.full(shape[1] * shape[2], shape[0])
    if design.attrition is not None:
        present = flat(_still_present(scope, design.attrition, fresh))
        columns = {name: column[present] for name, column in columns.items()}
        time, sizes = time[present], present.reshape(len(sizes), -1).sum(axis=1)
    return Columns(columns, offsets(sizes), time, np.arange(shape[1] + 1) * design.n)


def _is_valid(scope: Scope, values: Array) -> bool:
    """Only a design with a data file has missing values."""
    return not np.isinf(values).any() if scope.design.data else bool(np.isfinite(values).all())


def _evaluate(
    scope: Scope, node: Node, source: Source, path: tuple[str, ...], at: int | None = None
) -> Array:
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
    node = variable.initial if scope.starts_at(at) and variable.initial else variable.expression
    values = _evaluate(scope, node, Source(fixed), ("variables", variable.name), at)
    scope.values[variable.name][at] = values[0]


def _draw_outcome(scope: Scope, feedback: list[Variable], fixed: Generators, fresh: Source) -> None:
    """All periods at once, or one after another if anything depends on past outcomes."""
    design, family = scope.design, scope.design.family
    assert design.index is not None
    phi = family.internal(np.array([[design.parameters[name] for name in family.ancillary]]))[0]
    noise = scope.noise(family.noise, fresh) if design.errors is None else np.empty(0)
    used = [design.index, *([design.errors] if design.errors else [])]
    recursive = feedback or design.initial or any(OUTCOME in node.names() for node in used)
    given = scope.values.get(OUTCOME, np.full((scope.periods, 1, 1), np.nan))
    for name in (OUTCOME, *(variable.name for variable in feedback)):
        scope.values[name] = np.zeros((scope.periods, len(fresh.generators), design.n))

    for at in range(scope.periods) if recursive else [None]:
        now = slice(None) if at is None else slice(at, at + 1)
        for variable in feedback:
            _advance(scope, variable, fixed, now.start)
        if scope.starts_at(at) and design.initial is not None:
            eta = _evaluate(scope, design.initial, Source(fixed), ("initial",), at)
        else:
            eta = _evaluate(scope, design.index, Source(fixed), ("index",), at)
        error = noise[now]
        if design.errors is not None:
            error = _evaluate(scope, design.errors, fresh, ("errors",), at)
        with np.errstate(all="ignore"):
            scope.values[OUTCOME][now] = family.draw(eta, phi, error)
        if design.data:  # where the index is missing, the file's own outcome stands
            np.copyto(scope.values[OUTCOME][now], given[now], where=np.isnan(eta))
    if not _is_valid(scope, scope.values[OUTCOME]):
        raise DesignError("the outcome overflows. Make the index smaller.", ("index",))


def _still_present(scope: Scope, attrition: Node, fresh: Source) -> Array:
    """From period 2 on, a unit leaves for good with the probability that `attrition` gives."""
    chance = _evaluate(scope, attrition, fresh, ("attrition",))
    if ((chance < 0) | (chance > 1)).any():
        raise DesignError("attrition is a probability per period, from 0 to 1.", ("attrition",))
    leaves = scope.noise(lambda rng, shape: rng.random(shape), fresh) < chance
    return ~np.logical_or.accumulate(leaves & (scope.values["t"] >= 2), axis=0)
